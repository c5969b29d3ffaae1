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
    has_wide_registers,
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
def _floats(net: NDArray[np.int32], at: int) -> _Four:
    return _float(net, at), _float(net, at + 1), _float(net, at + 2), _float(net, at + 3)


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
def _plus_pairs(sums: _Four, x: Lanes, net: NDArray[np.int32], at: int) -> _Four:
    (a, b, c, d), k = sums, np.uint64(at)
    a, b = a + dot_pairs(x, net[k]), b + dot_pairs(x, net[k + np.uint64(1)])
    return a, b, c + dot_pairs(x, net[k + np.uint64(2)]), d + dot_pairs(x, net[k + np.uint64(3)])


@step
def _wide(net: NDArray[np.int32], row: int, stream: int, pairs: Rows, out: Rows) -> None:
    at, count = net[row + START] + stream * net[row + STRIDE], net[row + INPUTS] // 2
    scale = reinterpret(pairs[0], np.float32) * _float(net, row + SCALE)
    zero, wide = splat(0, np.int32), has_wide_registers()
    for unit in range(0, net[row + WIDTH], UNITS if wide else UNITS // 2):
        first = second = (zero, zero, zero, zero)
        start = at + unit // UNITS * UNITS * (count + 1) + unit % UNITS
        for i in range(1, count + 1):
            first = _plus_pairs(first, pairs[i], net, start + UNITS * i)
            if wide:  # Narrower registers cannot hold as many sums.
                second = _plus_pairs(second, pairs[i], net, start + UNITS * i + 4)
        for i, total in enumerate(first + second):
            if wide or i < len(first):
                out[unit + i] = convert(total, np.float32) * scale + _float(net, start + i)


@step
def _narrow(net: NDArray[np.int32], row: int, stream: int, x: Rows, width: int, out: Rows) -> None:
    """The first ``width`` outputs of a layer in floating point."""
    at, count = net[row + START] + stream * net[row + STRIDE], net[row + INPUTS]
    zero = splat(0, np.float32)
    for unit in range(0, width, FLOAT_UNITS):
        even, odd = _floats(net, at), (zero, zero, zero, zero)
        for i in range(0, count, 2):
            even = _plus(even, x[i], _floats(net, at + FLOAT_UNITS * (i + 1)))
            if has_wide_registers():
                odd = _plus(odd, x[i + 1], _floats(net, at + FLOAT_UNITS * (i + 2)))
            else:
                even = _plus(even, x[i + 1], _floats(net, at + FLOAT_UNITS * (i + 2)))
        _put(advance(out, unit), _plus(even, splat(1, np.float32), odd))
        at += FLOAT_UNITS * (count + 1)


@step
def _plus(sums: _Four, weight: Lanes, values: _Four) -> _Four:
    (a, b, c, d), (e, f, g, h) = sums, values
    return a + weight * e, b + weight * f, c + weight * g, d + weight * h


@step
def _gather(
    couplings: Rows, sent: Rows, stream: int, streams: int, message: int, out: Rows
) -> None:
    """One coupling at a time, as AVX2 has no registers for more."""
    zero = splat(0, np.float32)
    for unit in range(0, message, FLOAT_UNITS):
        for coupling in range(COUPLINGS):
            sums, weights = (zero, zero, zero, zero), advance(couplings, coupling * streams)
            first, end = 0, streams
            if coupling > 1:
                first, end = (stream + 1, streams) if coupling & 1 else (0, stream)
            for other in range(first, end):
                own = advance(sent, other * message + unit)
                sums = _plus(sums, weights[other], (own[0], own[1], own[2], own[3]))
            _put(advance(out, coupling * message + unit), sums)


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
