"""Link adaptation from noisy and old soundings."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.channels import gaussian, rayleigh

from bmdr import InvalidArgumentError, correlation_from_soundings, correlation_from_speed
from bmdr.channel_state.states import channel_states

AGED = {"sounding_error": 0.1, "correlation": 0.8}


def multipath(seed, res=51):
    """Eight paths of each of three users; and the same paths, faded anew."""
    rng = np.random.default_rng(seed)
    delays = np.exp(-2j * np.pi * np.arange(res)[:, None, None] * rng.exponential(0.1, (8, 3)))
    angles = rng.uniform(-1, 1, 3) + rng.normal(0, 0.3, (8, 3))
    beams = np.exp(1j * np.pi * np.arange(8)[:, None, None] * np.sin(angles))
    return np.einsum("kpu,apu,tpu->tkau", delays, beams, gaussian((2, 8, 3), seed)) / np.sqrt(8)


H = 3 * multipath(0)[0]


@pytest.mark.parametrize("detector", ["lmmse", "kbest32"])
@pytest.mark.parametrize("correlation", [1, 0.8, 0])
def test_the_target_is_met_where_the_sounding_alone_misses_it(predictor, detector, correlation):
    failures = []
    for seed in range(50):
        then, other = multipath(seed)
        true = (correlation * then + np.sqrt(1 - correlation**2) * other)[20:26]
        sounded = then + 0.4 * gaussian(then.shape, 1000 + seed)
        given = {"prbs": 6, "detector": detector, "noise_var": 0.2}
        for honest in ({"sounding_error": 0.16, "correlation": correlation}, {}):
            mcs = predictor.select_mcs(sounded, allocated=slice(20, 26), **given, **honest).mcs
            bler = predictor.predict_bler(true, [index or 0 for index in mcs], **given).bler
            failures.append(bler[[index is not None for index in mcs]].mean())
    honest, naive = np.mean(failures[::2]), np.mean(failures[1::2])
    assert 0.01 < honest < 0.15
    assert naive > 0.3


@pytest.mark.parametrize("snr_db", [10, 15, 20, 25])
def test_a_flat_channel_that_is_forgotten_is_near_the_target_in_rayleigh_fading(predictor, snr_db):
    h, given = np.ones((24, 1, 1)), {"prbs": 24, "detector": "lmmse", "noise_var_db": -snr_db}
    [mcs] = predictor.select_mcs(h, correlation=0, **given).mcs
    gains = stats.expon.ppf((np.arange(200) + 0.5) / 200)
    met = [predictor.predict_bler(h, mcs, power=gain, **given).bler[0] for gain in gains]
    assert 0.03 < np.mean(met) < 0.14


@pytest.mark.parametrize("res", [1, 51, 300])
@pytest.mark.parametrize("correlation", [0, 0.7, 1])
def test_a_state_has_the_channels_power_and_is_made_on_its_own(res, correlation):
    h = multipath(1, res)[0]
    sounded = (h + 0.3 * gaussian(h.shape, 5)).astype(np.complex64)
    told = np.full(3, 0.09), np.full(3, correlation), np.zeros(3, bool)
    states = channel_states(sounded, *told, 360e3)
    expected = (np.abs(sounded) ** 2).mean(axis=(0, 1)) - 0.09
    found = (np.abs(states.mean) ** 2).mean(axis=(1, 2)) + states.variance / h.shape[1]
    np.testing.assert_allclose(found, expected, rtol=0.12)
    alone = channel_states(sounded[:, :, 1:2], *[each[:1] for each in told], 360e3)
    for own, among_others in zip(alone, states.among([1]), strict=True):
        np.testing.assert_allclose(own, among_others, atol=2e-3)


@pytest.mark.parametrize("detector", ["lmmse", "zf", "kbest32"])
def test_every_call_gives_the_same_answer_every_time(predictor, backend, detector):
    given = {**AGED, "allocated": range(6), "detector": detector, "dmrs_error": 0.2}
    choice = predictor.select_mcs(H, 6, **given)
    [again] = backend.select_mcs_groups(H, [[0, 1, 2]], 6, **given).groups
    assert again.mcs == choice.mcs
    bler = backend.predict_bler(H, choice.mcs, 6, **given).bler
    np.testing.assert_allclose(bler, choice.bler, rtol=1e-4)
    assert (choice.bler <= 0.1).all()


def test_a_nearly_perfect_sounding_is_nearly_the_channel(backend):
    plain = backend.select_mcs(H[:12], 12)
    close = backend.select_mcs(H, 12, allocated=slice(12), correlation=1 - 1e-9)
    np.testing.assert_allclose(close.mcs, plain.mcs, atol=1)
    np.testing.assert_allclose(close.mean_sinr_db, plain.mean_sinr_db, atol=0.5)


def test_only_the_user_that_moves_is_unsure(backend):
    h = H * (np.arange(8)[:, None] % 3 == np.arange(3))  # Each on antennas of its own.
    found = backend.select_mcs(h, 6, detector="lmmse", correlation=[1, 0.5, 1], allocated=range(6))
    assert found.spread_db[1] > 2 * found.spread_db[[0, 2]].max()


@given(st.integers(-60, 60))
def test_only_the_ratios_of_channel_error_and_noise_matter(predictor, exponent):
    def bler(scale):
        given = {"noise_var": scale**2, "sounding_error": 0.5 * scale**2, "correlation": 0.9}
        return predictor.predict_bler(H * scale, 24, 6, detector="lmmse", **given).bler

    np.testing.assert_allclose(bler(4.0**exponent), bler(1), atol=2e-3)


@pytest.mark.parametrize("allocated", [[4, 3, 5], slice(3, 6), np.isin(np.arange(51), [3, 4, 5])])
def test_allocated_alone_picks_the_res_and_their_noise(backend, allocated):
    noise = np.linspace(1, 5, 51)
    found = backend.select_mcs(H, 3, allocated=allocated, noise_var=noise)
    np.testing.assert_array_equal(
        found.bler, backend.select_mcs(H[3:6], 3, noise_var=noise[3:6]).bler
    )


def test_irregular_res_are_named_by_their_own_places(backend):
    h, noise = H.copy(), np.where(np.arange(51) == 22, -1.0, 1)
    h[40], h[:, :, 2] = np.nan, 0
    with pytest.raises(InvalidArgumentError, match=r"\[40, 0, 0\]"):
        backend.select_mcs(h, 6, allocated=slice(6), **AGED)
    with pytest.raises(InvalidArgumentError, match=r"RE \[22\]"):
        backend.select_mcs(H, 6, allocated=slice(20, 26), noise_var=noise, **AGED)
    with pytest.raises(InvalidArgumentError, match="none is left"):
        backend.select_mcs(h, 1, allocated=[40], skip_invalid=True, **AGED)
    found = backend.select_mcs(h, 6, allocated=slice(38, 44), skip_invalid=True, **AGED)
    assert (found.skipped, found.mcs[2], found.mcs[0] > 5) == ((40,), None, True)


def test_a_sounding_that_is_all_error_promises_nothing(backend):
    found = backend.select_mcs(rayleigh(51, 8, 2), 6, sounding_error=1e6)
    assert found.mcs == [None, None]
    assert np.isfinite([found.sinr_db, found.mean_sinr_db, found.spread_db]).all()


@pytest.mark.parametrize(
    "option",
    [
        {"allocated": [51]},
        {"allocated": [-1]},
        {"allocated": [0, 1, 1, 0]},
        {"allocated": []},
        {"allocated": slice(48, 54)},
        {"allocated": [True, False]},
        {"sounding_error": -10},
        {"correlation": 1.1},
        {"correlation": [0.5, 0.5]},
    ],
)
def test_bad_options_are_named(backend, option):
    with pytest.raises(InvalidArgumentError, match=next(iter(option))):
        backend.select_mcs(H, 6, **option)


def test_two_soundings_tell_the_correlation_whatever_their_noise_and_phase():
    then, other, *errors = gaussian((4, 400, 8, 3))
    true = np.array([1, 0.8, 0.3])
    later = 1j * (true * then + np.sqrt(1 - true**2) * other)
    sounded = (then + 0.5 * errors[0], later + 0.5 * errors[1])
    found = [correlation_from_soundings(*sounded, 0.02, age, 0.25) for age in (0, 0.01, 0.02)]
    np.testing.assert_allclose(found[2], true, atol=0.04)
    assert (found[0] == 1).all()
    assert (found[1] >= found[2]).all()


@pytest.mark.parametrize("late_ns", [16, 260, -1000])
@pytest.mark.parametrize("shape", [(51,), (1, 51), (51, 1)])
def test_a_step_of_the_timing_is_no_change(late_ns, shape):
    later = H * np.exp(-2j * np.pi * 360e3 * late_ns * 1e-9 * np.arange(51))[:, None, None]
    soundings = (h.reshape(*shape, 8, 3) for h in (H, later))
    np.testing.assert_allclose(correlation_from_soundings(*soundings, 0.02, 0.02), 1, atol=1e-4)


def test_the_best_of_many_timings_does_not_make_strangers_alike():
    older, newer, *errors = gaussian((4, 51, 8, 40))
    found = correlation_from_soundings(older + 2 * errors[0], newer + 2 * errors[1], 1, 1, 4)
    assert np.median(found) < 0.3


def test_the_helpers_refuse_wrong_units_and_shapes():
    with pytest.raises(InvalidArgumentError, match="carrier_hz"):
        correlation_from_speed(1, 3.5, 0.02)
    with pytest.raises(InvalidArgumentError, match="once for each user"):
        correlation_from_speed([1, 2], 3.5e9, [1, 2, 3])
    with pytest.raises(InvalidArgumentError, match="differ"):
        correlation_from_soundings(H, H[1:], 1, 1)
