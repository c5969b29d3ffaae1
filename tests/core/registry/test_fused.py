"""The fused kernel against ONNX Runtime."""

import numpy as np
import onnxruntime
import pytest
from support.channels import rayleigh

from bmdr import Predictor
from bmdr.rates.catalog import BUNDLED
from bmdr.registry.fused import fuse
from bmdr.registry.network import Network

FILES = [
    "kbest32-compact/1/2446",
    "kbest32-compact/2/1-streams",
    "kbest32-compact/2/2446",
    "kbest32-compact-8/2/7-streams-dmrs",
    "kbest64-compact/2/3-streams",
    "lmmse-dmrs/1/each-stream",
]


def by_the_runtime(data, rows):
    session = onnxruntime.InferenceSession(data)
    [width], [outputs] = (
        ends[0].shape[1:] for ends in (session.get_inputs(), session.get_outputs())
    )
    inputs = fuse(data, width, outputs).example(rows + 16, width)[16:]
    return inputs, session.run(None, {"input": inputs})[0]


@pytest.mark.parametrize("rows", [1, 16, 37])
@pytest.mark.parametrize("file", FILES)
def test_every_layout_is_fused_and_gives_the_runtimes_outputs(file, rows):
    data = (BUNDLED / f"{file}.onnx").read_bytes()
    inputs, expected = by_the_runtime(data, rows)
    fused = fuse(data, inputs.shape[1], expected.shape[1])
    np.testing.assert_allclose(fused.run(inputs), expected, atol=1e-3 * np.abs(expected).max())
    assert fuse(data, 0, expected.shape[1]) is None
    assert fuse(data[:-100], inputs.shape[1], expected.shape[1]) is None


@pytest.mark.parametrize(
    ("file", "streams", "options"),
    [
        ("kbest32-compact/1/", 4, {}),
        ("kbest32-compact/2/", 4, {}),
        ("kbest32-compact/2/", 3, {"dmrs_error": 0.2}),
        ("kbest32-compact-8/2/", 8, {}),
        ("kbest64-compact/2/", 4, {"detector": "kbest64"}),
    ],
)
def test_integers_move_no_answer_by_more_than_rounding(monkeypatch, file, streams, options):
    h = rayleigh(100, 8, streams, 0) * 10 ** np.random.default_rng(0).uniform(
        0, 1.6, (100, 1, streams)
    )
    given = {"model": "bundled/" + file.rstrip("/").replace("/", "@"), "per_re": True, **options}
    bits = [2, 4, 6, 8, 4, 4, 6, 2][:streams]
    packed = Predictor().predict(h, bits, **given).per_re
    monkeypatch.setattr(Network, "fused", lambda *_: None)
    errors = np.abs(packed - Predictor().predict(h, bits, **given).per_re)
    assert 0 < errors.mean() < 1.5e-4
    assert errors.max() < 3e-3


def test_a_network_that_only_looks_like_ours_keeps_its_own_meaning():
    onnx = pytest.importorskip("onnx")
    model = onnx.load(BUNDLED / f"{FILES[2]}.onnx")
    last = [node for node in model.graph.node if node.op_type == "Gemm"][-1]
    last.attribute.append(onnx.helper.make_attribute("alpha", 2.0))
    inputs, expected = by_the_runtime(model.SerializeToString(), 5)
    found = Network("changed", model.SerializeToString()).run(inputs, expected.shape[1])
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)
