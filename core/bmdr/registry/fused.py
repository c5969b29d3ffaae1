"""Recognises the networks that ``bmdr train`` exports, and packs them for :mod:`the kernel
<bmdr.kernels.rates.layers>` that runs them without ONNX Runtime.

Their layers are so small that the runtime spends half its time between them.
"""

from dataclasses import dataclass

import numpy as np
from google.protobuf.message import DecodeError
from numpy.typing import NDArray

from bmdr.kernels.rates import layers as packed
from bmdr.kernels.rates.layers import COUPLINGS, FLOAT_UNITS, UNITS, run_rows
from bmdr.registry.exported import Form, write
from bmdr.registry.onnx_outline import read_halves

_WIDEST = 512
_MOST_ROWS = 2048
"""Of all streams together. They are on the stack."""
_LARGEST = 64
"""Of a weight, which magnifies rounding even if its unit is seldom active. Ours stay below 17."""


@dataclass(frozen=True, eq=False)
class Fused:
    words: NDArray[np.int32]
    products: int
    """The multiplications for one row, but for the messages that streams receive."""

    def run(self, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
        width = self.words[packed.STREAMS] * self.words[packed.OUTPUTS]
        out = np.empty((len(inputs), width), np.float32)
        run_rows(inputs, self.words, out)
        return out

    def example(self, rows: int, width: int) -> NDArray[np.float32]:
        """Random inputs, but for the couplings that are always 0. The features of every second
        row are shifted, as far as a weak or a strong stream's are."""
        rng, size = np.random.default_rng(0), int(self.words[packed.STREAMS])
        inputs, first = rng.random((rows, width), np.float32), size * self.words[packed.EACH]
        inputs[1::2, :first] += rng.uniform(-2, 0.5, (rows // 2, 1))
        if self.words[packed.ROUNDS]:
            before = np.tri(size, k=-1)
            incoming = np.stack([before + before.T] * 2 + [before, before.T] * 2, axis=1).ravel()
            inputs[:, first : first + len(incoming)] *= incoming / size
        return inputs


def fuse(data: bytes, form: Form) -> Fused | None:
    """None unless training writes this very file for these weights, and they fit the kernel."""
    try:
        if write(form, tensors := read_halves(data)) != data:
            return None
    except (DecodeError, ValueError, IndexError, TypeError):
        return None
    layers = [  # Each as [1 or streams, outputs, bias and inputs].
        (np.c_[b, w][None] if w.ndim == 2 else np.hstack([b, w]).swapaxes(1, 2)).astype(np.float32)
        for w, b in zip(tensors[::2], tensors[1::2], strict=True)
    ]
    fit = all(t.size and max(t.shape) <= _WIDEST for t in tensors)
    if not (fit and all(abs(layer).max() <= _LARGEST for layer in layers)):
        return None
    sizes = [(layer.shape[2] - 1, layer.shape[1]) for layer in layers]
    streams, rounds = form.outputs // sizes[-1][1], (len(layers) - 3) // 2 if form.each else 0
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
    header = [len(layers), rounds, streams, sizes[0][0], sizes[-1][1], tensors[0].ndim == 3, room]
    products = streams * sum(row[packed.INPUTS] * row[packed.WIDTH] for row in rows)
    return Fused(np.concatenate([header, *rows, *parts]).astype(np.int32), products)


def _padded(layer: NDArray[np.float32], message: int, units: int) -> NDArray[np.float32]:
    """With ``message``, its last inputs are what a stream has received through each coupling."""
    (streams, made, _), own = layer.shape, layer.shape[2] - COUPLINGS * message
    starts = own + (1 - own) % UNITS + (message + -message % FLOAT_UNITS) * np.arange(COUPLINGS + 1)
    out = np.zeros((streams, made + -made % units, starts[-1]), np.float32)
    out[:, :made, np.append(np.arange(own), starts[:-1, None] + np.arange(message))] = layer
    return out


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
