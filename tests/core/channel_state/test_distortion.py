"""What a real receiver loses, against closed forms and real decoding."""

import numpy as np
import pytest
from sionna.phy import config
from sionna.phy.channel.tr38901 import TDL
from support.channels import gaussian, multipath, rayleigh

from bmdr import InvalidArgumentError
from bmdr_training import measure_bmdr, simulate_blocks

SLOT = {"symbols": 14, "dmrs_symbols": [2, 11]}


def sinr_db(predictor, h, prbs=24, mcs=20, **given):
    return predictor.predict_bler(h, mcs, prbs, **SLOT | {"detector": "zf"} | given).mean_sinr_db


def kinds(result):
    return {warning.partition(":")[0] for warning in result.warnings}


@pytest.mark.parametrize(
    ("estimator", "pilots", "error"),
    [
        ("ocudu", [2], 0.088),
        ("ocudu", [2, 11], 0.044),
        # Two pilots at twice the data's power, and a sixth less between pairs.
        ({"pairs": "always"}, [2], 0.22),
    ],
)
def test_on_a_flat_channel_an_estimator_is_its_noise(predictor, estimator, pilots, error):
    h = np.full((24, 1, 1), 5.0)
    found = sinr_db(predictor, h, estimator=estimator, dmrs_symbols=pilots)
    expected = sinr_db(predictor, h, dmrs_error=error, dmrs_symbols=pilots)
    np.testing.assert_allclose(found, expected, atol=0.03)


@pytest.mark.parametrize("error", [0.05, 0.2])
def test_zero_forcing_counts_the_estimates_error_of_every_layer_as_noise(predictor, error):
    h = rayleigh(200, 4, 4, snr_db=24)
    found = sinr_db(predictor, h, dmrs_error=error)
    np.testing.assert_allclose(found, sinr_db(predictor, h, noise_var=1 + 4 * error), atol=0.15)


@pytest.mark.parametrize("detector", ["zf", "lmmse", "kbest32"])
def test_evm_is_noise_that_grows_with_the_power(predictor, detector):
    h = np.array([[[12.0, 0], [0, 12]]])
    found = sinr_db(predictor, h, detector=detector, evm=[0.1, 0])
    weaker = h / np.sqrt([1 + 1.44, 1])
    np.testing.assert_allclose(found, sinr_db(predictor, weaker, detector=detector), atol=0.5)


def test_movement_costs_less_with_more_pilots_and_a_wider_spacing(predictor):
    h = multipath(288, 2, 1, 100e-9, snr_db=20)
    one, wide, three, still = (
        sinr_db(predictor, h, estimator="sionna", **{"dmrs_symbols": [2], "doppler_hz": 200} | g)[0]
        for g in ({}, {"spacing_khz": 60}, {"dmrs_symbols": [2, 7, 11]}, {"doppler_hz": 0})
    )
    assert one + 2 < wide < still - 1
    assert three > still - 0.3


@pytest.mark.parametrize(("mcs", "doppler_hz", "lost"), [(16, 300, 0.40), (22, 150, 0.23)])
def test_with_doppler_the_error_rate_is_the_one_to_expect(predictor, mcs, doppler_hz, lost):
    """Sionna's PUSCH chain loses these shares on TDL-A channels of 100 ns, at 30 dB."""
    config.seed = 0
    gains, delays = TDL("A", 100e-9, 3.5e9, num_rx_ant=2, device="cpu")(60, 1, 1.0)
    turns = np.exp(-2j * np.pi * np.outer(30e3 * np.arange(72), delays.numpy()[0, 0, 0]))
    given = {"profile": "sionna", "doppler_hz": doppler_hz, "noise_var_db": -30}
    channels = (turns @ own.T for own in gains.numpy()[:, 0, :, 0, 0, :, 0])
    said = [predictor.predict_bler(h[..., None], mcs, 6, **given).bler[0] for h in channels]
    assert np.mean(said) == pytest.approx(lost, abs=0.12)


@pytest.mark.parametrize(("target", "most"), [(0.1, 0.1), (0.01, 0.015)])
def test_a_target_is_kept_at_400_hz(predictor, target, most):
    failed = []
    for seed in range(24):
        given = {"profile": ("oai", "ocudu", "sionna")[seed % 3], "prbs": 4, "doppler_hz": 400}
        h = multipath(48, 4, 1 + seed % 2, 10e-9 * (1 + seed), snr_db=5 + seed, seed=seed)
        mcs = predictor.select_mcs(h, **given, target_bler=target).mcs
        lost = simulate_blocks(h, [own or 0 for own in mcs], **given, blocks=32)
        failed += lost[[own is not None for own in mcs]].ravel().tolist()
    assert len(failed) > 600 and np.mean(failed) < most


