import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnx
import pytest
from support.registries import STRONG, constant_network, publish_constant

from bmdr import ModelNotFoundError, Predictor, RegistryError
from bmdr.registry.publishing import set_active


def answer(folder, modulation=2, detector="vendor", **options):
    result = Predictor(folder).predict(STRONG, modulation, detector, **options)
    return round(float(result.bmdr[0]), 3), result.model


def edit_manifest(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


def test_the_newest_version_answers_and_earlier_ones_stay(tmp_path):
    publish_constant(tmp_path, 0.25, ("22", "44"))
    publish_constant(tmp_path, 0.75)
    assert answer(tmp_path) == (0.75, "site@2")
    assert answer(tmp_path, model="site@1") == (0.25, "site@1")
    assert answer(tmp_path, modulation=4) == (0.25, "site@1")
    with pytest.raises(ModelNotFoundError, match=r"model='site@3'.*site@2.*site@1"):
        answer(tmp_path, model="site@3")


def test_rollback_and_restore(tmp_path):
    publish_constant(tmp_path, 0.25)
    publish_constant(tmp_path, 0.75)
    set_active(tmp_path, "site", False)
    assert answer(tmp_path) == (0.25, "site@1")
    assert answer(tmp_path, model="site@2") == (0.75, "site@2")
    set_active(tmp_path, "site@2", True)
    assert answer(tmp_path) == (0.75, "site@2")
    with pytest.raises(RegistryError, match=r"no 'other' to roll back; it has site@1, site@2"):
        set_active(tmp_path, "other", False)


def test_rollback_gets_past_a_damaged_version(tmp_path):
    publish_constant(tmp_path, 0.25)
    (tmp_path / publish_constant(tmp_path, 0.75).networks[0].file).write_bytes(b"half")
    with pytest.raises(RegistryError, match=r"site/2/net\.onnx.*checksum"):
        Predictor(tmp_path)
    set_active(tmp_path, "site", False)
    assert answer(tmp_path) == (0.25, "site@1")


def test_a_registry_hides_bundled_models_only_where_it_covers(tmp_path):
    publish_constant(tmp_path, 0.25, detector="kbest32")
    assert answer(tmp_path, detector="kbest32") == (0.25, "site@1")
    assert answer(tmp_path, 4, "kbest32")[1] == "bundled/kbest32-compact@3"
    assert answer(tmp_path, 2, "kbest32", model="bundled/kbest32-compact")[0] == pytest.approx(
        1, abs=0.002
    )


def stating(mae):
    return {"error": {"mae": mae, "p99": 0.1, "rows": 1, "samples": 1}}


def test_between_names_the_lowest_stated_error_wins(tmp_path):
    for name, mae in ("a", 0.05), ("m", 0.01), ("z", 0.03):
        publish_constant(tmp_path, name=name, **stating(mae))
    assert answer(tmp_path)[1] == "m@1"


def test_only_a_names_newest_version_competes(tmp_path, predictor):
    for name, mae in ("site", 0.01), ("site", 0.05), ("other", 0.03):
        publish_constant(tmp_path, name=name, **stating(mae))
    assert answer(tmp_path)[1] == "other@1"
    assert predictor.predict(np.eye(4), 2).model == "bundled/kbest32-compact@3"


def test_a_registry_hides_only_its_own_family_whatever_its_error(tmp_path):
    def chosen(**options):
        return Predictor(tmp_path).predict(30 * np.eye(4), 2, **options).model

    publish_constant(tmp_path, 0.5, ("2222",), detector="kbest32", **stating(0.9))
    assert (chosen(), chosen(family="compact")) == ("bundled/kbest32-cnn@1", "site@1")


def test_a_table_comes_before_any_network(tmp_path):
    publish_constant(tmp_path, detector="lmmse", **stating(0.0001))
    assert answer(tmp_path, detector="lmmse")[1] == "bundled/lmmse-table@1"


def test_order_matters_unless_the_detector_ignores_it(tmp_path):
    publish_constant(tmp_path, 0.25, ("24",), order_invariant=False)
    assert answer(tmp_path, [2, 4])[0] == 0.25
    with pytest.raises(ModelNotFoundError, match=r"\(16qam, qpsk\)"):
        answer(tmp_path, [4, 2])


@pytest.mark.parametrize(
    ("streams", "options", "message"),
    [
        (2, {"detector": "kbest16"}, "no model for 'kbest16'.*kbest32.*lmmse.*bmdr train"),
        (9, {}, "covers 9 streams.*kbest32-compact@3.*bmdr train"),
        (5, {"detector": "kbest64"}, "'kbest64' covers 5 streams.*1/2/3/4 streams"),
        (3, {"family": "cnn"}, "family='cnn' covers 3 streams"),
        (2, {"detector": "kbest64", "model": "bundled/kbest32-compact@3"}, "detector 'kbest64'"),
    ],
)
def test_an_uncovered_request_is_told_what_exists(backend, streams, options, message):
    with pytest.raises(ModelNotFoundError, match=message):
        backend.predict(np.eye(streams), 2, **options)


@pytest.mark.parametrize("escape", ["relative", "absolute", "link"])
def test_manifest_paths_cannot_leave_the_registry(tmp_path, escape):
    folder, outside = tmp_path / "registry", tmp_path / "outside.onnx"
    inside = folder / publish_constant(folder).networks[0].file
    inside.rename(outside)
    inside.symlink_to(outside)
    file = {"relative": "../outside.onnx", "absolute": str(outside), "link": "site/1/net.onnx"}
    edit_manifest(folder, lambda m: m["models"][0]["networks"][0].update(file=file[escape]))
    with pytest.raises(RegistryError, match="inside the registry"):
        Predictor(folder)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.update(format_version=3), "format version 3.*upgrade"),
        (lambda m: m.pop("format_version"), "format_version"),
        (lambda m: m["models"][0].update(feature_version=9), "feature version 9.*upgrade"),
        (lambda m: m["models"][0].update(detector="a\nb"), r"models\[0\].detector"),
        (lambda m: m["models"][0].update(snr_range_db={}), "range for qpsk"),
        (lambda m: m["models"].append(m["models"][0]), "same name and version"),
        (lambda m: m["models"][0]["networks"][0].update(file="gone.onnx"), "is missing"),
    ],
)
def test_a_bad_manifest_is_refused_with_its_cause(tmp_path, change, message):
    publish_constant(tmp_path)
    edit_manifest(tmp_path, change)
    with pytest.raises(RegistryError, match=message):
        Predictor(tmp_path)


