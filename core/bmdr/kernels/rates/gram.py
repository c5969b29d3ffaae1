"""From channel entries to the whitened Gram matrix, kept as SNRs and correlations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.linalg import entry, put
from bmdr.kernels.simd import (
    LANES,
    Lanes,
    Rows,
    advance,
    aligned_rows,
    any_lane,
    clamp,
    convert,
    has_wide_registers,
    kernel,
    lane_index,
    load_pairs,
    load_transposed,
    maximum,
    minimum,
    rows,
    select,
    splat,
    sqrt,
    stack,
    step,
    take,
)

MAX_SNR = 1e12
"""Stronger streams are turned down to this; beyond it, float64 rounding would outweigh noise."""
_STRONG_SNR = 1e6
_TINY = 1e-30


class Block(NamedTuple):
    """The inputs of a kernel, for one cache-sized run of REs."""

    h: NDArray[np.complex64]
    """[REs, rx, columns]."""
    power: NDArray[np.float64]
    """[columns]."""
    noise_var: NDArray[np.float64]
    """[1] or [REs]."""
    factors: NDArray[np.float64]
    """Cholesky factors of the covariance: none, one vector of them for all REs, or each RE's."""
    estimation: NDArray[np.float64]
    """[2, 1 or REs]: ``dmrs_error``, and the antenna count that goes with it."""
    work: NDArray[np.float64]
    """Scratch of :func:`work_rows` vectors."""
    snr: NDArray[np.float32]
    """Output, [columns, REs rounded up to 16]: 0 for an inactive column, -1 for one not finite."""
    losses: NDArray[np.float32]
    """[groups, 2 streams + 1, REs rounded up to 16], or empty: the factor that distortion puts on
    each stream's SNR, that on ``dmrs_error``, and the spread of each stream's in dB."""


def work_rows(rx: int, columns: int) -> int:
    """For a Gram matrix in double precision, and after it one in single."""
    return (2 * columns + 1 + 2 * rx) * columns * 3 // 2 + 3


@step
def single_scratch(block: Block) -> Rows:
    _, rx, columns = block.h.shape
    return advance(aligned_rows(block.work, np.float32), 2 * (2 * columns + 1 + 2 * rx) * columns)


@step
def load_channel(block: Block, index: int, h: Rows) -> None:
    """Vector ``index`` of the REs as ``h`` [rx, columns], whitened if there is a covariance."""
    _, rx, columns = block.h.shape
    load_unwhitened(block, index, h)
    if len(block.factors):
        shared = len(block.factors) == 2 * rx * rx * LANES
        _whiten(advance(rows(block.factors), 0 if shared else index * 2 * rx * rx), h, rx, columns)