@pytest.mark.parametrize("step", [1, 12])
@pytest.mark.parametrize("detector", ["zf", "kbest32"])
def test_a_long_delay_spread_makes_an_error_floor(predictor, detector, step):
    given = {"profile": "ocudu", "detector": detector}
    short, long = (multipath(144, 4, 2, spread, snr_db=50) for spread in (30e-9, 1e-6))
    assert predictor.predict_bler(short[::step], 24, 12, **given).bler.max() < 0.01
    assert predictor.predict_bler(long[::step], 24, 12, **given).bler.min() > 0.9
    assert simulate_blocks(long, 24, 12, **given, blocks=2).all()


def test_layers_that_share_pilots_leak_into_each_other(predictor):
    h = multipath(144, 8, 2, 300e-9, snr_db=[15, 45])
    ideal, real = (sinr_db(predictor, h, 12, estimator=name)[0] for name in ("ideal", "ocudu"))
    assert real < ideal - 6
    assert sinr_db(predictor, h[:, :, :1], 12, estimator="ocudu")[0] > ideal - 1


@pytest.mark.parametrize("seed", range(9))
def test_the_choice_decodes_and_is_not_timid(predictor, seed):
    rng = np.random.default_rng(seed)
    given = SLOT | {"prbs": 6, "detector": ("zf", "lmmse", "kbest32")[seed % 3]}
    given |= {"estimator": ("ocudu", "sionna", {"taps": [3, 2, 1]})[seed // 3]}
    given |= {"evm": rng.uniform(0, 0.06), "doppler_hz": rng.uniform(0, 100)}
    h = multipath(72, 8, 2, rng.uniform(50e-9, 400e-9), rng.uniform(12, 18), seed)
    mcs = np.array(predictor.select_mcs(h[6::12], **given).mcs)
    assert simulate_blocks(h, mcs, **given, blocks=16).mean() < 0.2
    assert simulate_blocks(h, np.minimum(mcs + 4, 28), **given, blocks=16).mean() > 0.4


def test_a_soundings_noise_is_not_taken_for_delay_spread(predictor):
    h = multipath(51, 8, 2, 12 * 30e-9, snr_db=25)
    error = np.mean(np.abs(h) ** 2) / 30
    noisy = h + gaussian(h.shape, 1) * np.sqrt(error)
    true = sinr_db(predictor, h, 51, estimator="ocudu")
    found = sinr_db(predictor, noisy, 51, estimator="ocudu", sounding_error=error)
    np.testing.assert_allclose(found, true, atol=0.6)


def test_what_cannot_be_told_is_refused(predictor):
    def warned(h, **given):
        return kinds(predictor.select_mcs(h, 24, **{"profile": "ocudu"} | given))

    mild, harsh = (multipath(288, 8, 2, spread, snr_db=20) for spread in (30e-9, 1e-6))
    assert warned(mild[::12]) == warned(harsh) - {"uncertain"} == set()
    with pytest.raises(InvalidArgumentError, match="every 24 subcarriers is too few"):
        warned(harsh[::24])


@pytest.mark.parametrize("seed", range(40))
def test_every_answer_is_finite_and_free_of_scale(predictor, seed):
    rng = np.random.default_rng(seed)
    rx, prbs = int(rng.choice([1, 2, 4, 9])), int(rng.choice([1, 2, 5, 30]))
    res, users = rng.choice([1, 3, prbs, 12 * prbs, 30 * prbs]), rng.integers(1, min(rx, 4) + 1)
    h = multipath(res, rx, users, 1e-6 * rng.random(), rng.uniform(-30, 70, users), seed)
    h[..., -1] = (h[..., -1], h[..., 0], 0 * h[..., 0])[seed % 3 * (users > 1)]
    given = {"profile": ("ocudu", "sionna")[seed % 2], "symbols": int(rng.integers(4, 15))}
    given |= {"detector": str(rng.choice(["zf", "lmmse", "kbest32"]))}
    given |= {"evm": rng.choice([0, 0.5]), "doppler_hz": rng.choice([0, 6000], users)}
    given |= {"correlation": rng.choice([1, 1, 0.9, 0])}
    usual = predictor.predict_bler(h, 5, prbs, **given)
    assert np.isfinite([usual.bler, usual.sinr_db, usual.spread_db, usual.bmdr]).all()
    assert np.isfinite(predictor.choose_group(h, prbs, **given).weighted_throughput)
    for scale in (2.0**-25, 2.0**25):
        found = predictor.predict_bler(h * scale, 5, prbs, noise_var=scale**2, **given)
        np.testing.assert_allclose(found.bmdr, usual.bmdr, atol=0.01)


@pytest.mark.parametrize("detector", ["zf", "lmmse"])
def test_the_bmdr_with_an_estimates_error_is_that_of_monte_carlo(predictor, detector):
    h = rayleigh(12, 4, 4, snr_db=20)
    true = measure_bmdr(h, 4, detector, 4096, dmrs_error=0.2).mean(axis=0)
    found = predictor.predict(h, 4, detector, dmrs_error=0.2)
    np.testing.assert_allclose(found.bmdr, true, atol=0.02)
    assert ("table" in found.model) == (detector == "zf")
