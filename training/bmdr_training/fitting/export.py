"""From a torch network to a self-contained ONNX file, checked in ONNX Runtime."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import onnx
import torch
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper
from torch import nn

from bmdr.errors import BmdrError
from bmdr.kernels.rates.features.streams import stream_width
from bmdr.kernels.rates.layers import COUPLINGS
from bmdr.kernels.rates.statistics import STATISTICS
from bmdr.registry.network import INPUT_NAME, OUTPUT_NAME, Network
from bmdr_training.fitting.examples import Kind
from bmdr_training.fitting.networks import FlatNet, GraphNet, OrderedNet, Placewise, Round

_OPSET = 17
_IR_VERSION = 8
_TOLERANCE = 1e-3
_PLAIN: dict[type, str] = {nn.ReLU: "Relu", nn.Hardswish: "HardSwish", nn.Flatten: "Flatten"}


@torch.no_grad()
def export(net: nn.Sequential, examples: torch.Tensor) -> bytes:
    """The network as ONNX, once it has matched torch on ``examples``."""
    examples, graph = _rounded(net, examples), _Graph()
    graph.extend(net)
    return _checked(graph, examples, net(examples))


@torch.no_grad()
def export_compact(
    net: FlatNet | GraphNet | OrderedNet, examples: torch.Tensor, kind: Kind
) -> bytes:
    """The same for a network of feature version 2, which from then on serves ``kind`` alone."""
    each, graph = stream_width(kind.dmrs), _Graph()
    if isinstance(net, OrderedNet):
        net.fold()
    else:
        net.first.fold(net.first.in_features if isinstance(net, FlatNet) else each)
    examples = _rounded(net, examples)
    if isinstance(net, FlatNet):
        graph.extend([net.first, *net.rest])
        return _checked(graph, examples, net(examples, kind).flatten(1))
    size, own = kind.streams, kind.streams * each
    couplings = graph.columns(own, own + COUPLINGS * size**2, COUPLINGS * size, size)
    if isinstance(net, OrderedNet):
        graph.columns(0, own, size, each)
        _add_ordered(graph, net, couplings, size)
    else:
        graph.columns(0, own, each)
        _add_shared(graph, net, couplings, size)
    return _checked(graph, examples, net(examples, kind).flatten(1))


def _add_shared(graph: "_Graph", net: GraphNet, couplings: str, size: int) -> None:
    state = graph.extend([net.first, nn.SiLU()])
    for layer in net.rounds:
        assert isinstance(layer, Round)
        sent = graph.reshape(graph.extend([layer.send]), size, layer.send.out_features)
        incoming = graph.node("MatMul", [couplings, sent])
        incoming = graph.reshape(incoming, COUPLINGS * layer.send.out_features)
        graph.node("Concat", [state, incoming], axis=1)
        state = graph.node("Add", [state, graph.extend([layer.update, nn.SiLU()])])
    graph.reshape(graph.extend(net.last), size * STATISTICS)


def _add_ordered(graph: "_Graph", net: OrderedNet, couplings: str, size: int) -> None:
    """Its layers take [streams, rows, width], and the couplings [rows, streams, width]."""
    graph.swap_axes()
    state = graph.extend([net.first, nn.Hardswish()])
    for send, update in zip(net.sends, net.updates, strict=True):
        assert isinstance(send, Placewise)
        graph.extend([send])
        incoming = graph.node("MatMul", [couplings, graph.swap_axes()])
        graph.reshape(incoming, size, COUPLINGS * send.weight.shape[1])
        graph.node("Concat", [state, graph.swap_axes()], axis=2)
        state = graph.node("Add", [state, graph.extend([update, nn.Hardswish()])])
    graph.extend([net.last, nn.Hardswish(), net.head])
    graph.reshape(graph.swap_axes(), size * STATISTICS)


def _rounded(net: nn.Module, examples: torch.Tensor) -> torch.Tensor:
    """Round the weights to float16, which halves the file, and bring everything to the CPU.

    ONNX Runtime widens them again as it loads, so the arithmetic is float32.
    """
    for parameter in net.cpu().parameters():
        parameter.copy_(parameter.half())
    return examples.float().cpu()


def _checked(graph: "_Graph", examples: torch.Tensor, outputs: torch.Tensor) -> bytes:
    expected = outputs.numpy()
    if not np.isfinite(expected).all():
        raise BmdrError("fit: training diverged; lower fit.learning_rate")
    graph.nodes[-1].output[0] = OUTPUT_NAME
    ends = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, ["rows", *shape[1:]])]
        for name, shape in ((INPUT_NAME, examples.shape), (OUTPUT_NAME, expected.shape))
    ]
    model = helper.make_model(
        helper.make_graph(graph.nodes, "bmdr", ends[0], ends[1], graph.weights),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="bmdr",
    )
    onnx.checker.check_model(model)
    data: bytes = model.SerializeToString()
    found = Network("the export", data).in_runtime(examples.numpy(), expected.shape[1])
    if not np.allclose(found, expected, _TOLERANCE, _TOLERANCE):
        raise BmdrError(f"the export differs from torch by {np.abs(found - expected).max():.2g}")
    return data


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.weights: list[TensorProto] = []
        self._last = INPUT_NAME

    def extend(self, layers: Iterable[nn.Module]) -> str:
        """Apply the layers to the last node's output."""
        for layer in layers:
            self._append(layer)
        return self._last

    def columns(self, first: int, last: int, *shape: int) -> str:
        """Some columns of the input, as items of this shape."""
        ends = [self._integers([value]) for value in (first, last, 1)]
        return self.reshape(self.node("Slice", [INPUT_NAME, *ends]), *shape)

    def reshape(self, name: str, *shape: int) -> str:
        return self.node("Reshape", [name, self._integers([-1, *shape])])

    def swap_axes(self) -> str:
        """The first two of the last node's three."""
        return self.node("Transpose", [self._last], perm=[1, 0, 2])

    def _integers(self, values: list[int]) -> str:
        self.weights.append(
            numpy_helper.from_array(np.array(values, np.int64), f"i{len(self.weights)}")
        )
        return self.weights[-1].name

    def _append(self, layer: nn.Module) -> None:
        x = self._last
        if isinstance(layer, nn.Linear):
            self.node("Gemm", [x, *self._parameters(layer)], transB=1)
        elif isinstance(layer, Placewise):
            weight, bias = (self._weight(p.mT.numpy()) for p in layer.parameters())
            self.node("Add", [self.node("MatMul", [x, weight]), bias])
        elif isinstance(layer, nn.Conv2d):
            pads = [*layer.padding, *layer.padding]
            if self.nodes and self.nodes[-1].op_type == "Pad":
                padding = self.nodes.pop()
                x, pads = padding.input[0], list(padding.attribute[0].ints)
            self.node("Conv", [x, *self._parameters(layer)], pads=pads)
        elif isinstance(layer, nn.ZeroPad2d):  # Becomes the padding of the convolution after it.
            left, right, top, bottom = layer.padding
            self.node("Pad", [x], pads=[top, left, bottom, right])
        elif isinstance(layer, nn.SiLU):
            self.node("Mul", [x, self.node("Sigmoid", [x])])
        else:
            self.node(_PLAIN[type(layer)], [x])

    def _parameters(self, layer: nn.Module) -> list[str]:
        return [self._weight(parameter.numpy()) for parameter in layer.parameters()]

    def _weight(self, values: NDArray[np.float32]) -> str:
        name = f"w{len(self.weights)}"
        self.weights.append(numpy_helper.from_array(values.astype(np.float16), name))
        self.nodes.append(helper.make_node("Cast", [name], [name + "f"], to=TensorProto.FLOAT))
        return name + "f"

    def node(self, kind: str, inputs: list[str], **attributes: Any) -> str:
        self._last = f"x{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, inputs, [self._last], **attributes))
        return self._last
