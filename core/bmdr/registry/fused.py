"""Recognises the networks that ``bmdr train`` exports, and packs them for :mod:`the kernel
<bmdr.kernels.rates.layers>` that runs them without ONNX Runtime.

Their layers are so small that the runtime spends half its time between them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates import layers as packed
from bmdr.kernels.rates.layers import COUPLINGS, FLOAT_UNITS, UNITS, run_rows
from bmdr.kernels.simd import LANES
from bmdr.registry.onnx_outline import read_outline

_WIDEST = 512
_MOST_STREAMS = 16
_MOST_ROWS = 2048
"""Of all streams together. They are on the stack."""
_OPERATIONS = {"Gemm", "MatMul", "Add", "Sigmoid", "Mul", "HardSwish", "Concat"}
_RESHAPING = {"Cast", "Reshape", "Slice", "Transpose"}


@dataclass(frozen=True, eq=False)
class Fused:
    words: NDArray[np.int32]

    @cached_property
    def address(self) -> int:
        return int(self.words.ctypes.data)

    @property
    def products(self) -> int:
        """The multiplications for one row, but for the messages that streams hear."""
        rows = self.words[packed.HEADER :][: packed.LAYER * self.words[packed.LAYERS]]
        inputs, widths = (rows[column :: packed.LAYER] for column in (packed.INPUTS, packed.WIDTH))
        return int(inputs @ widths * self.words[packed.STREAMS])

    def run(self, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
        width = self.words[packed.STREAMS] * self.words[packed.OUTPUTS]
        out = np.empty((len(inputs), width), np.float32)
        run_rows(inputs, self.words, out)
        return out

    def example(self, rows: int, width: int) -> NDArray[np.float32]:
        """Random inputs, but for the couplings that are always 0."""
        inputs = np.random.default_rng(0).random((rows, width), np.float32)
        if self.words[packed.ROUNDS]:
            size = int(self.words[packed.STREAMS])
            first, before = size * self.words[packed.EACH], np.tri(size, k=-1)
            incoming = np.stack([before + before.T] * 2 + [before, before.T] * 2, axis=1).ravel()
            inputs[:, first : first + len(incoming)] *= incoming / size
        return inputs


def fuse(data: bytes, inputs: int, outputs: int) -> Fused | None:
    """None for any other network. The caller must still check that it gives the same answers."""
    operations, tensors = read_outline(data)
    rounds, layers = operations.count("Concat"), _layers(tensors)
    if not set(operations) <= _OPERATIONS | _RESHAPING or len(layers) < 2 + 2 * rounds:
        return None
    sizes = [(layer.shape[2] - 1, layer.shape[1]) for layer in layers]
    streams = outputs // sizes[-1][1]
    if {len(layer) for layer in layers} - {1, streams} or inputs % LANES or sizes[0][0] % UNITS:
        return None
    if not _fit_together(sizes, rounds, streams, inputs, outputs):
        return None
    rows, parts, start = [], [], packed.HEADER + packed.LAYER * len(layers)
    for number, layer in enumerate(layers):
        in_round = 0 < number <= 2 * rounds
        message = sizes[number - 1][1] if in_round and number % 2 == 0 else 0
        in_floats = number == len(layers) - 1 or (in_round and not message)
        layer = _padded(layer, message, FLOAT_UNITS if in_floats else UNITS)
        words, scale = _in_floats(layer) if in_floats else _in_integers(layer)
        stride = words.size // streams * (len(layer) > 1)
        rows.append([start, stride, layer.shape[2] - 1, layer.shape[1], scale.view(np.int32)])
        parts.append(words.ravel())
        start += words.size
    room = max(max(row[packed.INPUTS], row[packed.WIDTH]) for row in rows)
    if streams * room > _MOST_ROWS:
        return None
    hard = "HardSwish" in operations
    header = [len(layers), rounds, streams, sizes[0][0], sizes[-1][1], hard, room]
    return Fused(np.concatenate([header, *rows, *parts]).astype(np.int32))


def _layers(tensors: list[NDArray[np.float16]]) -> list[NDArray[np.float32]]:
    """Each as [1 or streams, outputs, bias and inputs]; none if one has another form."""
    layers = []
    for w, b in zip(tensors[::2], tensors[1::2], strict=False):
        if w.ndim == 2 and b.shape == w.shape[:1]:
            layer = np.c_[b, w][None]
        elif w.ndim == 3 and b.shape == (len(w), 1, w.shape[2]):
            layer = np.concatenate([b, w], axis=1).swapaxes(1, 2)
        else:
            return []
        if not w.size or max(w.shape) > _WIDEST or not np.isfinite(layer).all():
            return []
        layers.append(layer.astype(np.float32))
    return layers


def _padded(layer: NDArray[np.float32], message: int, units: int) -> NDArray[np.float32]:
    """With ``message``, its last inputs are what a stream has received through each coupling."""
    own = layer.shape[2] - COUPLINGS * message
    parts = [np.pad(layer[:, :, :own], ((0, 0), (0, 0), (0, -(own - 1) % UNITS)))]
    for incoming in np.split(layer[:, :, own:], COUPLINGS, axis=2):
        parts.append(np.pad(incoming, ((0, 0), (0, 0), (0, -message % FLOAT_UNITS))))
    return np.pad(np.concatenate(parts, axis=2), ((0, 0), (0, -layer.shape[1] % units), (0, 0)))


def _in_floats(layer: NDArray[np.float32]) -> tuple[NDArray[np.int32], np.float32]:
    blocks = layer.view(np.int32).reshape(-1, FLOAT_UNITS, layer.shape[2])
    return blocks.swapaxes(1, 2), np.float32(1)


def _in_integers(layer: NDArray[np.float32]) -> tuple[NDArray[np.int32], np.float32]:
    weights = layer[:, :, 1:]
    steps = (np.linalg.norm(weights, axis=2).max() / packed.WEIGHT_NORM, abs(weights).max() / 32767)
    scale = np.float32(max(*steps, 1e-30))
    pairs = np.rint(weights / scale).astype("<i2", order="C").view("<i4")
    words = np.concatenate([layer[:, :, :1].copy().view(np.int32), pairs], axis=2)
    return words.reshape(-1, UNITS, words.shape[2]).swapaxes(1, 2), scale


def _fit_together(
    sizes: list[tuple[int, int]], rounds: int, streams: int, inputs: int, outputs: int
) -> bool:
    """The kernel checks no bounds."""
    each, state = sizes[0]
    expected = [each]
    for _, message in sizes[1 : 1 + 2 * rounds : 2]:
        expected += [state, state + COUPLINGS * message]
    expected += [state, *(made for _, made in sizes[1 + 2 * rounds : -1])]
    return (
        expected == [taken for taken, _ in sizes]
        and all(made == state for _, made in sizes[2 : 1 + 2 * rounds : 2])
        and 0 < streams <= _MOST_STREAMS
        and streams * sizes[-1][1] == outputs
        and streams * (each + COUPLINGS * streams * bool(rounds)) <= inputs
    )
