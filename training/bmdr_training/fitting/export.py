"""From a ``torch.nn.Sequential`` to a self-contained ONNX file, checked in ONNX Runtime."""

from typing import Any

import numpy as np
import onnx
import torch
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper
from torch import nn

from bmdr.errors import BmdrError
from bmdr.registry.network import INPUT_NAME, OUTPUT_NAME, Network

_OPSET = 17
_IR_VERSION = 8
_TOLERANCE = 1e-3


@torch.no_grad()
def export(net: nn.Sequential, examples: torch.Tensor) -> bytes:
    """The network as ONNX, once it has matched torch on ``examples``.

    Weights are rounded to float16, in ``net`` too, which halves the file. ONNX Runtime widens
    them again as it loads, so the arithmetic is float32.
    """
    for parameter in net.cpu().parameters():
        parameter.copy_(parameter.half())
    examples = examples.float().cpu()
    expected = net(examples).numpy()
    if not np.isfinite(expected).all():
        raise BmdrError("fit: training diverged; lower fit.learning_rate")
    graph = _Graph()
    for layer in net:
        graph.append(layer)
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
    found = Network("the export", data).run(examples.numpy(), expected.shape[1])
    if not np.allclose(found, expected, _TOLERANCE, _TOLERANCE):
        raise BmdrError(f"the export differs from torch by {np.abs(found - expected).max():.2g}")
    return data


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.weights: list[TensorProto] = []
        self._last = INPUT_NAME

    def append(self, layer: nn.Module) -> None:
        x = self._last
        if isinstance(layer, nn.Linear):
            self._node("Gemm", [x, *self._parameters(layer)], transB=1)
        elif isinstance(layer, nn.Conv2d):
            pads = [*layer.padding, *layer.padding]
            if self.nodes and self.nodes[-1].op_type == "Pad":
                padding = self.nodes.pop()
                x, pads = padding.input[0], list(padding.attribute[0].ints)
            self._node("Conv", [x, *self._parameters(layer)], pads=pads)
        elif isinstance(layer, nn.ZeroPad2d):  # Becomes the padding of the convolution after it.
            left, right, top, bottom = layer.padding
            self._node("Pad", [x], pads=[top, left, bottom, right])
        elif isinstance(layer, nn.SiLU):
            self._node("Mul", [x, self._node("Sigmoid", [x])])
        else:
            self._node({nn.ReLU: "Relu", nn.Flatten: "Flatten"}[type(layer)], [x])

    def _parameters(self, layer: nn.Module) -> list[str]:
        return [self._weight(parameter.numpy()) for parameter in layer.parameters()]

    def _weight(self, values: NDArray[np.float32]) -> str:
        name = f"w{len(self.weights)}"
        self.weights.append(numpy_helper.from_array(values.astype(np.float16), name))
        self.nodes.append(helper.make_node("Cast", [name], [name + "f"], to=TensorProto.FLOAT))
        return name + "f"

    def _node(self, kind: str, inputs: list[str], **attributes: Any) -> str:
        self._last = f"x{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, inputs, [self._last], **attributes))
        return self._last