@pytest.mark.parametrize(
    "onnx", [b"not onnx", constant_network(np.nan), constant_network(0, width=5)]
)
def test_warm_up_finds_a_network_that_does_not_work(tmp_path, onnx):
    publish_constant(tmp_path, onnx=onnx)
    with pytest.raises(RegistryError, match=r"site/1/net\.onnx"):
        Predictor(tmp_path).warm_up()


def test_a_missing_folder_is_refused(tmp_path):
    with pytest.raises(RegistryError, match="is not a folder"):
        Predictor(tmp_path / "absent")


def test_concurrent_publishers_lose_nothing(tmp_path):
    with ThreadPoolExecutor(6) as pool:
        versions = list(pool.map(lambda i: publish_constant(tmp_path, i / 10).version, range(1, 7)))
    for i, version in enumerate(versions, start=1):
        assert answer(tmp_path, model=f"site@{version}")[0] == i / 10


def test_a_publisher_that_dies_leaves_the_registry_as_it_was(tmp_path, monkeypatch):
    publish_constant(tmp_path, 0.25)
    with monkeypatch.context() as patch:
        patch.setattr("bmdr.registry.publishing.Manifest", lambda **_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            publish_constant(tmp_path, 0.5)
    assert answer(tmp_path) == (0.25, "site@1")
    publish_constant(tmp_path, 0.75)
    assert answer(tmp_path) == (0.75, "site@3")  # No stored network is written over.


def test_onnx_runtimes_telemetry_is_off(tmp_path):
    """With it on, ONNX Runtime stores a device identifier under the home folder."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("ORT_", "XDG_"))}
    code = (
        "import os, bmdr; bmdr.Predictor().predict([[1]], 2); os.environ['ORT_DISABLE_TELEMETRY']"
    )
    subprocess.run(
        [sys.executable, "-c", code], env=environment | {"HOME": str(tmp_path)}, check=True
    )
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("damage", ["folder gone", "checksum", "does not run"])
def test_a_version_that_cannot_be_loaded_is_not_restored(cli, tmp_path, damage):
    publish_constant(tmp_path, 0.25)
    data = constant_network(float("nan")) if damage == "does not run" else None
    file = tmp_path / publish_constant(tmp_path, 0.75, onnx=data).networks[0].file
    assert cli("models", "--models", tmp_path, "--rollback", "site")[0] == 0
    if damage == "folder gone":
        shutil.rmtree(file.parent)
    elif damage == "checksum":
        file.write_bytes(b"half")
    before = (tmp_path / "manifest.json").read_bytes()
    status, _, errors = cli("models", "--models", tmp_path, "--restore", "site@2")
    assert (status, "restored" in errors, "site/2" in errors) == (2, False, True)
    assert (tmp_path / "manifest.json").read_bytes() == before
    Predictor(tmp_path).warm_up()


@pytest.mark.parametrize("where", ["initializer", "constant", "branch", "nowhere"])
def test_weights_outside_the_checksum_are_refused(tmp_path, where):
    model = onnx.load_from_string(constant_network(0.0))
    model.doc_string = "trained at this location"
    weights = onnx.TensorProto(name="extra", data_type=1, dims=[1], data_location=1)
    weights.external_data.add(key="location", value="weights.bin")
    constant = onnx.helper.make_node("Constant", [], ["c"], value=weights)
    if where == "initializer":
        model.graph.initializer.append(weights)
    elif where == "constant":
        model.graph.node.append(constant)
    elif where == "branch":
        branch = onnx.helper.make_graph([constant], "branch", [], [])
        model.graph.node.append(onnx.helper.make_node("If", ["c"], ["d"], then_branch=branch))
    publish_constant(tmp_path, onnx=model.SerializeToString())
    if where == "nowhere":
        assert Predictor(tmp_path).predict(STRONG, 2, "vendor").model == "site@1"
    else:
        with pytest.raises(RegistryError, match="keeps weights in another file"):
            Predictor(tmp_path)
