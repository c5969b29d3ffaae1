"""Only our own exports are fused, and every file answers as ONNX Runtime would."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import helper, numpy_helper
from support.channels import rayleigh
from support.registries import publish_constant

from bmdr import InvalidArgumentError, Predictor, RegistryError
from bmdr.rates.families.stored import form_of
from bmdr.registry.exported import Form, write
from bmdr.registry.fused import fuse
from bmdr.registry.manifest import NetworkEntry, read_manifest
from bmdr.registry.network import BUNDLED, Network
from bmdr.registry.onnx_outline import read_halves
from bmdr.registry.publishing import NewNetwork, publish

STORED = Path(__file__).parents[2] / "stored"
FILES = {
    f"{STORED}/v1/registry/stored-compact/1/3-streams": Form(64, 3),
    "kbest32-compact/3/1-streams": Form(32, 6, 24),
    "kbest32-compact/3/2446": Form(192, 24, 24),
    "kbest32-compact-8/2/7-streams-dmrs": Form(528, 42, 32),
    "kbest64-compact/2/3-streams": Form(96, 18),
    "lmmse-dmrs/1/each-stream": Form(16, 6),
}


@pytest.fixture(scope="module", autouse=True)
def unfused(predictor):
    """While these two live, other predictors share their bundled networks."""
    return Predictor(fuse=False)


def channel(res, streams):
    gains = 10 ** np.random.default_rng(0).uniform(0, 1.6, (res, 1, streams))
    return rayleigh(res, 8, streams, 0) * gains


def by_the_runtime(data, inputs):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    session = onnxruntime.InferenceSession(data, options)
    return session.run(["output"], {session.get_inputs()[0].name: inputs})[0]


class Case:
    """A small random network of ours, and its place in a manifest."""

    def __init__(self, rng, layout):
        self.layout, self.streams = layout, int(rng.integers(1, 6))
        self.dmrs = layout == "linear" or (layout and bool(rng.integers(2)))
        self.form = form = form_of(self.entry())
        widths = rng.integers(1, 20, rng.integers(1, 4)).tolist()
        sizes, places = pairwise([form.inputs, *widths, form.outputs]), False
        if layout == "graph":
            state, places = widths[0], rng.integers(2)
            rounds = [size for m in widths[1:] for size in [(state, m), (state + 6 * m, state)]]
            sizes = [(form.each, state), *rounds, (state, state), (state, 6)]
        self.tensors = []
        for taken, made in sizes:
            own = [(self.streams, taken, made), (self.streams, 1, made)]
            shapes = own if places else [(made, taken), (made,)]
            self.tensors += [rng.normal(0, taken**-0.5, shape) for shape in shapes]
        self.tensors[-1] -= 3

    def entry(self):
        listed = {"configurations": ["4" * self.streams], "layout": self.layout, "dmrs": self.dmrs}
        return NetworkEntry(file="x", sha256="0" * 64, **listed)

    def publish(self, folder, data):
        linear = {"max_streams": self.streams} if self.layout == "linear" else {}
        listed = (("4" if linear else "4" * self.streams,), data, None, self.layout, self.dmrs)
        self.id = f"site@{publish_constant(folder, 0, *listed, detector='zf', **linear).version}"

    def answer(self, predictor):
        given = {"model": self.id, "per_re": True, "dmrs_error": 0.1 * bool(self.dmrs)}
        return predictor.predict(channel(37, self.streams), 4, "zf", **given).per_re


def cases(count, seed):
    rng = np.random.default_rng(seed)
    return rng, [Case(rng, [None, "flat", "graph", "graph", "linear"][i % 5]) for i in range(count)]


def pick(rng, items):
    return items[rng.integers(len(items))]


def nodes(model, *kinds):
    return [node for node in model.graph.node if node.op_type in kinds]


def append(model, kind, *constants):
    names = [f"extra{len(model.graph.initializer) + i}" for i in range(len(constants))]
    model.graph.initializer.extend(map(numpy_helper.from_array, constants, names))
    model.graph.node[-1].output[0] = "before"
    model.graph.node.append(helper.make_node(kind, ["before", *names], ["output"]))


def add_to_output(model, rng):
    append(model, "Add", np.float32(pick(rng, [0.04, 1e-4])))


def scale_output(model, rng):
    append(model, "Mul", np.float32(1.001))


def change_operator(model, rng):
    node = pick(rng, nodes(model, "Sigmoid", "HardSwish", "Mul"))
    node.op_type = "Add" if node.op_type == "Mul" else pick(rng, ["HardSigmoid", "Tanh", "Relu"])


def change_attribute(model, rng):
    if found := nodes(model, "Gemm"):
        scaling = helper.make_attribute(pick(rng, ["alpha", "beta"]), 1.001)
        pick(rng, found).attribute.append(scaling)
    else:
        change_operator(model, rng)


def rewire(model, rng):
    node = pick(rng, nodes(model, "Mul", "Concat") or nodes(model, "Add"))
    node.input[:] = [node.input[1]] * 2 if node.op_type == "Mul" else node.input[::-1]


def drop_bias(model, rng):
    if found := nodes(model, "Gemm"):
        pick(rng, found).input.pop()
    else:
        nodes(model, "Add")[-1].op_type = "Sub"


def shift_slice(model, rng):
    if not (found := nodes(model, "Slice")):
        return add_to_output(model, rng)
    for tensor in model.graph.initializer:
        if tensor.name in found[1].input[1:3]:
            tensor.raw_data = (numpy_helper.to_array(tensor) + 1).tobytes()


def widen_weights(model, rng):
    tensor = pick(rng, [t for t in model.graph.initializer if t.data_type == 10])
    values = numpy_helper.to_array(tensor).astype(np.float32) * np.float32(1.0003)
    tensor.CopyFrom(numpy_helper.from_array(values, tensor.name))


def reorder_weights(model, rng):
    model.graph.initializer.reverse()


def add_output(model, rng):
    first = nodes(model, "Gemm", "MatMul")[0].output[0]
    model.graph.output.insert(0, helper.make_tensor_value_info(first, 1, None))


def rename_input(model, rng):
    model.graph.input[0].name = "features"
    for node in model.graph.node:
        node.input[:] = ["features" if name == "input" else name for name in node.input]


def change_opset(model, rng):
    model.opset_import[0].version = 18


EDITS = [
    *(add_to_output, scale_output, change_operator, change_attribute, rewire, drop_bias),
    *(shift_slice, widen_weights, reorder_weights, add_output, rename_input, change_opset),
]


def backend_of(predictor, name):
    return next(model.backend for model in predictor.list_models() if model.id == name)


def backends(predictor, found):
    return {backend_of(predictor, case.id) for case in found}


def test_random_networks_of_ours_are_fused_and_agree(tmp_path):
    _, found = cases(30, 0)
    for case in found:
        onnx.checker.check_model(data := write(case.form, case.tensors), full_check=True)
        case.publish(tmp_path, data)
    on, off = Predictor(tmp_path), Predictor(tmp_path, fuse=False)
    assert backends(on, found) == {"fused"}
    for case in found:
        assert 0 < np.abs(case.answer(on) - case.answer(off)).max() < 5e-4


def test_any_edit_gets_exactly_the_runtimes_answer(tmp_path):
    rng, found = cases(5 * len(EDITS), 1)
    for number, case in enumerate(found):
        model = onnx.load_from_string(write(case.form, case.tensors))
        EDITS[number % len(EDITS)](model, rng)
        case.publish(tmp_path, data := model.SerializeToString())
        inputs = rng.random((5, case.form.inputs), np.float32)
        outputs = Network("edited", data, case.form).run(inputs, case.form.outputs)
        np.testing.assert_array_equal(outputs, by_the_runtime(data, inputs))
    on, off = Predictor(tmp_path), Predictor(tmp_path, fuse=False)
    assert backends(on, found) == {"onnxruntime"}
    for case in found:
        np.testing.assert_array_equal(case.answer(on), case.answer(off))


def test_a_changed_byte_is_a_weights_or_ends_fusion():
    rng, found = cases(5, 2)
    for case in found:
        data = write(case.form, case.tensors)
        weights = [t.tobytes() for t in read_halves(data)]
        for place in rng.integers(len(data), size=100):
            changed = bytearray(data)
            changed[place] ^= 1 << rng.integers(8)
            if fuse(bytes(changed), case.form):
                assert any(0 <= place - data.index(w) < len(w) for w in weights)
        assert fuse(data[:-1], case.form) is fuse(data + data, case.form) is None


def test_odd_weights_agree_or_are_not_fused(tmp_path):
    rng, found = cases(60, 3)
    for number, case in enumerate(found):
        tensor = pick(rng, case.tensors)
        if number % 3 == 0:
            tensor.flat[rng.integers(tensor.size)] = pick(rng, [-60, 60, 1000, 65504])
        for each in [tensor] if number % 3 == 1 else case.tensors if number % 3 == 2 else []:
            each *= pick(rng, [0, 1e-7, 1e-3, 3, 10, 1000])
        case.publish(tmp_path, write(case.form, case.tensors))
    on, off = Predictor(tmp_path), Predictor(tmp_path, fuse=False)
    assert backends(on, found) == {"fused", "onnxruntime"}
    for case in found:
        errors = np.abs(case.answer(on) - case.answer(off))
        assert (errors.mean() < 2e-4, errors.max() < 5e-3) == (True, True)


@pytest.mark.parametrize("where", ["everywhere", "for weak streams"])
def test_weights_that_magnify_rounding_are_not_fused(where):
    form, data = FILES["kbest64-compact/2/3-streams"], BUNDLED / "kbest64-compact/2/3-streams.onnx"
    tensors = [t.astype(float) for t in read_halves(data.read_bytes())]
    if where == "everywhere":
        tensors[-2] = np.sign(tensors[-2]) * 60
    else:
        tensors[0] -= 12  # Its units are active only where features are negative.
    assert fuse(write(form, tensors), form)
    assert Network("steep", write(form, tensors), form).packed is None


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_weights_that_are_not_finite_are_an_error(tmp_path, value):
    for case in cases(5, 4)[1]:
        case.tensors[-1].flat[0] = value
        case.publish(tmp_path, write(case.form, case.tensors))
        with pytest.raises(RegistryError, match=r"net\.onnx.* not finite"):
            case.answer(Predictor(tmp_path))


def test_a_network_of_another_layout_is_not_fused(tmp_path):
    """Two streams with ``dmrs`` take 80 inputs when flat, as a graph does without."""
    rng, expected = np.random.default_rng(0), {}
    dense = [rng.normal(-0.1, 0.2, shape) for shape in [(16, 80), (16,), (12, 16), (12,)]]
    graph = (BUNDLED / "kbest32-compact/3/2-streams.onnx").read_bytes()
    for data, own in (write(Form(80, 12), dense), "flat"), (graph, "graph"):
        for layout in "flat", "graph":
            entry = publish_constant(tmp_path, 0, ("44",), data, None, layout, layout == "flat")
            expected[f"site@{entry.version}"] = layout, "fused" if layout == own else "onnxruntime"
    on, off = Predictor(tmp_path), Predictor(tmp_path, fuse=False)
    for model, (layout, backend) in expected.items():
        given = {"model": model, "dmrs_error": 0.1 * (layout == "flat")}
        first, second = (p.predict(channel(20, 2), 4, "vendor", **given).bmdr for p in (on, off))
        assert backend_of(on, model) == backend
        np.testing.assert_allclose(first, second, atol=1e-3)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_bundled_and_stored_compact_network_is_fused(version):
    registry = Path(__file__).parents[2] / f"stored/v{version}/registry"
    by_family = {"compact": "fused", "cnn": "onnxruntime", "table": "table"}
    for model in Predictor(registry).list_models():
        assert model.backend == by_family[model.family]


def test_the_bundled_networks_pass_the_check_that_a_start_spares_them():
    checked = []
    for entry in read_manifest(BUNDLED).models:
        for listed in entry.networks if entry.family == "compact" else ():
            network = Network(listed.file, (BUNDLED / listed.file).read_bytes(), form_of(listed))
            checked.append(network.packed is not None)
    assert len(checked) > 60 and all(checked)


def test_a_model_with_one_edited_network_is_mixed(tmp_path):
    data = (BUNDLED / "kbest32-compact/3/2-streams.onnx").read_bytes()
    add_to_output(model := onnx.load_from_string(data), np.random.default_rng(0))
    details = publish_constant(tmp_path, onnx=data, layout="graph").model_dump(
        exclude={"version", "networks"}
    )
    files = {("22",): data, ("24", "44"): model.SerializeToString()}
    networks = [NewNetwork(k[0], onnx, k, layout="graph") for k, onnx in files.items()]
    publish(tmp_path, details, networks)
    on, off = Predictor(tmp_path), Predictor(tmp_path, fuse=False)
    assert backend_of(on, "site@2") == "mixed"
    first, second = (p.select_mcs(channel(12, 2), 12, detector="vendor") for p in (on, off))
    np.testing.assert_array_equal(first.mcs, second.mcs)


@pytest.mark.parametrize("rows", [1, 16, 37])
@pytest.mark.parametrize("file", FILES, ids=lambda file: file.removeprefix(str(STORED)))
def test_every_layout_gives_the_runtimes_outputs(file, rows):
    data, form = (BUNDLED / f"{file}.onnx").read_bytes(), FILES[file]
    network = Network(file, data, form)
    inputs = network.packed.example(2 * rows + 256, form.inputs)[256::2]
    expected = by_the_runtime(data, inputs)
    found = network.run(inputs, form.outputs)
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


def test_threads_get_one_address():
    file = "kbest32-compact/3/2446"
    network = Network(file, (BUNDLED / f"{file}.onnx").read_bytes(), FILES[file])
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: network.address, range(8)))) == 1


@pytest.mark.parametrize(
    ("model", "streams", "options"),
    [
        ("kbest32-compact@3", 4, {}),
        ("kbest32-compact@3", 3, {"dmrs_error": 0.2}),
        ("kbest32-compact-8@2", 8, {}),
        ("kbest64-compact@2", 4, {"detector": "kbest64"}),
    ],
)
def test_integers_move_no_answer_by_more_than_rounding(predictor, unfused, model, streams, options):
    given = {"model": f"bundled/{model}", "per_re": True, **options}
    h, bits = channel(100, streams), [2, 4, 6, 8, 4, 4, 6, 2][:streams]
    errors = np.abs(
        np.subtract(*(p.predict(h, bits, **given).per_re for p in (predictor, unfused)))
    )
    assert 0 < errors.mean() < 1.5e-4
    assert errors.max() < 3e-3


@pytest.mark.parametrize("options", [{}, {"dmrs_error": 0.1}, {"correlation": 0.95}])
def test_decisions_are_the_same_without_fusion(predictor, unfused, options):
    h = rayleigh(24, 8, 6, 0) * 2
    on, off = (p.select_mcs(h[..., :4], 24, **options) for p in (predictor, unfused))
    np.testing.assert_array_equal(on.mcs, off.mcs)
    np.testing.assert_allclose(on.bler, off.bler, atol=2e-3)
    on, off = (p.choose_group(h, 24, **options) for p in (predictor, unfused))
    np.testing.assert_array_equal(on.users, off.users)


@pytest.mark.parametrize("value", [0, 1e-25, 1e15, np.nan, np.inf])
def test_odd_channels_are_treated_the_same_without_fusion(predictor, unfused, value):
    h = channel(20, 4).astype(np.complex64)
    h[3, :, 1] = value

    def outcome(ask, *given, **options):
        try:
            return ask(h, *given, **options).bmdr.tolist()
        except InvalidArgumentError as error:
            return str(error)

    for options in {}, {}, {}, {"skip_invalid": True}:  # The third goes by a routine.
        for name, given in ("predict", 4), ("select_mcs", 20):
            on, off = (outcome(getattr(p, name), given, **options) for p in (predictor, unfused))
            assert off == (on if isinstance(on, str) else pytest.approx(on, abs=1e-3))
