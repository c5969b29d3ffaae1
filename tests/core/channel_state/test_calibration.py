"""A small calibration sweep, and how the answers to its drops agree with each other."""

from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pytest
from support.channels import gaussian

from bmdr_training.calibration.drops import draw
from bmdr_training.calibration.reports import draw_srs
from bmdr_training.calibration.sweep import by_factor, outcomes, summary

FAMILIES = ["tdl", "few paths", "line of sight"]
OF_EACH_USER = ("power", "sounding_error", "correlation")
LARGE = 8000


class TooLargeError(Exception):
    """Ends a draw before its SRS reports, which take most of its time."""


def small_srs(rng, band, rx, ports, error, power):
    if band * rx * ports * len(error) >= LARGE:
        raise TooLargeError
    return draw_srs(rng, band, rx, ports, error, power)


def small_drops(count, **options):
    every = []
    with patch("bmdr_training.calibration.drops.draw_srs", small_srs):
        for number in range(count):
            with suppress(TooLargeError):
                every.append(draw(3, number, FAMILIES, **options))
    return [drop for drop in every if drop.h.size < LARGE]


@pytest.fixture(scope="module")
def drops():
    return small_drops(400, impaired=0)


@pytest.fixture(scope="module")
def impaired_drops():
    return small_drops(300, impaired=1)


@pytest.fixture(scope="module")
def reported_drops():
    return small_drops(300, real=1)


def chosen(predictor, drop, h=None, users=None, **changes):
    """The MCSs of these users, with -1 for none."""
    given, ports = drop.receiver | drop.sounded, drop.sounded["streams"]
    users = np.arange(len(given["power"])) if users is None else np.array(users)
    given |= {name: given[name][users] for name in OF_EACH_USER}
    columns = (users[:, None] * ports + np.arange(ports)).ravel()
    found = predictor.select_mcs((drop.h if h is None else h)[:, :, columns], **given | changes)
    return np.array([-1 if index is None else index for index in found.mcs])


@pytest.mark.parametrize(("target", "least", "most"), [(0.1, 0.015, 0.07), (0.01, 0.001, 0.015)])
def test_the_target_is_kept_without_backing_off(predictor, drops, target, least, most):
    found = [each for drop in drops for each in outcomes(predictor, drop, [target])]
    assert least < summary(found).met < most
    for factor, each in by_factor(found).items():
        assert each.met - each.margin < max(1.2 * target, 0.02), factor


@pytest.mark.parametrize(("target", "least", "most"), [(0.1, 0.01, 0.07), (0.01, 0.001, 0.02)])
def test_so_it_is_with_a_real_receiver(predictor, impaired_drops, target, least, most):
    found = [each for drop in impaired_drops for each in outcomes(predictor, drop, [target])]
    assert least < summary(found).met < most


@pytest.mark.parametrize(("target", "least", "most"), [(0.1, 0.005, 0.07), (0.01, 0.0005, 0.02)])
def test_so_it_is_from_each_stacks_reports(predictor, reported_drops, target, least, most):
    found = [each for drop in reported_drops for each in outcomes(predictor, drop, [target])]
    assert least < summary(found).met < most


@pytest.mark.parametrize("real", [0, 1])
def test_chosen_groups_keep_the_target(predictor, real):
    drops = small_drops(200, candidates=True, real=real)
    found = summary([each for drop in drops for each in outcomes(predictor, drop, [0.1])])
    assert found.blocks > 100
    assert 0.005 < found.met < 0.1


def test_no_draw_is_taken_for_a_mistake(predictor, drops):
    for drop in [*drops[:60], *small_drops(60, real=1)]:
        warnings = predictor.select_mcs(drop.h, **drop.receiver | drop.sounded).warnings
        assert not any(each.startswith(("grant_mismatch", "combs")) for each in warnings)


