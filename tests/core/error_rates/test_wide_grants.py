"""Code blocks that each meet a part of the band, on a known channel and from a sounding."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.channels import gaussian

from bmdr_training import simulate_blocks

NEARLY_PERFECT = [{"sounding_error": 1e-9}, {"correlation": 1 - 1e-9}]


def selective(seed, prbs, users, snr_db, fading=0):
    """Six paths on four antennas, once in each PRB. ``fading`` draws the paths' gains anew."""
    delays = np.random.default_rng(seed).exponential(0.02, 6)
    phases = np.exp(-2j * np.pi * np.arange(prbs)[:, None] * delays) / np.sqrt(24)
    return np.tensordot(phases, gaussian((6, 4, users), [seed, fading]), 1) * 10 ** (snr_db / 20)


def interference(seed, prbs):
    """A noise variance that is 20 dB up on a twentieth of the band."""
    first = np.random.default_rng(seed).integers(prbs - prbs // 20)
    return np.where((np.arange(prbs) - first) // (prbs // 20) == 0, 100.0, 1.0)


@given(
    st.integers(0, 999),
    st.integers(45, 144),
    st.sampled_from([4, 12, 14]),
    st.sampled_from(["lmmse", "kbest32"]),
    st.sampled_from([[1, 1], [2, 1]]),
    st.sampled_from(NEARLY_PERFECT),
    st.sampled_from([{}, {"dmrs_error": 0.2}, {"offset_db": -1.5}, {"decoder": "min-sum-8"}]),
)
def test_a_nearly_perfect_sounding_fares_as_the_channel_does(
    predictor, seed, prbs, symbols, detector, streams, sounded, others
):
    h = selective(seed, prbs, sum(streams), 16 + seed % 15)
    given = {"symbols": symbols, "table": 2, "detector": detector, "streams": streams, **others}
    given["noise_var"] = interference(seed, prbs)
    mcs = [index or 0 for index in predictor.select_mcs(h, prbs, target_bler=0.5, **given).mcs]
    known = predictor.predict_bler(h, mcs, prbs, **given)
    found = predictor.predict_bler(h, mcs, prbs, **given, **sounded)
    np.testing.assert_allclose(found.bler, known.bler, rtol=0.05, atol=1e-3)
    np.testing.assert_allclose(found.sinr_db, known.sinr_db, atol=0.02)


@pytest.mark.parametrize("prbs", [106, 273])
def test_a_narrow_interferer_is_met_with_mcss_that_decode(predictor, prbs):
    h, noise_var = selective(1, prbs, 1, 22), interference(1, prbs)
    given = {"table": 2, "detector": "lmmse", "noise_var": noise_var}
    [mcs] = predictor.select_mcs(h, prbs, **given).mcs
    assert predictor.select_mcs(h, prbs, **given, sounding_error=1e-6).mcs == [mcs]
    assert predictor.choose_group(h, prbs, **given, sounding_error=1e-6).links.mcs == [mcs]
    whitened = (h / np.sqrt(noise_var)[:, None, None]).repeat(12, axis=0)
    failed = [
        simulate_blocks(whitened, index, prbs, 12, 2, "lmmse", blocks=4).sum()
        for index in (mcs, mcs + 2)
    ]
    assert failed[0] <= 1 < 3 <= failed[1]


@pytest.mark.parametrize("detector", ["lmmse", "kbest32"])
def test_the_target_holds_on_the_later_channel(predictor, detector):
    said, met = [], []
    for seed in range(30):
        rho, prbs = [1, 0.99, 0.95][seed % 3], [51, 106, 273][seed // 10]
        given = {"prbs": prbs, "detector": detector, "noise_var": interference(seed, prbs)}
        h, other = (selective(seed, prbs, 2, 20, fading) for fading in range(2))
        sounding = h + 0.3 * gaussian(h.shape, seed + 100)
        choice = predictor.select_mcs(sounding, **given, sounding_error=0.09, correlation=rho)
        later = rho * h + np.sqrt(1 - rho**2) * other
        said.append(choice.bler)
        met.append(predictor.predict_bler(later, choice.mcs, **given).bler)
    assert np.mean(met) < 0.12
    assert np.mean(met) == pytest.approx(np.mean(said), abs=0.09)


@given(st.integers(0, 999), st.integers(40, 275), st.integers(0, 27), st.floats(0.3, 1))
def test_more_power_never_raises_the_error_rate(predictor, seed, prbs, mcs, correlation):
    given = {"table": 2, "detector": "lmmse", "noise_var": interference(seed, 60)}
    h = selective(seed, 60, 1, 15)
    blers = [
        predictor.predict_bler(h, mcs, prbs, **given, correlation=correlation, offset_db=db).bler[0]
        for db in range(-30, 45, 3)
    ]
    assert (np.diff(blers) < 1e-6).all()
    assert blers[0] > 0.99 > 0.01 > blers[-1]


@pytest.mark.parametrize("seed", range(6))
def test_nobody_pushes_a_fixed_users_weakest_block_beyond_its_target(predictor, seed):
    h = selective(seed, 106, 5, 26)
    loud = gaussian((4, 1), seed)
    covariance = np.eye(4) + (interference(seed, 106) - 1)[:, None, None] * (loud @ loud.conj().T)
    given = {"prbs": 106, "detector": "lmmse", "covariance": covariance, "sounding_error": 1e-6}
    [mcs] = predictor.select_mcs(h[:, :, :1], **given).mcs
    choice = predictor.choose_group(h, **given, fixed={0: mcs - 4})
    assert choice.links.bler[0] <= 0.1
