"""From a stack's SRS reports to an MCS that holds."""

import numpy as np
import pytest
from support.channel_files import fapi_report
from support.channels import gaussian

from bmdr import (
    InvalidArgumentError,
    channel_from_fapi,
    correlation_from_soundings,
    sounding_from_srs,
)
from bmdr_training import simulate_blocks


def channel(seed, prbs, spread_s=300e-9, rx=4, ports=1):
    """On these places in PRBs, with a mean power of 1."""
    delays = np.random.default_rng(seed).exponential(spread_s, 16)
    turns = np.exp(-2j * np.pi * 360e3 * np.asarray(prbs)[:, None] * delays) / 4
    return np.tensordot(turns, gaussian((16, rx, ports), seed), 1)


def power_db(h):
    return 10 * np.log10(np.mean(np.abs(h) ** 2))


def oai(h, seed=0, group_prbs=1):
    return fapi_report(h + gaussian(h.shape, 1000 + seed), group_prbs=group_prbs)


@pytest.mark.parametrize(
    ("stack", "group_prbs", "res"),
    [("oai", 4, 1), ("aerial", 1, 3), ("aerial", 4, 12), ("aerial", 16, 6)],
)
def test_the_sounding_has_puschs_power_and_the_stacks_error(stack, group_prbs, res):
    """Comb 4 is 6 dB above PUSCH, and this SRS 5 dB more: a tenth of its power, less 1 dB."""
    report = fapi_report(gaussian((96 // group_prbs, 4, 2)), group_prbs=group_prbs)
    found = sounding_from_srs([report], 96, stack, snr_db=3, comb=4, power_offset_db=5)
    gain = 10**-0.5 / 4
    assert (found["h"].shape, found["streams"], found["unseen_fading"]) == ((96, 4, 2), [2], [True])
    assert found["sounding_error"] == pytest.approx([gain / res], rel=1e-4)
    assert np.mean(np.abs(found["h"]) ** 2) == pytest.approx(gain * (10**0.3 + 1 / res), rel=1e-4)


def test_ocudus_matrix_has_its_own_scale_and_an_snr_shows_whether_it_is_flat():
    matrix = 10 * np.exp(1j * np.arange(8).reshape(4, 2))
    found = sounding_from_srs([matrix] * 3, 24, "ocudu", snr_db=[None, 20, 26], comb=4)
    np.testing.assert_allclose(
        found["h"][5], np.hstack([matrix, matrix, 2 * matrix]) / 2, rtol=0.01
    )
    assert found["unseen_fading"] == [True, False, True]


@pytest.mark.parametrize("snr_db", [-6, 3, 15])
def test_without_an_snr_the_reports_own_noise_gives_the_scale(snr_db):
    misses = []
    for seed in range(20):
        h = channel(seed, np.arange(104), 100e-9) * 10 ** (snr_db / 20)
        found = sounding_from_srs([oai(h, seed)], 106, "oai", power_offset_db=-3.01)
        misses.append(power_db(found["h"]) - 10 * np.log10(np.mean(np.abs(h) ** 2) + 1))
    assert -0.7 < np.mean(misses) < 0.1


def test_a_report_below_its_noise_gets_an_mcs_that_decodes(predictor):
    failed, chosen = [], []
    for seed in range(8):
        h = channel(seed, np.arange(52 * 12) / 12, 60e-9, rx=16) * 10 ** (-3 / 20)
        report = oai(h[6::12], seed)
        found = sounding_from_srs([report], 52, "oai", snr_db=power_db(h), power_offset_db=-3.01)
        chosen += predictor.select_mcs(prbs=6, allocated=slice(20, 26), detector="zf", **found).mcs
        failed += [simulate_blocks(h[240:312], chosen[-1], 6, detector="zf", blocks=16).mean()]
    assert np.mean(failed) < 0.12 and np.mean(chosen) > 11


def test_a_coarse_report_beside_a_fine_one_is_rated_as_it_is_alone(predictor):
    coarse, fine = channel(1, np.arange(0, 96, 16), 10e-9), channel(2, np.arange(0, 104, 4))
    reports = [oai(coarse, 1, 16), oai(fine, 2, 4)]
    both, alone = (channel_from_fapi(reports[:n], snr_db=[3] * n) for n in (2, 1))
    assert both.shape == (26, 4, 2)
    np.testing.assert_array_equal(both[:, :, :1], alone[[*np.arange(24) // 4, 5, 5]])
    given = {"mcs": 5, "prbs": 16, "sounding_error": 1, "detector": "lmmse"}
    repeated = predictor.predict_bler(both[:, :, :1], **given, allocated=slice(4, 8))
    expected = predictor.predict_bler(alone, **given, allocated=[1])
    assert repeated.sinr_db == pytest.approx(expected.sinr_db, abs=0.3)
    assert repeated.spread_db == pytest.approx(expected.spread_db, abs=0.1)


@pytest.mark.parametrize("spread_s", [30e-9, 300e-9])
@pytest.mark.parametrize("prbs", [4, 48])
def test_an_snr_alone_keeps_the_promise_if_the_channel_may_fade(backend, predictor, spread_s, prbs):
    level, given = np.full((1, 2, 1), 10**0.5), {"prbs": prbs, "detector": "lmmse"}
    found = sounding_from_srs([None], 48, "oai", snr_db=13.01, antennas=2)
    [careful] = backend.select_mcs(**found, **given, allocated=slice(0, prbs)).mcs
    assert backend.select_mcs(level, **given, unseen_fading=True).mcs == [careful]
    [bold] = predictor.select_mcs(level, **given).mcs
    failed = np.zeros(2)
    for seed in range(60):
        h = channel(seed, np.arange(192) / 4, spread_s, rx=2)
        h = h[: 4 * prbs] * 10 ** ((10 - power_db(h)) / 20)
        failed += [predictor.predict_bler(h, mcs, **given).bler[0] / 60 for mcs in (careful, bold)]
    assert failed[0] < 0.1 < failed[1] and careful > bold // 2


def test_users_that_only_have_an_snr_are_not_taken_to_be_separable(predictor):
    found = sounding_from_srs([None] * 3, 24, "aerial", snr_db=[20, 21, 22], antennas=16)
    assert len(predictor.choose_group(prbs=24, detector="lmmse", **found).users) == 1


def test_a_flat_channel_loses_nothing_to_unseen_fading(predictor):
    h = np.exp(-0.4j * np.arange(24))[:, None, None] * gaussian((4, 2)) * 3
    found, expected = (predictor.select_mcs(h, 96, unseen_fading=own) for own in (True, False))
    assert found.mcs == expected.mcs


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
        ([REPORT], {"snr_db": None}, "too few to show its noise"),
        ([REPORT], {"comb": 1}, "not FAPI's code"),
        ([REPORT], {"power_offset_db": [1, 2]}, "2 values for 1 users"),
        ([REPORT], {"antennas": 8}, "has 4 antennas, not 8"),
        ([REPORT], {"stack": "ocudu"}, "OCUDU's is a matrix"),
        ([np.ones(4)], {"stack": "ocudu"}, r"shape \(4,\)"),
        ([np.full((2, 2), np.nan)], {"stack": "ocudu"}, "not finite"),
        ([np.ones((4, 2))], {}, "no FAPI header"),
        ([None], {}, "antennas: needed"),
        ([REPORT, None], {"snr_db": [3, None]}, "user 1 has neither"),
    ],
)
def test_refusals(reports, options, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        sounding_from_srs(reports, **{"prbs": 24, "stack": "oai", "snr_db": 10} | options)
