from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from support.channels import rayleigh
from support.recipes import train_by_command, write_recipe
from support.servers import Server

from bmdr import ModelNotFoundError, Predictor
from bmdr_client import Client
from bmdr_training import measure_bmdr

ROOT = Path(__file__).parents[2]


def test_sionnas_ep_from_recipe_to_rpc_answer(cli, tmp_path):
    entry = train_by_command(cli, ROOT / "examples/ep/recipe.toml", tmp_path / "models")
    assert (entry.detector, entry.seed, entry.error.rows) == ("ep4", 1, 24)
    h = rayleigh(12, 4, 2, 11, seed=3)
    with Server("--models", tmp_path / "models") as server, Client(server.address) as client:
        result = client.predict(h, "16qam", "ep4", per_re=True)
        libraries = Path(f"/proc/{server.process.pid}/maps").read_text()
    assert result.model == "ep-example@1"
    assert np.abs(result.per_re - measure_bmdr(h, 4, "sionna-ep4", 2048)).mean() < 0.03
    assert "libtorch" not in libraries


def test_a_teacher_and_specialised_networks(cli, tmp_path):
    recipe = write_recipe(
        tmp_path,
        configurations='{ streams = [1, 2], modulations = ["qpsk", "16qam"] }',
        fit="{ steps = 200, batch = 256, teacher = { steps = 200 }, "
        "specialise = 2, tuning_steps = 60 }",
    )
    first, second = (train_by_command(cli, recipe, tmp_path / "models") for _ in range(2))
    assert [n.configurations for n in first.networks] == [("2", "4"), ("22",), ("24",), ("44",)]
    assert first.error.mae < 0.03
    assert first.recipe == recipe.read_text()
    assert (first.version, second.version) == (1, 2)
    assert [n.sha256 for n in first.networks] == [n.sha256 for n in second.networks]
    predictor = Predictor(tmp_path / "models")
    for noise_var, limit in ((1e-9, 1), (1e9, 0)):
        beyond = predictor.predict(rayleigh(9, 4, 2), 4, "kbest8", noise_var=noise_var)
        np.testing.assert_allclose(beyond.bmdr, limit, atol=0.01)


@pytest.mark.parametrize("family", ["compact", "cnn"])
def test_a_detector_that_depends_on_stream_order(cli, tmp_path, family):
    recipe = write_recipe(
        tmp_path,
        family=f'"{family}"',
        detector='{ name = "vendor", import_path = "own_detector:first_is_poor" }',
        configurations='{ only = [["qpsk", "qpsk"]] }',
        power="{ snr_db = [0, 6] }",
    )
    assert not train_by_command(cli, recipe, tmp_path / "models").order_invariant
    h = rayleigh(40, 4, 2)
    h = h / np.linalg.norm(h, axis=1, keepdims=True) * [1.4, 1.6]
    for ordered in (h, h[:, :, ::-1]):
        first, second = Predictor(tmp_path / "models").predict(ordered, 2, "vendor").bmdr
        assert first < 0.4 < 0.55 < second


def test_cnns_trained_with_inactive_users_serve_fewer(cli, tmp_path):
    recipe = write_recipe(
        tmp_path,
        family='"cnn"',
        configurations='{ streams = 3, modulations = "qpsk", silent = 0.3 }',
        power="{ snr_db = [0, 8] }",
        fit='{ steps = 400, batch = 96, loss = "normalised", tuning_steps = 20 }',
    )
    assert len(train_by_command(cli, recipe, tmp_path / "models").networks) == 1
    predictor = Predictor(tmp_path / "models")
    for streams in (1, 2, 3):
        h = rayleigh(30, 4, streams, 5)
        found = predictor.predict(h, 2, "kbest8", per_re=True).per_re
        assert np.abs(found - measure_bmdr(h, 2, "kbest8", 4096)).mean() < 0.1


def test_a_sites_own_file_with_estimated_channels_and_gmi(cli, tmp_path):
    savemat(tmp_path / "site.mat", {"H": 1e-7 * rayleigh(300, 4, 6).transpose(1, 2, 0)})
    recipe = write_recipe(
        tmp_path,
        channels='{ kind = "file", path = "site.mat", axes = "rx,user,re" }',
        labels="{ count = 3000, samples = 64, test_count = 20, test_samples = 512, "
        'metric = "gmi", pilots = 8 }',
    )
    entry = train_by_command(cli, recipe, tmp_path / "models")
    assert entry.detector == "kbest8-gmi"
    assert entry.error.mae < 0.08
    with pytest.raises(ModelNotFoundError):
        Predictor(tmp_path / "models").predict(np.eye(2), 2, "kbest8")
