"""Runs a compact network in one pass, with 16 rows in the lanes, so its layers stay in L1.

The wide layers multiply 16-bit integers, two for each lane and instruction. Each row's inputs are
scaled to a norm of ``INPUT_NORM``, and a layer's weights so that no output's have a norm above
``WEIGHT_NORM``. So no sum can overflow, and nothing needs calibrating.

A network is one array of 32-bit words: a header, a row for each layer, and the weights. The layers
apply to each of some parts of a row, the streams. After the first come two for each round: one
makes a stream's message, and one updates its state. Every width is padded to a multiple of
``UNITS``. The messages and the last layer are in floating point, and padded to ``FLOAT_UNITS``.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import (
    LANES,
    Lanes,
    Rows,
    advance,
    clamp,
    convert,
    dot_pairs,
    kernel,
    lane_of,
    load_transposed,
    magnitude,
    minimum,
    outlined_step,
    reinterpret,
    splat,
    sqrt,
    stack,
    step,
)

COUPLINGS = 6
"""Through the first two a stream gets every other's message. Of the rest, the even ones carry
only those of the streams before it, and the odd ones only those after."""

LAYERS, ROUNDS, STREAMS, EACH, OUTPUTS, HARD, ROOM = range(7)
"""The header. A stream has EACH inputs and its OUTPUTS. HARD is 1 for hard-swish and 0 for SiLU.
ROOM is the most rows that a stream needs."""
HEADER = 7
START, STRIDE, INPUTS, WIDTH, SCALE = range(5)
"""A layer's row. Each stream's weights are STRIDE further on. They come in blocks of outputs: the
biases, and then each input's weights, or each pair's. SCALE is the float of one integer step."""
LAYER = 5

UNITS, FLOAT_UNITS = 8, 4
INPUT_NORM, WEIGHT_NORM = 32_000, 65_000
_ROUNDING = 1.5 * 2**23
"""Added to a small float, it leaves the nearest integer in the low bits."""
_Four: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]


@step
def _hard_swish(x: Lanes) -> Lanes:
    return x * clamp(x * (1 / 6) + 0.5, 0, 1)


@step
def _silu(x: Lanes) -> Lanes:
    """It is x / 2 plus an even function, which this ratio gives to within 2.2e-4."""
    u, half = x * x, x * 0.5
    even = u * ((u * 0.012252611 + 8.3825712) * u + 341.21288) / ((u + 146.76976) * u + 1366.2305)
    return half + minimum(even, magnitude(half))


@step
def _float(net: NDArray[np.int32], at: int) -> Lanes:
    return reinterpret(splat(net[np.uint64(at)], np.int32), np.float32)


@step
def _find_step(x: Rows, count: int, pairs: Rows) -> None:
    """``pairs`` starts with the size of the inputs' integer step, and its inverse."""
    a = b = c = d = splat(1e-20, np.float32)
    for i in range(0, count, 4):
        a, b = a + x[i] * x[i], b + x[i + 1] * x[i + 1]
        c, d = c + x[i + 2] * x[i + 2], d + x[i + 3] * x[i + 3]
    size = sqrt((a + b) + (c + d)) * (1 / INPUT_NORM)
    pairs[0], pairs[1] = reinterpret(size, np.int32), reinterpret(1 / size, np.int32)


