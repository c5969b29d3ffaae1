"""The bundled models against fresh Monte Carlo, and against the reference sets where present."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from support.channels import rayleigh

from bmdr.registry.manifest import read_manifest
from bmdr.registry.network import BUNDLED
from bmdr_training import measure_bmdr
from bmdr_training.channels.tr38901 import drop_users

ROOT = Path(__file__).parents[3]
REFERENCE = ROOT.parent / "shared" / "reference"


@pytest.mark.parametrize(
    ("detector", "counts", "limit"),
    [
        ("kbest32", (1, 2, 3, 4), 0.010),
        ("kbest32-clip5", (1, 2, 3, 4), 0.010),
        ("kbest64", (1, 2, 3, 4), 0.010),
        ("kbest32", (5, 6, 7, 8), 0.015),
    ],
)
def test_compact_models_match_monte_carlo(predictor, detector, counts, limit):
    rng, errors = np.random.default_rng(7), []
    for row in range(64):
        streams = counts[row % 4]
        bits = rng.choice([2, 4, 6, 8], streams)
        rx = streams * int(rng.choice([1, 2, 4]))
        h = rayleigh(1, rx, streams, 3 * bits + rng.uniform(-6, 8, streams), seed=row)
        truth = measure_bmdr(h, bits, detector, 16384)[0]
        errors += list(predictor.predict(h, bits, detector).bmdr - truth)
    assert np.abs(errors).mean() < limit


def test_cnns_match_monte_carlo_on_new_drops(predictor):
    users = drop_users("uma", 160, 16, np.zeros(1), seed=12345)[:, 0]
    rng, errors = np.random.default_rng(0), []
    for h in users.reshape(40, 4, 16).swapaxes(1, 2):
        bits = rng.choice([2, 4, 6], 4)
        snr_db = [rng.uniform(*{2: (-4, 6), 4: (4, 12), 6: (8, 22)}[b]) for b in bits]
        h = h / np.linalg.norm(h, axis=0) * 10 ** (np.array(snr_db) / 20)
        result = predictor.predict(h, bits, family="cnn")
        errors += list(result.bmdr - measure_bmdr(h, bits, samples=8192)[0])
    assert result.model.startswith("bundled/kbest32-cnn@")
    assert np.abs(errors).mean() < 0.025


@pytest.mark.parametrize("streams", [[2, 2], [1, 3], [2, 2, 2, 2]])
def test_users_with_several_streams(predictor, streams):
    h = rayleigh(24, 8, sum(streams), np.resize([6, 16, 12, 18], sum(streams)))
    truth = measure_bmdr(h, 4, samples=16384, streams=streams)
    found = predictor.predict(h, 4, streams=streams, per_re=True).per_re
    assert np.abs(found - truth).mean() < 0.025


def test_a_weak_stream_pulls_its_user_below_half(predictor):
    """The clamp at 0 comes after the mean over streams, so a negative rate must be predicted."""
    h = np.diag([8, 1.5, 7, 1.6]) + 0.3
    truth = measure_bmdr(h, 6, samples=32768, streams=[2, 2])[0]
    clamped_first = measure_bmdr(h, 6, samples=32768)[0].reshape(2, 2).mean(axis=1)
    assert (clamped_first - truth).max() > 0.1
    np.testing.assert_allclose(predictor.predict(h, 6, streams=[2, 2]).bmdr, truth, atol=0.04)


def test_every_promised_configuration_is_covered(predictor):
    promised = [
        (d, "compact", n, (2, 4, 6, 8)) for d in ("kbest32-clip5", "kbest64") for n in (1, 2, 3, 4)
    ]
    promised += [("kbest32", "compact", n, (2, 4, 6, 8)) for n in range(1, 9)]
    for detector, family, n, bits in [*promised, ("kbest32", "cnn", 4, (2, 4, 6))]:
        mixes = (
            itertools.product(bits, repeat=n)
            if n <= 4
            else itertools.combinations_with_replacement(bits, n)
        )
        for mix in mixes:
            values = predictor.predict(rayleigh(1, 8, n), mix, detector, family=family).bmdr
            assert ((values >= 0) & (values <= 1)).all()


def test_bundled_models_are_small_and_come_from_the_committed_recipes():
    assert sum(f.stat().st_size for f in BUNDLED.rglob("*") if f.is_file()) < 20e6
    for model in read_manifest(BUNDLED).models:
        earlier = ROOT / f"recipes/v{model.version}/{model.name}.toml"
        recipe = earlier if earlier.exists() else ROOT / f"recipes/{model.name}.toml"
        assert model.recipe == recipe.read_text()


@pytest.mark.skipif(not REFERENCE.is_dir(), reason="the reference sets are not distributed")
@pytest.mark.parametrize(
    ("name", "family", "kbest", "p99", "lmmse"),
    [
        ("paper_setup", "compact", 0.008, 0.04, 0.003),
        ("paper_setup", "cnn", 0.025, 1, 0.003),
        ("wide", "compact", 0.010, 1, 0.003),
        ("over_the_air", "compact", 0.035, 1, 0.020),
    ],
)
def test_reference_sets_over_grpc(cli, server, name, family, kbest, p99, lmmse):
    path = REFERENCE / f"{name}.npz"
    _, out, _ = cli("evaluate", path, "--server", server.address, "--family", family, "--json")
    results = json.loads(out)["bmdr"]
    assert results["kbest32"]["mae"] <= kbest
    assert results["kbest32"]["p99"] <= p99
    assert results["lmmse"]["mae"] <= lmmse
