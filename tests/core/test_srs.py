"""From a stack's SRS reports to an MCS that holds."""

import numpy as np
import pytest
from support.channel_files import fapi_report
from support.channels import gaussian

from bmdr import (
    InvalidArgumentError,
    correlation_from_soundings,
    sounding_from_srs,
)
from bmdr_training import simulate_blocks
from bmdr_training.calibration import stacks
from bmdr_training.calibration.reports import report_of


def channel(seed, prbs, spread_s=300e-9, rx=4, ports=1):
    """On these places in PRBs, with a mean power of 1."""
    delays = np.random.default_rng(seed).exponential(spread_s, 16)
    turns = np.exp(-2j * np.pi * 360e3 * np.asarray(prbs)[:, None] * delays) / 4
    return np.tensordot(turns, gaussian((16, rx, ports), seed), 1)


def power_db(h):
    return 10 * np.log10(np.mean(np.abs(h) ** 2))


def oai(h, seed=0, group_prbs=1):
    return fapi_report(h + gaussian(h.shape, 1000 + seed), group_prbs=group_prbs)


def sounded(stack, seed, snr_db, spread_s, ports=1, rx=4, comb=2, group_prbs=2):
    """PUSCH's channel on 48 PRBs, and the sounding from what the stack's estimator makes of it."""
    h = channel(seed, np.arange(48 * 12) / 12, spread_s, rx, ports)
    h *= 10 ** ((snr_db - power_db(h)) / 20)
    report, said = report_of(stack, h[::comb], comb, group_prbs, np.random.default_rng(seed))
    given = {"comb": comb, "snr_db": said if stack == "aerial" else None}
    return h / comb**0.5, sounding_from_srs([report], 48, stack, **given)


def level_miss_db(h, found):
    return 10 * np.log10(np.mean(np.abs(found["h"]) ** 2) - found["sounding_error"][0]) - power_db(
        h
    )


@pytest.mark.parametrize(("ports", "noise"), [(1, 3 / 8), (2, 5 / 16), (4, 13 / 64)])
def test_oais_estimator_leaves_the_noise_of_its_weights(ports, noise):
    values = stacks.oai(gaussian((272 * 6, 32)), 2, ports)
    assert np.mean(np.abs(values) ** 2) == pytest.approx(noise, rel=0.04)


