import numpy as np
from support.channels import rayleigh
from support.registries import publish_constant

from bmdr import Predictor
from bmdr.request.questions import GroupsQuestion, McsQuestion, PredictQuestion

H = rayleigh(500, 8, 4)


def cost(predictor, kind=PredictQuestion, **given):
    question = kind.parse({"h": H, "modulation": 2, **given})
    h = question.channel.h
    return predictor._engine.prepare(question).cost(h)


def test_a_cnn_that_answers_by_default_is_costed_as_a_cnn(tmp_path, predictor):
    details = {"detector": "kbest32", "family": "cnn", "stream": 3}
    publish_constant(
        tmp_path,
        configurations=("2222",),
        error={"mae": 0.001, "p99": 0.1, "rows": 1, "samples": 1},
        **details,
    )
    site = Predictor(tmp_path)
    assert cost(site) == cost(predictor, family="cnn") > 4 * cost(predictor)
    assert cost(site, modulation=4) == cost(predictor, modulation=4)


def test_a_name_does_not_make_a_model_costly(tmp_path):
    publish_constant(tmp_path, name="not-a-cnn")
    site, given = Predictor(tmp_path), {"h": H[..., :2], "detector": "vendor"}
    assert cost(site, model="not-a-cnn", **given) == cost(site, **given)


def test_antennas_covariances_groups_and_searches_all_count(predictor):
    wide, error = rayleigh(490, 256, 4), np.eye(256)
    plain, many = cost(predictor), cost(predictor, h=wide)
    shared = cost(predictor, h=wide, error_covariance=error)
    assert cost(predictor, detector="lmmse") < plain < many < shared
    assert cost(predictor, h=wide, error_covariance=error, noise_var=np.ones(490)) > 1e6
    assert cost(predictor, McsQuestion, prbs=6) > 2 * plain
    assert cost(predictor, GroupsQuestion, groups=[range(4)] * 20) > 10 * plain


def test_the_gains_of_retransmissions_count_until_they_are_known(predictor):
    given = {"prbs": 6, "table": 3, "retransmissions": 1, "rv_sequence": [0, 1]}
    before = cost(predictor, McsQuestion, **given)
    predictor.select_mcs(H, **given)
    assert before - 1e4 > cost(predictor, McsQuestion, **given)


def test_each_set_of_inactive_columns_counts(predictor):
    h = rayleigh(51, 16, 12)
    holed = h * (np.random.default_rng(0).random((51, 1, 12)) > 0.1)
    given = {"kind": GroupsQuestion, "groups": [range(4)] * 64}
    assert cost(predictor, h=holed, **given) > 8 * cost(predictor, h=h, **given)
