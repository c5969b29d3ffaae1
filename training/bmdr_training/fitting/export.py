"""From a torch network to a self-contained ONNX file, checked in ONNX Runtime."""

from typing import Any

import numpy as np
import onnx
import torch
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
_OPERATORS = {nn.Conv2d: "Conv", nn.Linear: "Gemm", nn.ReLU: "Relu", nn.Flatten: "Flatten"}


@torch.no_grad()
def export_cnn(net: nn.Sequential, examples: torch.Tensor) -> bytes:
    """The network as ONNX, once it has matched torch on ``examples``."""
    examples = _rounded(net, examples)
    outputs, (nodes, weights) = net(examples), _nodes_and_weights(net)
    first, last = (
        helper.make_tensor_value_info(name, TensorProto.FLOAT, ["rows", *values.shape[1:]])
        for name, values in (("input", examples), ("output", outputs))
    )
    model = helper.make_model(
        helper.make_graph(nodes, "bmdr", [first], [last], weights),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="bmdr",
    )
    return _checked(model.SerializeToString(), examples, outputs)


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


def _nodes_and_weights(net: nn.Sequential) -> tuple[list[onnx.NodeProto], list[TensorProto]]:
    nodes: list[onnx.NodeProto] = []
    weights: list[TensorProto] = []
    pads = [0, 0, 0, 0]
    for layer in net:
        if isinstance(layer, nn.ZeroPad2d):  # Becomes the padding of the convolution after it.
            left, right, top, bottom = layer.padding
            pads = [top, left, bottom, right]
            continue
        inputs = [nodes[-1].output[0] if nodes else "input"]
        for parameter in layer.parameters():
            name = f"w{len(weights)}"
            weights.append(numpy_helper.from_array(parameter.half().numpy(), name))
            nodes.append(helper.make_node("Cast", [name], [name + "f"], to=TensorProto.FLOAT))
            inputs.append(name + "f")
        operator = _OPERATORS[type(layer)]
        attributes: dict[str, Any] = {"Conv": {"pads": pads}, "Gemm": {"transB": 1}}
        output = "output" if layer is net[-1] else f"x{len(nodes)}"
        nodes.append(helper.make_node(operator, inputs, [output], **attributes.get(operator, {})))
        pads = [0, 0, 0, 0]
    return nodes, weights
