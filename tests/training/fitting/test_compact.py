"""Small models of each layout, through the serving path, against fresh Monte Carlo."""

import numpy as np
import pytest
from support.channels import rayleigh
from support.evaluations import evaluation
from support.recipes import write_recipe

from bmdr import ModelNotFoundError, Predictor
from bmdr.kernels.rates.statistics import DISPERSION, QUARTER_RATE, RATE
from bmdr_training import measure_bmdr, train
from bmdr_training.detectors.kbest import KBest
from bmdr_training.monte_carlo.observation import known_channel
from bmdr_training.monte_carlo.rates import simulate

LABELS = "samples = 32, test_count = 6, test_samples = 512"


def test_one_graph_network_learns_every_count_the_dispersion_and_dmrs_error(tmp_path):
    recipe = write_recipe(
        tmp_path,
        format_version=2,
        configurations='{ streams = [2, 3], modulations = "16qam" }',
        power="{ snr_db = [8, 18] }",
        labels=f"{{ count = 8000, dmrs_count = {{ 2 = 0, 3 = 6000 }}, {LABELS} }}",
        fit="{ hidden = [16, 4], rounds = 1, steps = 1200, batch = 256 }",
    )
    assert train(recipe, tmp_path / "models").takes_dmrs_error
    predictor, h = Predictor(tmp_path / "models"), rayleigh(40, 4, 3, 14)
    on = evaluation(predictor, h, detector="kbest8")
    found = on.rates((((0, 1, 2), (4,) * 3),)).statistics
    truth = simulate(known_channel(h), np.full((40, 3), 4), KBest(8), 1024, [0]).mean(axis=0)
    for statistic in (RATE, QUARTER_RATE):
        np.testing.assert_allclose(found[0, :, 0, statistic], truth[:, statistic], atol=0.05)
    np.testing.assert_allclose(found[0, :, 0, DISPERSION], truth[:, DISPERSION], rtol=0.25)
    estimated = measure_bmdr(2 * h, 4, "kbest8", 512, dmrs_error=0.7).mean(axis=0)
    assert (estimated < measure_bmdr(2 * h, 4, "kbest8", 512).mean(axis=0) - 0.09).all()
    found = predictor.predict(2 * h, 4, "kbest8", dmrs_error=0.7).bmdr
    np.testing.assert_allclose(found, estimated, atol=0.08)
    with pytest.raises(ModelNotFoundError, match=r"with dmrs_error.*labels\.dmrs_count"):
        predictor.predict(h[:, :, :2], 4, "kbest8", dmrs_error=0.7)


def test_specialists_serve_their_stream_count_and_run_packed(tmp_path):
    own = "{ hidden = [12, 3], rounds = 2, steps = 400, batch = 256, tuning_steps = 60 }"
    recipe = write_recipe(
        tmp_path,
        format_version=3,
        configurations='{ streams = [2, 3], modulations = ["qpsk", "16qam"] }',
        power="{ snr_db = [4, 18] }",
        labels=f"{{ count = {{ 2 = 100, 3 = 8000 }}, {LABELS} }}",
        fit=f"{{ hidden = [8, 2], rounds = 1, steps = 2, specialise = 3, specialist = {own} }}",
    )
    train(recipe, tmp_path / "models")
    predictor, h = Predictor(tmp_path / "models"), rayleigh(40, 4, 3, [14, 8, 12])
    truth = measure_bmdr(h, [4, 2, 4], "kbest8", 1024).mean(axis=0)
    np.testing.assert_allclose(predictor.predict(h, [4, 2, 4], "kbest8").bmdr, truth, atol=0.05)
    network = predictor._engine.planner.catalog.models[0].route((2, 4, 4), False)
    assert "244" in network.name and network.packed


def test_a_linear_receiver_gets_one_network_for_each_stream(tmp_path):
    recipe = write_recipe(
        tmp_path,
        format_version=2,
        detector='{ name = "zf" }',
        configurations='{ streams = [1, 3], modulations = ["qpsk", "16qam"], mixed = false }',
        labels=f"{{ count = 0, dmrs_count = 6000, {LABELS} }}",
        fit="{ hidden = [16, 16], steps = 1000, batch = 256 }",
    )
    assert train(recipe, tmp_path / "models").streams == (1, 2, 3)
    h = rayleigh(20, 8, 2, [8, 15])
    found = Predictor(tmp_path / "models").predict(h, [2, 4], "zf", dmrs_error=0.4, model="small")
    truth = measure_bmdr(h, [2, 4], "zf", 1024, dmrs_error=0.4).mean(axis=0)
    np.testing.assert_allclose(found.bmdr, truth, atol=0.04)
