"""What users stored with each released format must keep opening, with the same meaning."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from bmdr import Predictor
from bmdr_training.labels import labelling
from bmdr_training.pipeline import label, train

V1, V2, V3, V4, V6 = (Path(__file__).parent / f"stored/v{number}" for number in (1, 2, 3, 4, 6))
H = [[2, 1j, 0.5], [0.3, 3 - 1j, 1], [1j, 0.2, 4], [0, 1, 1 + 1j]]


@pytest.mark.parametrize(
    ("family", "expected"), [("compact", [0.11354, 0.74244, 0.584]), ("cnn", [0, 0.21232, 0])]
)
def test_a_version_1_registry_gives_the_answers_that_it_gave(family, expected):
    found = Predictor(V1 / "registry").predict(H, [4, 2, 4], "kbest4", family=family)
    np.testing.assert_allclose(found.bmdr, expected, atol=1e-4)


@pytest.mark.parametrize("family", ["compact", "cnn"])
def test_a_version_1_recipe_finds_its_version_1_labels(tmp_path, monkeypatch, family):
    shutil.copytree(V1 / "work", tmp_path / "work")
    monkeypatch.setattr(labelling, "run_locally", lambda *_: pytest.fail("labelled again"))
    [shard] = label(V1 / f"{family}.toml", tmp_path / "work").shards("train")
    assert shard.r.shape == (100, 3, 3)
    assert shard.bits[0].tolist() == [2, 4, 4]


def test_a_version_1_recipe_trains_with_todays_features_and_keeps_its_labels(tmp_path):
    work = shutil.copytree(V1 / "work", tmp_path / "work")
    before = {path: path.read_bytes() for path in work.glob("labels/*/*.npz")}
    assert train(V1 / "compact.toml", tmp_path / "models", work).feature_version == 2
    assert before and all(path.read_bytes() == content for path, content in before.items())


@pytest.mark.parametrize("change", [None, "helper", "one shard"])
def test_version_1_labels_of_a_users_detector_are_reused_if_it_repeats_them(
    tmp_path, capsys, change
):
    shutil.copytree(V1 / "own-detector", tmp_path, dirs_exist_ok=True)
    [stored] = (tmp_path / "work/labels").iterdir()
    if change == "helper":
        (tmp_path / "stored_helper.py").write_text("SCALE = 1.1\n")
    elif change:
        arrays = dict(np.load(shard := next(stored.glob("train-2-*"))))
        np.savez(shard, **arrays | {"rates": arrays["rates"] - 0.01})
    before = {path: path.read_bytes() for path in stored.glob("*.npz")}
    folder = label(tmp_path / "recipe.toml", tmp_path / "work").folder
    said = capsys.readouterr().err
    assert (folder == stored) == ("reusing all 208 labels" in said) == (change is None)
    assert all(path.read_bytes() == content for path, content in before.items())
    assert label(tmp_path / "recipe.toml", tmp_path / "work").folder == folder
    assert "checking the labels" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("model", "detector", "dmrs_error", "expected"),
    [
        ("stored-flat", "kbest4", 0, [0.0, 0.71364, 0.51056]),
        ("stored-flat", "kbest4", 0.1, [0.0, 0.77439, 0.375]),
        ("stored-graph", "kbest4", 0, [0.0, 0.66693, 0.50839]),
        ("stored-graph", "kbest4", 0.1, [0.0, 0.67278, 0.47909]),
        ("stored-linear", "zf", 0.1, [0.1493, 0.69589, 0.53309]),
    ],
)
def test_a_version_2_registry_gives_the_answers_that_it_gave(model, detector, dmrs_error, expected):
    predictor = Predictor(V2 / "registry")
    found = predictor.predict(H, [4, 2, 4], detector, model=model, dmrs_error=dmrs_error)
    np.testing.assert_allclose(found.bmdr, expected, atol=1e-4)


def test_its_linear_network_still_answers_unasked():
    found = Predictor(V2 / "registry").predict(H, [4, 2, 4], "zf", dmrs_error=0.1)
    assert found.model == "stored-linear@1"


def test_a_version_1_decoder_keeps_its_waterfalls():
    given = {"detector": "lmmse", "decoder": "stored", "noise_var_db": -3.2}
    found = Predictor(V2 / "registry").predict_bler([[1]], 9, 24, **given)
    np.testing.assert_allclose(found.bler, 0.334, atol=0.005)


@pytest.mark.parametrize("layout", ["flat", "graph", "linear"])
def test_a_version_2_recipe_finds_its_version_2_labels(tmp_path, monkeypatch, layout):
    shutil.copytree(V2 / "work", tmp_path / "work")
    monkeypatch.setattr(labelling, "run_locally", lambda *_: pytest.fail("labelled again"))
    [shard] = label(V2 / f"{layout}.toml", tmp_path / "work").shards("train", (3, True))
    assert (shard.statistics.shape, shard.antennas.shape) == ((100, 3, 4), (100,))


def test_a_version_3_recipe_finds_version_2_labels_and_its_model_answers(tmp_path, monkeypatch):
    shutil.copytree(V2 / "work", tmp_path / "work")
    monkeypatch.setattr(labelling, "run_locally", lambda *_: pytest.fail("labelled again"))
    assert label(V3 / "specialist.toml", tmp_path / "work").labeller.recipe.fit.specialist
    found = Predictor(V3 / "registry").predict(H, [4, 2, 4], "kbest4")
    np.testing.assert_allclose(found.bmdr, [0.0, 0.60938, 0.71777], atol=1e-4)


def test_a_version_1_profile_keeps_its_meaning():
    predictor, h = Predictor(V4 / "registry"), np.multiply(H, 3)
    estimator = {"taps": [3, 2, 1], "pairs": "always", "edges": "cut", "time": "linear"}
    given = {"detector": "lmmse", "decoder": "min-sum-8", "dmrs_error": 0.1, "evm": 0.05}
    given |= {"symbols": 10, "dmrs_symbols": [2, 7], "overhead": 18, "spacing_khz": 15}
    given |= {"retransmissions": 1, "rv_sequence": [0, 3], "max_mcs": 20, "max_streams": 2}
    found = predictor.choose_group(h, 4, profile="stored")
    expected = predictor.choose_group(h, 4, **given, estimator=estimator | {"noise": "known"})
    assert (found.users, found.links.mcs) == (expected.users, [20, 20])
    np.testing.assert_array_equal(found.links.sinr_db, expected.links.sinr_db)


def test_so_do_its_keys_for_phones():
    h = np.array([[[4, -4j, 1, 0], [2, -2j, 0, 1]]])
    found = Predictor(V4 / "registry").choose_group(h, 4, streams=2, profile="phones")
    assert (found.users, found.rank, found.tpmi, found.cdm_groups) == ([0], [1], [4], 1)
    assert found.links.coded_bits[0] == 4 * (168 - 8) * found.links.modulation[0]


def test_a_version_2_decoder_keeps_its_waterfalls_and_its_floor():
    predictor, given = Predictor(V4 / "floored"), {"detector": "lmmse", "decoder": "stored"}
    found = predictor.predict_bler([[1]], 9, 24, noise_var_db=-3.2, **given)
    np.testing.assert_allclose(found.bler, 0.33, atol=0.03)
    assert predictor.predict_bler([[30]], 9, 24, **given).bler[0] == pytest.approx(0.02, abs=0.001)
    links = predictor.select_mcs([[3]], 24, target_bler=0.01, **given)
    assert links.mcs == [None]
    assert links.warnings == ("low_target: 0.01 is below the decoder's error floor, 0.02",)


def test_a_version_3_decoder_keeps_its_tail():
    predictor, given = Predictor(V6 / "registry"), {"detector": "lmmse", "decoder": "stored"}
    found = [
        predictor.predict_bler([[1]], 9, 24, noise_var_db=-db, **given).bler[0] for db in (4, 6)
    ]
    np.testing.assert_allclose(found, [0.03, 0.003], rtol=0.35)


def test_a_profiles_table_and_x_overhead():
    links = Predictor(V6 / "registry").predict_bler([[10]], 20, 24, profile="stored")
    assert (links.tb_size[0], links.coded_bits[0]) == (17424, 27648)


def test_a_profiles_detector_cases():
    ask, h = Predictor(V6 / "registry").predict_bler, np.eye(2)
    low, high = (ask(h, mcs, 4, profile="cases").model for mcs in (3, 12))
    assert "ml-" in low and "zf" in high


@pytest.mark.parametrize("overhead", [1, 12, 24, 30, 31, 60])
def test_a_profile_opens_with_any_overhead_beside_its_dmrs(tmp_path, overhead):
    (tmp_path / "profiles").mkdir()
    (tmp_path / "profiles/old.toml").write_text(
        f"format_version = 1\nsymbols = 14\ndmrs_symbols = [2, 11]\noverhead = {overhead}"
    )
    links = Predictor(tmp_path).predict_bler([[10]], 5, 1, profile="old")
    assert links.coded_bits[0] == 2 * (168 - (12 if overhead == 12 else 24))