@step
def load_unwhitened(block: Block, index: int, h: Rows) -> None:
    res, rx, columns = block.h.shape
    first, size = index * LANES, rx * columns
    whole = size - size % (LANES // 2)
    for i in range(0, whole, LANES // 2):
        load_transposed(block.h, first * size + i, size, res - 1 - first, advance(h, 2 * i))
    for i in range(whole, size):
        real, imag = load_pairs(block.h, first * size + i, size, res - 1 - first)
        h[2 * i], h[2 * i + 1] = convert(real, h), convert(imag, h)


@step
def load_gram(block: Block, index: int, groups: NDArray[np.int64]) -> None:
    """Leave the correlations of vector ``index`` of REs in the scratch, followed by the SNRs.

    Two columns that share none of the ``groups`` [groups, streams] may be left out.
    """
    correlate(block, index, groups, aligned_rows(block.work, np.float64))


@step
def correlate(block: Block, index: int, groups: NDArray[np.int64], gram: Rows) -> Lanes:
    """The same in ``gram``, and in its precision. Returns where single precision has the range."""
    _, rx, columns = block.h.shape
    snr = advance(gram, 2 * columns * columns)
    h, in_range = advance(snr, columns), lane_index() > -1
    load_channel(block, index, h)
    noise_var = splat(block.noise_var[0], np.float64)
    if len(block.noise_var) > 1:
        place = minimum(lane_index() + index * LANES, len(block.noise_var) - 1)
        noise_var = take(block.noise_var, place)
    for i in range(columns):
        rr = ii = splat(0, gram)
        for antenna in range(rx):
            a, b = entry(h, columns, antenna, i)
            rr, ii = rr + a * a, ii + b * b
        energy = rr + ii
        sound = energy * 0 == 0
        in_range &= (energy > 1e-25) & (energy < 1e25)
        received = convert(energy, np.float64) * block.power[i]
        level = select(received > 0, clamp(received / noise_var, _TINY, 1e300), 0)
        shown = convert(select(sound, minimum(level, 1 / _TINY), -1), np.float32)
        rows(block.snr)[i * (block.snr.shape[1] // LANES) + index] = shown
        snr[i], own = convert(level, gram), select(received > 0, 1 / sqrt(energy), 0)
        # The spare imaginary part of the diagonal holds 1 / norm.
        put(gram, columns, i, i, splat(1, gram), own)
    distinct, size = 0, groups.shape[1]
    for group in range(len(groups)):
        distinct += not repeats(groups, group)
    every = distinct * size * (size - 1) >= columns * (columns - 1)
    for group in range(1 if every else len(groups)):
        for place in range(columns if every else size * (not repeats(groups, group))):
            for other in range(place):
                i, j = (place, other) if every else (groups[group, place], groups[group, other])
                _correlate_pair(h, rx, columns, max(i, j), min(i, j), gram)
    return in_range


@step
def repeats(groups: NDArray[np.int64], group: int) -> bool:
    """Whether it has the columns of the one before."""
    same = group > 0
    for i in range(groups.shape[1]):
        same = same and groups[group, i] == groups[group - 1, i]
    return same


@step
def _correlate_pair(h: Rows, rx: int, columns: int, i: int, j: int, gram: Rows) -> None:
    rr = ii = ri = ir = splat(0, gram)
    for antenna in range(rx):
        a, b = entry(h, columns, antenna, i)
        c, d = entry(h, columns, antenna, j)
        if has_wide_registers():
            rr, ii, ri, ir = rr + a * c, ii + b * d, ri + a * d, ir + b * c
        else:
            rr, ri = rr + a * c + b * d, ri + a * d - b * c
    scale = entry(gram, columns, i, i)[1] * entry(gram, columns, j, j)[1]
    # A column that is not finite has a scale of 0 too, and must not spread its NaN.
    real = select(scale > 0, (rr + ii) * scale, 0)
    imag = select(scale > 0, (ri - ir) * scale, 0)
    put(gram, columns, i, j, real, imag)
    put(gram, columns, j, i, real, 0 - imag)


@step
def _whiten(factor: Rows, h: Rows, rx: int, columns: int) -> None:
    for antenna in range(rx):
        inverse = convert(entry(factor, rx, antenna, antenna)[1], h)
        for column in range(columns):
            real, imag = entry(h, columns, antenna, column)
            real2 = imag2 = splat(0, h)
            for k in range(antenna):
                first, second = entry(factor, rx, antenna, k)
                a, b = convert(first, h), convert(second, h)
                c, d = entry(h, columns, k, column)
                real, real2, imag, imag2 = real - a * c, real2 + b * d, imag - a * d, imag2 - b * c
            put(h, columns, antenna, column, (real + real2) * inverse, (imag + imag2) * inverse)


@step
def load_group(block: Block, group: NDArray[np.int64], gram: Rows, snr: Rows) -> None:
    """Copy out the correlations and SNRs of the columns that transmit together.

    A group far above the noise is turned down as a whole, which keeps its power ratios.
    """
    copy_group(aligned_rows(block.work, np.float64), block.h.shape[2], group, gram, snr)


@step
def weaken(block: Block, group: int, index: int, snr: Rows) -> None:
    """Apply the losses of a group, by its place, on vector ``index`` of the REs."""
    _, size, padded = block.losses.shape
    for i in range(size // 2):
        snr[i] *= convert(rows(block.losses)[(group * size + i) * (padded // LANES) + index], snr)


@step
def copy_group(source: Rows, columns: int, group: NDArray[np.int64], gram: Rows, snr: Rows) -> None:
    size = len(group)
    strongest, weakest = splat(1, gram), splat(1e300, gram)
    for i in range(size):
        snr[i] = source[2 * columns * columns + group[i]]
        strongest = maximum(strongest, snr[i])
        weakest = select(snr[i] > 0, minimum(weakest, snr[i]), weakest)
        for j in range(size):
            real, imag = entry(source, columns, group[i], group[j])
            put(gram, size, i, j, real, imag)
    if any_lane(strongest > MAX_SNR):
        scale = minimum(maximum(MAX_SNR / strongest, _STRONG_SNR / weakest), 1)
        for i in range(size):
            snr[i] *= scale


@kernel
def gram_matrices(block: Block, group: NDArray[np.int64], out: NDArray[np.float64]) -> None:
    """Fill ``out`` [vectors of REs, 2 n^2 + n, 16] with a group's correlations, then its SNRs."""
    size = len(group)
    gram = stack(out.shape[1], np.float64)
    for index in range(len(out)):
        load_gram(block, index, group.reshape(1, size))
        load_group(block, group, gram, advance(gram, 2 * size * size))
        weaken(block, 0, index, advance(gram, 2 * size * size))
        for i in range(out.shape[1]):
            rows(out)[index * out.shape[1] + i] = gram[i]
