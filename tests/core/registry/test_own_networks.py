"""The contract of docs/networks.md."""

import re
from pathlib import Path

import numpy as np
import onnx.parser
import pytest
from support.channels import rayleigh
from support.registries import STRONG, publish_constant

from bmdr import Predictor, RegistryError

PAGE = Path(__file__).parents[3] / "docs/networks.md"
FIRST_TWO = "<int64[2] at = {0, 1}> { y = Gather<axis = 1>(x, at) %s }"


def network(text):
    header = '<ir_version: 8, opset_import: ["": 17]> g '
    return onnx.parser.parse_model(header + text).SerializeToString()


def constant(shape, values):
    """It gives these values for each row of this shape."""
    size = len(values)
    return network(f"""(float[n, {", ".join(map(str, shape))}] x) => (float[n, {size}] y)
        <float[1, {size}] c = {{{", ".join(map(str, values))}}}, int64[1] one = {{1}}>
        {{ rows = Shape<end = 1>(x) s = Concat<axis = 0>(rows, one) y = Expand(c, s) }}""")


def test_the_pages_example_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code, shown = re.findall(r"^```\w+\n(.*?)^```$", PAGE.read_text(), re.M | re.S)
    exec(code, {})
    assert capsys.readouterr().out.split() == shown.split()


@pytest.mark.parametrize("n", [1, 3, 5])
@pytest.mark.parametrize(
    ("layout", "dmrs"),
    [(None, None), ("flat", False), ("flat", True), ("graph", False), ("graph", True)],
)
def test_the_shapes_and_the_order_are_as_stated(tmp_path, n, layout, dmrs):
    p, e = n * (n - 1) // 2, 32 if dmrs else 24
    first = 13 * n + 7 * p + (3 * n + p) * (n > 4)
    width = {None: first, "flat": e * n + 5 * p, "graph": e * n + 6 * n * n}[layout]
    losses = np.linspace(0.1, 0.5, n)
    z = np.repeat(np.log2(2**losses - 1), 6 if layout else 1)
    listed = (("2" * n,), constant([-(-width // 16) * 16], z), None, layout, dmrs)
    publish_constant(tmp_path, 0, *listed)
    publish_constant(tmp_path, 0, *listed, order_invariant=False)
    gains, predictor = np.array([40, 30, 50, 35, 45][:n]), Predictor(tmp_path)
    for model, places in ("site@1", gains.argsort().argsort()), ("site@2", np.arange(n)[::-1]):
        found = predictor.predict(
            np.diag(gains), 2, "vendor", model=model, dmrs_error=0.1 * bool(dmrs)
        )
        np.testing.assert_allclose(found.bmdr, 1 - losses[places], atol=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "(float[n, 48] x) => (float[n, 2] y)" + FIRST_TWO % "",
        "(float[n, m] x) => (float[n, 2] z)" + FIRST_TWO % "z = Identity(y)",
        "(float[n, 48] x) => (float[n, 2] z, float[n, 2] output)"
        + FIRST_TWO % "z = Neg(y) output = Identity(y)",
        "(float[n, 48] x) => (float[n, 2] z)" + FIRST_TWO % "t = Transpose(y) z = Transpose(t)",
    ],
)
def test_names_and_further_outputs_do_not_matter(tmp_path, text):
    plain = "(float[n, 48] input) => (float[n, 2] output) <int64[2] at = {0, 1}>"
    for each in plain + "{ output = Gather<axis = 1>(input, at) }", text:
        publish_constant(tmp_path, onnx=network(each))
    h, predictor = rayleigh(20, 4, 2, 0), Predictor(tmp_path)
    first, second = (predictor.predict(h, 2, "vendor", model=f"site@{v}").bmdr for v in (1, 2))
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("ends", "more", "message"),
    [
        ("(float[1, 48] x) => (float[1, 2] y)", "", "batch size is fixed at 1"),
        ("(float[3, 48] x) => (float[3, 2] y)", "", "batch size is fixed at 3"),
        ("(float[n, 32] x) => (float[n, 2] y)", "", "Got: 48 Expected: 32"),
        ("(float[n, 48] x, float[n] w) => (float[n, 2] y)", "", "needs one input"),
        ("(float[n, 48] x) => (float[n, 2] y, float[n, 2] z)", "z = Neg(y)", "named output"),
        ("(float16[n, 48] x) => (float16[n, 2] y)", "", r"data type.*tensor\(float16\)"),
        ("(float[n, 48] x) => (double[n, 2] z)", "z = Cast<to = 11>(y)", "float64.*not float32"),
        ("(float[n, 48] x) => (float[2, n] z)", "z = Transpose(y)", r"\[2, 3\], not.*\[3, 2\]"),
        ("(float[n, 48] x) => (float[1, 2] z)", "z = ReduceMax<axes = [0]>(y)", r"\[1, 2\], not"),
        ("(float[n, 48] x) => (seq(float[n, 2]) z)", "z = SequenceConstruct(y)", "no tensor"),
        ("(float[n, 48] x) => (float[n, 2] z)", "d = Sub(y, y) z = Div(d, d)", "not finite"),
        ("(float[n, 48] x) => (float[n, 2] z)", "z = Unheard(y)", "Unheard"),
    ],
)
def test_a_file_that_breaks_the_contract_is_told_why(tmp_path, ends, more, message):
    publish_constant(tmp_path, onnx=network(ends + FIRST_TWO % more))
    predictor = Predictor(tmp_path)
    assert predictor.list_models()[0].backend == "onnxruntime"
    with pytest.raises(RegistryError, match=rf"site/1/net\.onnx.*{message}"):
        predictor.predict([STRONG] * 3, 2, "vendor")


def test_the_warm_up_finds_a_network_that_works_for_one_row_alone(tmp_path):
    text = "(float[n, 48] x) => (float[1, 2] z)" + FIRST_TWO % "z = ReduceMax<axes = [0]>(y)"
    publish_constant(tmp_path, onnx=network(text))
    with pytest.raises(RegistryError, match=r"site/1/net\.onnx"):
        Predictor(tmp_path).warm_up()


@pytest.mark.parametrize("value", [-3e38, 3e38])
@pytest.mark.parametrize(
    ("shape", "width", "listed"),
    [
        ([48], 2, {}),
        ([64], 12, {"layout": "flat"}),
        ([1, 4, 4], 1, {"stream": 1, "family": "cnn"}),
    ],
)
def test_extreme_outputs_give_answers_within_range(tmp_path, value, shape, width, listed):
    publish_constant(tmp_path, onnx=constant(shape, [value] * width), **listed)
    h, predictor = rayleigh(40, 4, 2, 0), Predictor(tmp_path)
    link = predictor.select_mcs(h, 40, detector="vendor")
    for found in predictor.predict(h, 2, "vendor").bmdr, link.bmdr, link.bler:
        assert ((found >= 0) & (found <= 1)).all()
