import itertools

import numpy as np
import pytest
from support.channels import rayleigh
from support.registries import STRONG, publish_constant

from bmdr import InvalidArgumentError, ModelNotFoundError, Predictor
from bmdr.nr.mcs_tables import TABLES

H = rayleigh(72, 8, 4, [8, 14, 19, 24])


@pytest.mark.parametrize("detector", ["lmmse", "kbest32", "kbest32-clip5"])
@pytest.mark.parametrize("table", [1, 2, 3])
def test_a_choice_is_what_the_abstraction_says_of_it(backend, detector, table):
    choice = backend.select_mcs(H, prbs=6, table=table, detector=detector)
    check = backend.predict_bler(H, choice.mcs, 6, table=table, detector=detector)
    for field in ("modulation", "code_rate", "tb_size", "bmdr", "bler", "throughput"):
        np.testing.assert_allclose(
            getattr(choice, field), getattr(check, field), rtol=1e-3, atol=1e-6
        )
    np.testing.assert_allclose(
        choice.bmdr, backend.predict(H, choice.modulation, detector).bmdr, atol=1e-6
    )
    np.testing.assert_allclose(choice.throughput, choice.tb_size * (1 - choice.bler))
    assert (choice.bler <= 0.1).all()
    assert (choice.bmdr > choice.code_rate).all()


def brute_force(predictor, h, prbs, table, **options):
    """The most users served, then the most throughput. A user that is not served sends QPSK."""
    ladders, users = {}, len(options.get("streams", h.T))
    for index, mcs in enumerate(TABLES[table]):
        ladders.setdefault(mcs.bits, []).append(index)
    best = (0, 0.0)
    for mix in itertools.product(ladders, repeat=users):
        each = np.zeros(users)
        for step in range(max(len(ladders[bits]) for bits in mix)):
            mcs = [ladders[bits][min(step, len(ladders[bits]) - 1)] for bits in mix]
            links = predictor.predict_bler(h, mcs, prbs, 12, table, **options)
            each = np.maximum(each, links.throughput * (links.bler <= 0.1))
        if all(served or bits == 2 for served, bits in zip(each, mix, strict=True)):
            best = max(best, (np.count_nonzero(each), each.sum()))
    return best


def share_of_the_best(predictor, h, prbs, table, **options):
    served, best = brute_force(predictor, h, prbs, table, **options)
    choice = predictor.select_mcs(h, prbs, table=table, **options)
    assert len(choice.mcs) - choice.mcs.count(None) == served
    return choice.throughput.sum() / best if served else 1


@pytest.mark.parametrize("detector", ["lmmse", "kbest32"])
def test_the_joint_choice_is_near_brute_force(predictor, detector):
    rng, ratios = np.random.default_rng(0), []
    cases = list(itertools.product((2, 3, 4), TABLES, (0, 0.7, 0.97), (12, 72)))
    some = cases[::5] + (cases[2::5] if detector != "lmmse" else [])
    for seed, (users, table, coupling, res) in enumerate(some):
        h = rayleigh(res, 4, users, 0, seed)
        h = (1 - coupling**2) ** 0.5 * h + coupling * h[:, :, :1]
        h, prbs = h * 10 ** (rng.uniform(8, 30, users) / 20), int(rng.choice([6, 24, 100]))
        ratios.append(share_of_the_best(predictor, h, prbs, table, detector=detector))
    assert min(ratios) > (0.9999 if detector == "lmmse" else 0.95)
    assert 0.995 < np.mean(ratios) < 1.0001


@pytest.mark.parametrize(
    ("streams", "receiver"),
    [
        ([1, 2], {}),
        ([1, 1, 1, 1, 1], {}),
        ([5, 1], {}),
        ([1, 1, 1], {"detector": "kbest64", "dmrs_error": 0.2}),
        ([1, 1], {"detector": "ml"}),
        ([1, 2, 1], {"detector": "zf", "dmrs_error": 0.2}),
    ],
    ids=str,
)
def test_so_it_is_for_every_model_with_options_together(predictor, streams, receiver):
    ratios = []
    for seed in range(4 if len(streams) < 5 else 1):
        rng, users = np.random.default_rng(seed), len(streams)
        h = rayleigh(60 if users < 5 else 12, 8, sum(streams), 0, seed)
        h = h + rng.choice([0, 1]) * h[:, :, :1]
        h[: 9 * (seed == 2), :, 0] *= 1e-3
        options = receiver | {
            "streams": streams,
            "power": 10 ** rng.uniform(0.8, 2.6, users),
            "offset_db": rng.uniform(-2, 2, users),
            "noise_var": rng.uniform(0.5, 2, len(h)),
            "correlation": [1, 0.97][seed % 2],
            "allocated": slice(seed, 24 if seed == 3 else None),
        }
        ratios.append(share_of_the_best(predictor, h, [6, 24, 100, 100][seed], 1, **options))
    assert 0.98 < min(ratios) <= max(ratios) < 1.0001