@pytest.mark.parametrize(("comb", "ports", "passed"), [(2, 1, 0.16), (4, 2, 0.31), (4, 4, 0.18)])
def test_aerials_estimator_takes_some_noise_for_signal(comb, ports, passed):
    values, snr = stacks.aerial(gaussian((272 * 12 // comb, 16)), comb, ports, 4)
    assert (np.mean(np.abs(values) ** 2), snr) == pytest.approx((comb / 48, passed), rel=0.12)


def test_ocudus_estimator_divides_by_all_that_the_mean_misses():
    echo = np.exp(-2j * np.pi * np.arange(256) / 8)[:, None, None]
    h = 10 * np.exp(1j * np.arange(8).reshape(4, 2)) * (1 + 0.3 * echo)
    matrix = stacks.ocudu(stacks.received(h, np.random.default_rng(0)), 4, 2)
    assert np.mean(np.abs(matrix) ** 2) == pytest.approx(100 / (1 + 2 * 9), rel=0.05)


@pytest.mark.parametrize(("group_prbs", "res"), [(1, 6), (4, 12), (16, 6)])
def test_the_sounding_has_puschs_power_and_the_stacks_error(group_prbs, res):
    """Comb 4 is 6 dB above PUSCH, and this SRS 5 dB more: a tenth of its power, less 1 dB."""
    report = fapi_report(gaussian((96 // group_prbs, 4, 1)), group_prbs=group_prbs)
    found = sounding_from_srs([report], 96, "aerial", snr_db=3, comb=4, power_offset_db=5)
    gain, snr = 10**-0.5 / 4, 10**0.3 - 0.31
    assert (found["h"].shape, found["streams"], found["unseen_fading"]) == ((96, 4, 1), [1], [True])
    assert found["sounding_error"] == pytest.approx([gain / res], rel=1e-4)
    assert np.mean(np.abs(found["h"]) ** 2) == pytest.approx(gain * (snr + 1 / res), rel=1e-4)


@pytest.mark.parametrize("ports", [1, 2, 4])
@pytest.mark.parametrize("comb", [2, 4])
@pytest.mark.parametrize(("snr_db", "spread_s"), [(0, 30e-9), (10, 300e-9), (30, 500e-9)])
def test_oais_report_shows_its_own_noise_however_long_the_channel(snr_db, spread_s, ports, comb):
    drops = [sounded("oai", n, snr_db, spread_s, ports, comb=comb) for n in range(12)]
    misses = [level_miss_db(*drop) for drop in drops]
    leaks = ports * comb * spread_s > 7e-6  # The ports then mix, which the report shows as noise.
    assert (-7 if leaks else -2.5) < np.mean(misses) < 0 and max(misses) < 2


def test_oais_own_snr_changes_nothing():
    report, _ = report_of("oai", channel(0, np.arange(288) / 6), 2, 1, np.random.default_rng(0))
    told, alone = (sounding_from_srs([report], 48, "oai", snr_db=own) for own in (17, None))
    np.testing.assert_array_equal(told["h"], alone["h"])


@pytest.mark.parametrize(
    ("snr_db", "spread_s", "ports", "comb", "least_db"),
    [(-5, 30e-9, 1, 4, -1), (-5, 0, 4, 2, -1), (27, 0, 2, 4, -1), (25, 300e-9, 4, 4, -5)],
)
def test_aerials_snr_is_freed_of_what_it_includes(snr_db, spread_s, ports, comb, least_db):
    drops = [sounded("aerial", n, snr_db, spread_s, ports, 16, comb) for n in range(8)]
    assert least_db < np.mean([level_miss_db(*drop) for drop in drops]) < 0.3


@pytest.mark.parametrize("stack", ["aerial", "oai"])
def test_a_report_with_no_noise_has_the_snr_that_is_stated(stack):
    report = fapi_report(channel(0, np.arange(48)), group_prbs=1)
    found = sounding_from_srs([report], 48, stack, snr_db=13, power_offset_db=0)
    assert power_db(found["h"]) == pytest.approx(10, abs=0.1)


def test_aerials_snr_holds_where_repetitions_have_lowered_the_reports_noise():
    h = 2 * channel(0, np.arange(288) / 6, 30e-9, rx=16) * 10 ** (10 / 20)
    report, _ = report_of("aerial", h, 2, 2, np.random.default_rng(0))
    found = sounding_from_srs([report], 48, "aerial", snr_db=10, power_offset_db=-3)
    assert power_db(found["h"]) == pytest.approx(10, abs=0.1)


def test_aerials_turned_phases_are_not_taken_for_noise():
    h, found = sounded("aerial", 0, 40, 150e-9, rx=16, group_prbs=2)
    turns = np.einsum("gap,gap->g", found["h"][::2], h[12::24].conj())
    assert np.std(np.angle(turns[1:] * turns[:-1].conj())) < 0.25


def test_ocudus_matrix_is_a_flat_channel_if_it_is_strong_and_no_snr_says_more():
    matrix = 10 * np.exp(1j * np.arange(8).reshape(4, 2))
    reports, snr_db = [matrix, matrix, matrix, matrix / 30], [None, 20, 32, None]
    found = sounding_from_srs(reports, 24, "ocudu", snr_db=snr_db, comb=4)
    expected = np.hstack([matrix, matrix, 4 * matrix, matrix / 30]) / 2
    np.testing.assert_allclose(found["h"][5], expected, rtol=0.01)
    assert found["unseen_fading"] == [False, False, True, True]


@pytest.mark.parametrize(("stack", "share"), [("aerial", 0.75), ("oai", 0.7), ("ocudu", 0.15)])
def test_a_report_alone_gets_mcss_that_decode_in_its_stack(predictor, stack, share):
    failed, bits, grant = [], np.zeros(2), {"prbs": 6, "profile": stack}
    for seed, snr_db in enumerate(np.linspace(-2, 28, 15)):
        h, found = sounded(stack, seed, snr_db, [0, 30e-9, 200e-9][seed % 3])
        links = predictor.select_mcs(prbs=6, allocated_prbs=range(20, 26), **found)
        bits += links.throughput[0], predictor.select_mcs(h[240:312], **grant).throughput[0]
        if links.mcs != [None]:
            failed += [simulate_blocks(h[240:312], links.mcs, **grant, blocks=8).mean()]
    assert np.mean(failed) < 0.1 and bits[0] > share * bits[1]


@pytest.mark.parametrize("stack", ["aerial", "oai", "ocudu"])
def test_a_report_implies_its_stack_and_an_age_but_a_keyword_wins(backend, stack):
    _, found = sounded(stack, 1, 12, 20e-9)

    def rated(**given):
        links = backend.predict_bler(mcs=9, prbs=48, **(found | given))
        return links.spread_db[0], links.coded_bits[0], links.model, links.bmdr[0]

    assert rated() == rated(stack=None, profile=stack, correlation=0.9)
    assert rated(correlation=[None]) == rated() > rated(correlation=1)
    assert rated(profile="sionna") == rated(stack=None, profile="sionna", correlation=0.9)
    assert rated(detector="kbest64")[1:3] == (rated()[1], "bundled/kbest64-compact@2")


def test_a_coarse_report_beside_a_fine_one_is_rated_as_it_is_alone(predictor):
    coarse = channel(1, np.arange(0, 96, 16), 10e-9) * 1.4 + gaussian((6, 4, 1))
    given = {"mcs": 5, "prbs": 16, "sounding_error": 1, "detector": "lmmse"}
    repeated = coarse[[*np.arange(24) // 4, 5, 5]]
    found = predictor.predict_bler(repeated, **given, allocated=slice(4, 8))
    expected = predictor.predict_bler(coarse, **given, allocated=[1])
    assert found.sinr_db == pytest.approx(expected.sinr_db, abs=0.3)
    assert found.spread_db == pytest.approx(expected.spread_db, abs=0.3)


@pytest.mark.parametrize("spread_s", [30e-9, 300e-9])
@pytest.mark.parametrize("prbs", [4, 48])
def test_an_snr_alone_keeps_the_promise_if_the_channel_may_fade(backend, predictor, spread_s, prbs):
    level, given = np.full((1, 2, 1), 10**0.5), {"prbs": prbs, "detector": "lmmse"}
    found = sounding_from_srs([None], 48, "oai", snr_db=13.01, antennas=2) | {"stack": None}
    [careful] = backend.select_mcs(**found, **given, allocated=slice(0, prbs)).mcs
    assert abs(backend.select_mcs(level, **given, unseen_fading=True).mcs[0] - careful) <= 1
    [bold] = predictor.select_mcs(level, **given).mcs
    failed = np.zeros(2)
    for seed in range(60):
        h = channel(seed, np.arange(192) / 4, spread_s, rx=2)
        h = h[: 4 * prbs] * 10 ** ((10 - power_db(h)) / 20)
        failed += [predictor.predict_bler(h, mcs, **given).bler[0] / 60 for mcs in (careful, bold)]
    assert failed[0] < 0.12 < failed[1] and careful > bold // 2


def test_users_that_only_have_an_snr_are_not_taken_to_be_separable(predictor):
    found = sounding_from_srs([None] * 3, 24, "aerial", snr_db=[20, 21, 22], antennas=16)
    assert len(predictor.choose_group(prbs=24, detector="lmmse", **found).users) == 1


def test_a_flat_channel_loses_nothing_to_unseen_fading(predictor):
    h = np.exp(-0.4j * np.arange(24))[:, None, None] * gaussian((4, 2)) * 3
    given = {"prbs": 96, "detector": "lmmse"}
    found, expected = (predictor.select_mcs(h, **given, unseen_fading=own) for own in (True, False))
    assert found.sinr_db == pytest.approx(expected.sinr_db, abs=0.7)


def test_two_soundings_give_each_user_a_correlation_whatever_its_groups():
    still = channel(3, np.arange(0, 96, 16), ports=2) * 100
    late = still * np.exp(-2j * np.pi * 1.5 * np.arange(6))[:, None, None]
    moving = [channel(seed, np.arange(96), rx=4) * 100 for seed in (4, 5)]
    older, newer = (
        sounding_from_srs([oai(a, n, 16), oai(b, n)], 96, "oai", snr_db=40)
        for n, (a, b) in enumerate(zip((still, late), moving, strict=True))
    )
    found = correlation_from_soundings(older, newer, 0.02, 0.02)
    assert found[0] > 0.99 and found[1] < 0.5
    with pytest.raises(InvalidArgumentError, match="the same users"):
        correlation_from_soundings(older, newer["h"], 0.02, 0.02)


REPORT = fapi_report(gaussian((6, 4, 1)), group_prbs=4)


@pytest.mark.parametrize(
    ("reports", "options", "cause"),
    [
        (REPORT, {}, "expected a list"),
        ([], {}, "expected 1 to 256"),
        ([REPORT], {"stack": "srsran"}, "stack: expected one of aerial, oai, ocudu"),
        ([REPORT], {"prbs": 51}, "6 groups of 4 PRBs, which are not a band of 51"),
        ([REPORT], {"prbs": 6}, "not a band of 6"),
        ([REPORT], {"snr_db": 170}, "code / 2 - 64"),
        ([REPORT], {"snr_db": np.nan}, "snr_db"),
        ([REPORT], {"snr_db": None}, "does not show its noise"),
        ([REPORT], {"comb": 1}, "not FAPI's code"),
        ([REPORT], {"power_offset_db": [1, 2]}, "2 values for 1 users"),
        ([REPORT], {"antennas": 8}, "has 4 antennas, not 8"),
        ([REPORT], {"stack": "ocudu"}, "OCUDU's is a matrix"),
        ([np.ones(4)], {"stack": "ocudu"}, r"shape \(4,\)"),
        ([np.full((2, 2), np.nan)], {"stack": "ocudu"}, "not finite"),
        ([np.ones((4, 2))], {}, "no FAPI header"),
        ([None], {}, "antennas: needed"),
        ([fapi_report(gaussian((6, 4, 8)), group_prbs=4)] * 33, {}, "264 ports"),
        ([REPORT, None], {"snr_db": [3, None]}, "user 1 has neither"),
    ],
)
def test_refusals(reports, options, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        sounding_from_srs(reports, **{"prbs": 24, "stack": "oai", "snr_db": 10} | options)
