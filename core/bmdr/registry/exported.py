"""The compact networks' ONNX files, byte for byte. The numbered keys are onnx.proto's fields.

Training writes them with this, and serving fuses a file only if this writes it again. So a change
to what it writes would send every stored network to ONNX Runtime: add a new form beside these.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.layers import COUPLINGS
from bmdr.kernels.rates.statistics import STATISTICS
from bmdr.registry.onnx_outline import FLOAT, FLOAT16, INT64, INTEGER, INTEGERS, encode


class Form(NamedTuple):
    """The widths of a row, in and out; and in the graph layout, of ``each`` stream's features."""

    inputs: int
    outputs: int
    each: int = 0


def write(form: Form, tensors: list[NDArray[np.float16]]) -> bytes:
    """From each layer's weights and biases. ValueError or IndexError if they do not fit."""
    size, each, widths = form.outputs // STATISTICS, form.each, [b.shape[-1] for b in tensors[1::2]]
    places = (size,) if each and tensors[0].ndim == 3 else ()
    g, x, width = _Graph(list(tensors), places), "input", widths[0]
    if not each:
        for taken, made in pairwise([form.inputs, *widths[:-1]]):
            x = g.activate(g.layer(x, taken, made))
        g.layer(x, widths[-2], form.outputs)
    else:
        couplings = g.columns(size * each, COUPLINGS * size**2, COUPLINGS * size, size)
        x = g.activate(g.layer(g.turn(g.columns(0, size * each, *places, each)), each, width))
        for message in widths[1:-2:2]:
            sent = g.layer(x, width, message)
            sent = g.turn(sent) if places else g.reshape(sent, size, message)
            incoming = g.reshape(g.node("MatMul", couplings, sent), *places, COUPLINGS * message)
            both = g.node("Concat", x, g.turn(incoming), axis=1 + len(places))
            x = g.node("Add", x, g.activate(g.layer(both, width + COUPLINGS * message, width)))
        x = g.layer(g.activate(g.layer(x, width, width)), width, STATISTICS)
        g.reshape(g.turn(x), form.outputs)
    g.nodes[-1][2] = "output"
    graph: dict[int, Any] = {1: g.nodes, 2: "bmdr", 5: g.constants}
    for field, name, columns in (11, "input", form.inputs), (12, "output", form.outputs):
        graph[field] = {1: name, 2: {1: {1: FLOAT, 2: {1: [{2: "rows"}, {1: columns}]}}}}
    return encode({1: 8, 2: "bmdr", 7: graph, 8: {1: "", 2: 17}})  # IR version 8, opset 17.


class _Graph:
    """With ``places``, each stream has its own weights, and layers take [streams, rows, width]."""

    def __init__(self, tensors: list[NDArray[np.float16]], places: tuple[int, ...]) -> None:
        self.nodes: list[dict[int, Any]] = []
        self.constants: list[dict[int, Any]] = []
        self._tensors, self._places = tensors, places

    def node(self, kind: str, *inputs: str, **attributes: int | list[int]) -> str:
        output = inputs[0] + "f" if kind == "Cast" else f"x{len(self.nodes)}"
        listed = [
            {1: name, 3: x, 20: INTEGER} if isinstance(x, int) else {1: name, 8: x, 20: INTEGERS}
            for name, x in attributes.items()
        ]
        self.nodes.append({1: list(inputs), 2: output, 4: kind, 5: listed})
        return output

    def layer(self, x: str, taken: int, made: int) -> str:
        if not self._places:
            return self.node("Gemm", x, self._weights(made, taken), self._weights(made), transB=1)
        weights, biases = (self._weights(*self._places, rows, made) for rows in (taken, 1))
        return self.node("Add", self.node("MatMul", x, weights), biases)

    def activate(self, x: str) -> str:
        node = self.node
        return node("HardSwish", x) if self._places else node("Mul", x, node("Sigmoid", x))

    def turn(self, x: str) -> str:
        return self.node("Transpose", x, perm=[1, 0, 2]) if self._places else x

    def columns(self, first: int, count: int, *shape: int) -> str:
        ends = [self._constant("i", INT64, np.array([i], "<i8")) for i in (first, first + count, 1)]
        return self.reshape(self.node("Slice", "input", *ends), *shape)

    def reshape(self, x: str, *shape: int) -> str:
        return self.node("Reshape", x, self._constant("i", INT64, np.array([-1, *shape], "<i8")))

    def _weights(self, *shape: int) -> str:
        values = self._tensors.pop(0).astype("<f2").reshape(shape)
        return self.node("Cast", self._constant("w", FLOAT16, values), to=FLOAT)

    def _constant(self, letter: str, kind: int, values: NDArray[Any]) -> str:
        name = f"{letter}{len(self.constants)}"
        self.constants.append({1: list(values.shape), 2: kind, 8: name, 9: values.tobytes()})
        return name