def test_nothing_meeting_the_target_is_not_mcs_0(backend):
    choice = backend.select_mcs(
        np.diag(10 ** (np.array([-20, -4.5, 45]) / 20)), 6, detector="lmmse"
    )
    assert choice.mcs == [None, 0, 28]
    assert choice.throughput[0] == 0
    assert choice.bler[0] > 0.99
    assert backend.select_mcs(H, 6, power=[0, 1, 1, 1]).mcs[0] is None


def test_a_stricter_target_is_met(backend):
    assert (backend.select_mcs(H, 6, target_bler=1e-5).bler <= 1e-5).all()


def test_selection_names_the_right_re_and_can_skip_it(backend):
    h = H.copy()
    h[44] = np.nan
    with pytest.raises(InvalidArgumentError, match=r"\[44, 0, 0\]"):
        backend.select_mcs(h, 6)
    assert backend.select_mcs(h, 6, skip_invalid=True).skipped == (44,)
    h[np.arange(72) != 1] = np.nan  # The sample has none of what is left.
    assert backend.select_mcs(h, 6, skip_invalid=True).mcs == backend.select_mcs(h[1], 6).mcs


@pytest.mark.parametrize(
    "covered",
    [("22", "44"), ("44",), ("24", "66"), ("444444",), ("222222", "666666"), ("224466",)],
)
def test_only_mixes_that_the_model_covers_are_tried(tmp_path, covered):
    publish_constant(tmp_path, 0.8, covered, order_invariant=False)
    choice = Predictor(tmp_path).select_mcs(300 * np.eye(len(covered[0])), 6, detector="vendor")
    assert "".join(map(str, choice.modulation)) == covered[-1]
    assert None not in choice.mcs


def test_an_inactive_user_leaves_the_others_their_own_model(tmp_path):
    publish_constant(tmp_path, 0.8, ("22", "44"))
    h = np.tile(30 * np.eye(3), (100, 1, 1))
    choice = Predictor(tmp_path).select_mcs(h, 6, detector="vendor", power=[1, 0, 1])
    assert (choice.modulation.tolist(), choice.mcs[1]) == ([4, 2, 4], None)
    with pytest.raises(ModelNotFoundError, match="covers 3 streams"):
        Predictor(tmp_path).select_mcs(h, 6, detector="vendor")


def test_the_papers_networks_choose_from_table_2_without_256qam(backend):
    choice = backend.select_mcs(H[:24], 6, table=2, family="cnn")
    assert None not in choice.mcs
    assert choice.modulation.max() == 6


def test_rejected_mixes_leave_no_warning(tmp_path):
    ranges = {"qpsk": (-10.0, 10.0), "16qam": (0.0, 40.0)}
    publish_constant(tmp_path, 0.8, ("22", "24", "44"), snr_range_db=ranges)
    predictor = Predictor(tmp_path)
    assert "out_of_range" in str(predictor.predict(STRONG, 2, "vendor").warnings)
    choice = predictor.select_mcs(STRONG, 6, detector="vendor")
    assert choice.modulation.tolist() == [4, 4]
    assert "out_of_range" not in str(choice.warnings)
    assert "out_of_range" in str(predictor.select_mcs(10 * STRONG, 6, detector="vendor").warnings)


def test_each_user_may_have_its_own_table_target_and_cap(backend):
    own = {
        "table": [3, 1, 1, 2],
        "target_bler": [1e-5, 0.1, 0.3, 0.1],
        "max_mcs": [None, 7, 28, 31],
    }
    together = backend.select_mcs(2 * H, 6, detector="lmmse", **own)
    for user in range(4):
        alike = {name: values[user] for name, values in own.items()}
        expected = backend.select_mcs(2 * H, 6, detector="lmmse", **alike)
        assert together.mcs[user] == expected.mcs[user]
        assert together.tb_size[user] == expected.tb_size[user]
    [joint] = backend.select_mcs_groups(2 * H, [[0, 1, 2, 3]], 6, **own).groups
    assert (joint.mcs[1], joint.modulation[3]) == (7, 8)
    check = backend.predict_bler(2 * H, joint.mcs, 6, table=own["table"])
    np.testing.assert_allclose(check.bler, joint.bler, atol=1e-6)
    assert (check.bler <= own["target_bler"]).all()