@step
def _quantise(x: Rows, count: int, pairs: Rows) -> None:
    """The inputs take the place of that inverse."""
    scale = reinterpret(pairs[1], np.float32)
    for i in range(count // 2):
        low = reinterpret(x[2 * i] * scale + _ROUNDING, np.int32)
        high = reinterpret(x[2 * i + 1] * scale + _ROUNDING, np.int32)
        pairs[i + 1] = (low & 0xFFFF) | (high << 16)


@step
def _activate(x: Rows, count: int, hard: int, keep: bool, out: Rows) -> None:
    """With ``keep``, it is added to what ``out`` holds. The loops have no branches in them."""
    if hard and keep:
        for i in range(count):
            out[i] += _hard_swish(x[i])
    elif hard:
        for i in range(count):
            out[i] = _hard_swish(x[i])
    elif keep:
        for i in range(count):
            out[i] += _silu(x[i])
    else:
        for i in range(count):
            out[i] = _silu(x[i])


@step
def _wide(net: NDArray[np.int32], row: int, stream: int, pairs: Rows, out: Rows) -> None:
    at, count = net[row + START] + stream * net[row + STRIDE], net[row + INPUTS] // 2
    scale = reinterpret(pairs[0], np.float32) * _float(net, row + SCALE)
    for unit in range(0, net[row + WIDTH], UNITS):
        a = b = c = d = e = f = g = h = splat(0, np.int32)
        for i in range(1, count + 1):
            x, k = pairs[i], np.uint64(at + UNITS * i)
            a, b = a + dot_pairs(x, net[k]), b + dot_pairs(x, net[k + np.uint64(1)])
            c, d = c + dot_pairs(x, net[k + np.uint64(2)]), d + dot_pairs(x, net[k + np.uint64(3)])
            e, f = e + dot_pairs(x, net[k + np.uint64(4)]), f + dot_pairs(x, net[k + np.uint64(5)])
            g, h = g + dot_pairs(x, net[k + np.uint64(6)]), h + dot_pairs(x, net[k + np.uint64(7)])
        for i, total in enumerate((a, b, c, d, e, f, g, h)):
            out[unit + i] = convert(total, np.float32) * scale + _float(net, at + i)
        at += UNITS * (count + 1)


@step
def _narrow(net: NDArray[np.int32], row: int, stream: int, x: Rows, width: int, out: Rows) -> None:
    """The first ``width`` outputs of a layer in floating point."""
    at, count = net[row + START] + stream * net[row + STRIDE], net[row + INPUTS]
    for unit in range(0, width, FLOAT_UNITS):
        a, b, c, d = _float(net, at), _float(net, at + 1), _float(net, at + 2), _float(net, at + 3)
        e = f = g = h = splat(0, np.float32)
        for i in range(0, count, 2):
            u, v, k = x[i], x[i + 1], at + FLOAT_UNITS * (i + 1)
            a, b = a + u * _float(net, k), b + u * _float(net, k + 1)
            c, d = c + u * _float(net, k + 2), d + u * _float(net, k + 3)
            e, f = e + v * _float(net, k + 4), f + v * _float(net, k + 5)
            g, h = g + v * _float(net, k + 6), h + v * _float(net, k + 7)
        out[unit], out[unit + 1], out[unit + 2], out[unit + 3] = a + e, b + f, c + g, d + h
        at += FLOAT_UNITS * (count + 1)


@step
def _plus(sums: _Four, weight: Lanes, values: _Four) -> _Four:
    (a, b, c, d), (e, f, g, h) = sums, values
    return a + weight * e, b + weight * f, c + weight * g, d + weight * h


@step
def _gather(
    couplings: Rows, sent: Rows, stream: int, streams: int, message: int, out: Rows
) -> None:
    zero = splat(0, np.float32)
    for unit in range(0, message, FLOAT_UNITS):
        first = second = (zero, zero, zero, zero)
        for later in range(2):
            third = fourth = (zero, zero, zero, zero)
            for other in range(stream + 1 if later else 0, streams if later else stream):
                own, weights = advance(sent, other * message + unit), advance(couplings, other)
                values = own[0], own[1], own[2], own[3]
                first, second = (
                    _plus(first, weights[0], values),
                    _plus(second, weights[streams], values),
                )
                third = _plus(third, weights[(2 + later) * streams], values)
                fourth = _plus(fourth, weights[(4 + later) * streams], values)
            _put(advance(out, (2 + later) * message + unit), third)
            _put(advance(out, (4 + later) * message + unit), fourth)
        _put(advance(out, unit), first)
        _put(advance(out, message + unit), second)


@step
def _put(out: Rows, values: _Four) -> None:
    out[0], out[1], out[2], out[3] = values


@outlined_step
def run_network(
    net: NDArray[np.int32], inputs: Rows, wanted: int, work: Rows, pairs: Rows, out: Rows
) -> None:
    """The first ``wanted`` outputs of each stream, which are OUTPUTS apart in ``out``.

    ``work`` needs twice STREAMS times ROOM rows, and ``pairs`` and ``out`` half as many. Each step
    is done for all streams before the next, so that the core can overlap them.
    """
    streams, each, room = net[STREAMS], net[EACH], net[ROOM]
    sent, row, last = advance(work, streams * room), HEADER, HEADER + LAYER * (net[LAYERS] - 1)
    while row < last:
        is_round = HEADER < row <= HEADER + 2 * LAYER * net[ROUNDS]
        if is_round:
            state, message = net[row + INPUTS], net[row + WIDTH]
            for stream in range(streams):
                own = advance(work, stream * room)
                _narrow(net, row, stream, own, message, advance(sent, stream * message))
            for stream in range(streams):
                couplings = advance(inputs, streams * (each + stream * COUPLINGS))
                incoming = advance(work, stream * room + state)
                _gather(couplings, sent, stream, streams, message, incoming)
            row += LAYER
        source, stride = (inputs, each) if row == HEADER else (work, room)
        for stream in range(streams):
            own = advance(pairs, stream * room)
            _find_step(advance(source, stream * stride), net[row + INPUTS], own)
        for stream in range(streams):
            own = advance(pairs, stream * room)
            _quantise(advance(source, stream * stride), net[row + INPUTS], own)
        for stream in range(streams):
            _wide(net, row, stream, advance(pairs, stream * room), sent)
            _activate(sent, net[row + WIDTH], net[HARD], is_round, advance(work, stream * room))
        row += LAYER
    for stream in range(streams):
        own = advance(work, stream * room)
        _narrow(net, last, stream, own, wanted, advance(out, stream * net[OUTPUTS]))


@kernel
def run_rows(inputs: NDArray[np.float32], net: NDArray[np.int32], out: NDArray[np.float32]) -> None:
    """Fill ``out`` [rows, outputs] from ``inputs`` [rows, a multiple of 16]."""
    (count, width), room = inputs.shape, net[STREAMS] * net[ROOM]
    features, found = stack(width, np.float32), stack(room, np.float32)
    work, pairs = stack(2 * room, np.float32), stack(room, np.int32)
    for first in range(0, count, LANES):
        for part in range(0, width, LANES):
            start = first * width + part
            load_transposed(inputs, start, width, count - 1 - first, advance(features, part))
        run_network(net, features, net[OUTPUTS], work, pairs, found)
        for unit in range(out.shape[1]):
            for lane in range(min(LANES, count - first)):
                out[first + lane, unit] = lane_of(found[unit], lane)
