"""From a torch network to a self-contained ONNX file, checked in ONNX Runtime."""

from typing import Any

import numpy as np
import onnx
import torch
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper
from torch import nn

from bmdr.errors import BmdrError
from bmdr.kernels.rates.features.streams import stream_width
from bmdr.registry.exported import Form, write
from bmdr.registry.network import Network
from bmdr_training.fitting.examples import Kind
from bmdr_training.fitting.networks import FlatNet, GraphNet, OrderedNet

_OPSET = 17
_IR_VERSION = 8
_TOLERANCE = 1e-3
_PLAIN: dict[type, str] = {nn.ReLU: "Relu", nn.Flatten: "Flatten"}


@torch.no_grad()
def export_cnn(net: nn.Sequential, examples: torch.Tensor) -> bytes:
    """The network as ONNX, once it has matched torch on ``examples``."""
    examples, graph = _rounded(net, examples), _Graph()
    for layer in net:
        graph.append(layer)
    outputs = net(examples)
    return _checked(graph.file(examples.shape, outputs.shape), examples, outputs)


@torch.no_grad()
def export_compact(
    net: FlatNet | GraphNet | OrderedNet, examples: torch.Tensor, kind: Kind
) -> bytes:
    """The same for a compact network, which from then on serves ``kind`` alone."""
    each = 0 if isinstance(net, FlatNet) else stream_width(kind.dmrs)
    if isinstance(net, OrderedNet):
        net.fold()
    else:
        net.first.fold(each or net.first.in_features)
    examples = _rounded(net, examples)
    tensors: list[torch.Tensor] = list(net.parameters())
    if isinstance(net, OrderedNet):
        rounds = [layer for pair in zip(net.sends, net.updates, strict=True) for layer in pair]
        layers = [net.first, *rounds, net.last, net.head]
        tensors = [parameter.mT for layer in layers for parameter in layer.parameters()]
    outputs = net(examples, kind).flatten(1)
    form = Form(examples.shape[1], outputs.shape[1], each)
    return _checked(write(form, [tensor.half().numpy() for tensor in tensors]), examples, outputs)


def _rounded(net: nn.Module, examples: torch.Tensor) -> torch.Tensor:
    """Round the weights to float16, which halves the file, and bring everything to the CPU.

    ONNX Runtime widens them again as it loads, so the arithmetic is float32.
    """
    for parameter in net.cpu().parameters():
        parameter.copy_(parameter.half())
    return examples.float().cpu()


def _checked(data: bytes, examples: torch.Tensor, outputs: torch.Tensor) -> bytes:
    expected = outputs.numpy()
    if not np.isfinite(expected).all():
        raise BmdrError("fit: training diverged; lower fit.learning_rate")
    onnx.checker.check_model(data)
    found = Network("the export", data).in_runtime(examples.numpy(), expected.shape[1])
    if not np.allclose(found, expected, _TOLERANCE, _TOLERANCE):
        raise BmdrError(f"the export differs from torch by {np.abs(found - expected).max():.2g}")
    return data


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.weights: list[TensorProto] = []
        self._last = "input"

    def file(self, inputs: torch.Size, outputs: torch.Size) -> bytes:
        self.nodes[-1].output[0] = "output"
        ends = [
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, ["rows", *shape[1:]])]
            for name, shape in (("input", inputs), ("output", outputs))
        ]
        data: bytes = helper.make_model(
            helper.make_graph(self.nodes, "bmdr", ends[0], ends[1], self.weights),
            opset_imports=[helper.make_opsetid("", _OPSET)],
            ir_version=_IR_VERSION,
            producer_name="bmdr",
        ).SerializeToString()
        return data

    def append(self, layer: nn.Module) -> None:
        x = self._last
        if isinstance(layer, nn.Linear):
            self.node("Gemm", [x, *self._parameters(layer)], transB=1)
        elif isinstance(layer, nn.Conv2d):
            pads = [*layer.padding, *layer.padding]
            if self.nodes and self.nodes[-1].op_type == "Pad":
                padding = self.nodes.pop()
                x, pads = padding.input[0], list(padding.attribute[0].ints)
            self.node("Conv", [x, *self._parameters(layer)], pads=pads)
        elif isinstance(layer, nn.ZeroPad2d):  # Becomes the padding of the convolution after it.
            left, right, top, bottom = layer.padding
            self.node("Pad", [x], pads=[top, left, bottom, right])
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
