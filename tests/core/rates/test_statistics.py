"""The statistics that link adaptation takes from an evaluation."""

from pathlib import Path

import numpy as np
import pytest
from support.channels import all_vectors, gaussian, lmmse_sinr, rayleigh
from support.evaluations import evaluation

from bmdr import Predictor
from bmdr.kernels.rates.statistics import MEASURED, PREDICTION_ERROR, RATE
from bmdr.rates import awgn


@pytest.mark.parametrize(("bits", "snr_db"), [(2, -3), (2, 6), (4, 9), (6, 12), (8, 21)])
def test_the_awgn_statistics_are_those_of_exact_llrs(predictor, bits, snr_db):
    words, points = all_vectors((bits,))
    points = points[:, 0] * 10 ** (snr_db / 20)
    sent = np.arange(2**15) % len(points)
    likelihood = np.exp(-(np.abs((points[sent] + gaussian(len(sent)))[:, None] - points) ** 2))
    llr = np.log(likelihood @ words + 1e-300) - np.log(likelihood @ (1 - words) + 1e-300)
    llr *= 2 * words[sent] - 1
    metrics = [1 - np.logaddexp(0, -s * llr).mean(axis=1) / np.log(2) for s in (1, 0.5, 0.25)]
    expected = [*np.mean(metrics, axis=1), 0, metrics[0].var(), 0]
    h = [[10 ** (snr_db / 20)]]
    found = evaluation(predictor, h, detector="lmmse").rates((((0,), (bits,)),)).statistics
    np.testing.assert_allclose(found.ravel(), expected, atol=0.007)


@pytest.mark.parametrize(("res", "bands"), [(1, 1), (3, 8), (37, 5), (1500, 7)])
@pytest.mark.parametrize("holes", [0, 0.2])
def test_bands_are_equal_runs_of_the_res(predictor, res, bands, holes):
    h = rayleigh(res, 4, 3, [6, 9, 14])
    h *= np.random.default_rng(0).random((len(h), 1, 3)) >= holes
    rates = awgn.look_up(4, lmmse_sinr(h))
    used = min(res, bands)
    edges = np.arange(used + 1) * res // used
    expected = np.add.reduceat(rates, edges[:-1]) / np.diff(edges)[:, None]
    on = evaluation(predictor, h, bands, detector="lmmse")
    found = on.rates((((0, 1, 2), (4, 4, 4)),))
    np.testing.assert_allclose(found.bmdr[0], rates.mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(
        np.moveaxis(found.statistics[0, ..., RATE], 0, -1),
        expected[np.arange(bands) * used // bands],
        atol=1e-4,
    )


def test_bands_are_those_of_the_res_that_count(backend):
    h = rayleigh(37, 4, 2, 20) * np.linspace(0.4, 1.5, 37)[:, None, None]
    padded = np.insert(h, [0, 0, 0, 0, 18, 18, 37], 0, axis=0)
    found = backend.predict_bler(padded, 14, 200, detector="lmmse", skip_empty=True)
    expected = backend.predict_bler(h, 14, 200, detector="lmmse")
    np.testing.assert_allclose(found.sinr_db, expected.sinr_db, atol=1e-3)


@pytest.mark.parametrize("detector", ["lmmse", "kbest32"])
def test_an_inactive_stream_keeps_its_place(predictor, detector):
    h = rayleigh(20, 6, 5, 14) * [1, 1, 0, 1, 1]
    on = evaluation(predictor, h, detector=detector, streams=[1, 3, 1])
    found = on.rates((((2, 1), (2, 4)), ((0,), (6,)))).statistics
    apart = evaluation(predictor, h[:, :, [4, 1, 3]], detector=detector)
    alone = apart.rates((((0, 1, 2), (2, 4, 4)),)).statistics
    np.testing.assert_allclose(found[0, [0, 1, 3]], alone[0], atol=1e-4)
    assert not found[0, 2].any()
    assert not found[1, 1:].any()


def test_a_version_1_model_gives_its_rate_below_0_and_its_measured_error():
    predictor = Predictor(Path(__file__).parents[2] / "stored/v1/registry")
    on = evaluation(predictor, rayleigh(9, 4, 3, -15), detector="kbest4", family="compact")
    rates = on.rates((((0, 1, 2), (4, 2, 4)),))
    bmdr, found = rates.bmdr, rates.statistics
    assert bmdr.max() < 0.05
    assert found[..., RATE].max() < 0
    assert np.isfinite(found[..., :MEASURED]).all()
    [mae] = (m.mae for m in predictor.list_models() if m.id == on.provenance()["model"])
    np.testing.assert_allclose(found[..., PREDICTION_ERROR], mae, rtol=1e-5)


def test_coverage_follows_the_models_and_the_inactive_streams(predictor):
    h, everyone = rayleigh(4, 8, 5), (0, 1, 2, 3, 4)
    on = evaluation(predictor, h, family="cnn")
    assert on.covering(everyone[:4])((2, 4, 6, 6))
    assert not on.covering(everyone[:4])((2, 4, 6, 8))
    assert not on.covering(everyone)((2,) * 5)
    assert evaluation(predictor, h * [1, 1, 0, 1, 1], family="cnn").covering(everyone)((2,) * 5)