def test_the_true_channel_is_rated_as_it_decodes(predictor, drops):
    narrow = [drop for drop in drops if drop.receiver["prbs"] < 4 and drop.h.shape[2] < 4][:25]
    found = [each for drop in narrow for each in outcomes(predictor, drop, [0.5], blocks=8)]
    met, decoded = np.concatenate([(o.met, o.decoded) for o in found if len(o.met)], axis=1)
    assert met.max() > 0.9
    assert np.abs(met - decoded).mean() < 0.06


def test_the_order_of_the_users_changes_nothing(predictor, drops):
    for number, drop in enumerate(drops[:60]):
        order = np.random.default_rng(number).permutation(len(drop.sounded["power"]))
        assert (chosen(predictor, drop, users=order) == chosen(predictor, drop)[order]).all()


def test_nor_does_that_of_the_antennas(predictor, drops, impaired_drops):
    for number, drop in enumerate([*drops[:60], *impaired_drops[:30]]):
        order = np.random.default_rng(number).permutation(drop.h.shape[1])
        changes = dict(drop.impairments)
        usual = chosen(predictor, drop, **changes)
        if "covariance" in drop.sounded:
            changes["covariance"] = drop.sounded["covariance"][:, order][:, :, order]
        assert (chosen(predictor, drop, drop.h[:, order], **changes) == usual).all()


def test_nor_does_a_users_phase_or_delay(predictor, drops):
    for number, drop in enumerate(drops[:60]):
        phase, delay = np.random.default_rng(number).random((2, len(drop.sounded["power"])))
        turns = np.exp(2j * np.pi * (phase + np.arange(len(drop.h))[:, None, None] * delay / 5))
        turned = drop.h * turns.repeat(drop.sounded["streams"], axis=2)
        assert (chosen(predictor, drop, turned) == chosen(predictor, drop)).all()


def test_a_nearly_perfect_sounding_gets_what_the_channel_gets(predictor, drops):
    steps = []
    for drop in drops[:60]:
        power = (np.abs(drop.h) ** 2).mean(axis=(0, 1)).min()
        known, nearer, near = (
            chosen(predictor, drop, sounding_error=share * power, correlation=1)
            for share in (0, 1e-6, 1e-4)
        )
        assert (nearer == known).all()
        steps += [*(near - known)]
    assert -0.25 < np.mean(steps) <= 0


@pytest.mark.parametrize(
    ("name", "values", "most"),
    [
        ("target_bler", [0.3, 0.1, 0.03, 0.01], 0),
        ("sounding_error", [0, 0.01, 0.1, 1], 0.02),
        ("correlation", [1, 0.95, 0.7, 0.2], 0.02),
    ],
)
def test_less_certainty_does_not_make_a_lone_user_bolder(predictor, drops, name, values, most):
    single = [drop for drop in drops if drop.sounded["streams"] == 1][:80]
    found = [[chosen(predictor, d, users=[0], **{name: v})[0] for v in values] for d in single]
    assert np.mean(np.diff(found) > 0) <= most
    assert np.mean(np.diff(found) < 0) > 0.2


def test_noise_alone_gets_no_mcs(predictor, drops):
    for number, drop in enumerate(drops[:40]):
        noise = gaussian(drop.h.shape, number)
        assert (chosen(predictor, drop, noise, sounding_error=1) == -1).all()


@pytest.mark.parametrize("detector", ["lmmse", "kbest32"])
def test_noise_is_not_chosen_and_is_warned_of(backend, detector):
    h = gaussian((51, 16, 6))
    given = {"prbs": 6, "detector": detector, "sounding_error": 1, "power": 1000}
    nobody = backend.choose_group(h, **given)
    h[:, :, 4] += gaussian((1, 16), 1)
    one = backend.choose_group(h, **given)
    assert (nobody.users, one.users) == ([], [4])
    assert backend.predict_bler(h[:, :, 3:5], 0, **given).bler.round(3).tolist() == [1, 0]
    for answer, count in ((nobody, 6), (one, 5)):
        assert f"weak_sounding: {count} of 6 columns" in " ".join(answer.warnings)
