from pathlib import Path

import pytest
from support.recipes import write_recipe

from bmdr import InvalidArgumentError
from bmdr_training.recipe import load_recipe

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_recipes_are_read_as_editors_save_them(tmp_path, encoding):
    path = write_recipe(tmp_path)
    expected, text = load_recipe(path)
    path.write_bytes(("# Télécom\n" + text).replace("\n", "\r\n").encode(encoding))
    assert load_recipe(path)[0] == expected


@pytest.mark.parametrize("path", sorted((ROOT / "recipes").rglob("*.toml")), ids=lambda p: p.stem)
def test_committed_recipes_load(path):
    assert load_recipe(path)[0].name == path.stem


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": None}, "format_version must be"),
        ({"format_version": 4}, "upgrade bmdr"),
        ({"name": '"../up"'}, "name: use up to 64"),
        ({"name": "small"}, "line 2"),
        ({"labels": "{ sampels = 5 }"}, "labels.sampels: unknown key"),
        ({"labels": "{ count = 2 }"}, "labels.count: too few"),
        ({"labels": "{ count = { 3 = 100 } }"}, "labels.count: give one number"),
        ({"channels": None}, "channels: missing"),
        ({"channels": '{ kind = "uma", antennas = 1 }'}, "2 streams need as many antennas"),
        ({"channels": '{ kind = "rayleigh", drops = 99 }'}, "does not take drops"),
        ({"channels": '{ kind = "file", path = "absent.npy" }'}, "absent.npy': No such file"),
        ({"power": "{ snr_db = [9, 0] }"}, "lower end first"),
        ({"power": "{ snr_db = { qpsk = [0, 9] } }"}, "no range for 16qam"),
        ({"configurations": "{ modulations = [16] }"}, "16-QAM pass 4"),
        ({"fit": "{ augment = false }"}, "only applies to family 'cnn'"),
        ({"detector": '{ name = "mine" }'}, "import_path"),
        ({"detector": '{ name = "mine", import_path = "absent:x" }'}, "cannot load 'absent:x'"),
        (
            {"detector": '{ name = "mine", import_path = "own_detector:flipped" }'},
            "sign is flipped",
        ),
        ({"detector": '{ name = "kbest32", import_path = "own_detector:flipped" }'}, "of its own"),
    ],
)
def test_a_bad_recipe_gets_one_clear_line(cli, tmp_path, change, message):
    status, _, errors = cli("train", write_recipe(tmp_path, **change), "--out", tmp_path / "models")
    assert status == 2
    assert message in errors
    assert errors.count("\n") == 1


def with_path(path):
    return {"detector": f'{{ name = "mine", import_path = "{path}" }}'}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"labels": "{ count = 1e4 }"},
            "labels.count: should be a whole number; write 10000 without a point or an exponent",
        ),
        (
            {"power": "{ snr_db = [9, 0] }"},
            "power[0].snr_db: give the lower end first, not [9.0, 0.0]",
        ),
        ({"labels": "{ sampels = 5 }"}, "labels.sampels: unknown key (did you mean 'samples'?)"),
        (
            {"channels": '{ kinds = "uma" }'},
            "channels[0].kinds: unknown key (did you mean 'kind'?)",
        ),
        ({"name": None, "Name": '"x"'}, "Name: unknown key (did you mean 'name'?)"),
        (
            {"fit": "{ teacher = { step = 5 } }"},
            "fit.teacher.step: unknown key (did you mean 'steps'?)",
        ),
        ({"labels": "{ steps = 5 }"}, "labels.steps: unknown key (it belongs in 'fit')"),
        ({"fit": "{ seed = 5 }"}, "fit.seed: unknown key (it belongs at the top)"),
        ({"zzz": 1}, "zzz: unknown key"),
        *(
            (
                with_path(given),
                "detector.import_path: write the module, a colon and the attribute, "
                f"as in {meant!r}, not {given!r}",
            )
            for given, meant in [
                ("lab.sic.detect", "lab.sic:detect"),
                ("sic.py", "my_module:detect"),
                ("lab/sic.py:detect", "my_module:detect"),
            ]
        ),
    ],
)
def test_a_slip_is_reported_once_with_its_remedy(tmp_path, change, message):
    path = write_recipe(tmp_path, **change)
    with pytest.raises(InvalidArgumentError) as caught:
        load_recipe(path)
    assert str(caught.value) == f"recipe {str(path)!r}: {message}"
