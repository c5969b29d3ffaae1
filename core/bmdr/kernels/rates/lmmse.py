"""The linear receivers: post-equalisation SINR, then the tables of the AWGN channel."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.gram import Block, load_gram, load_group, weaken
from bmdr.kernels.rates.linalg import cholesky, inverse_entry, invert_factor
from bmdr.kernels.rates.mismatch import equalise, excess_of, load_estimation
from bmdr.kernels.rates.statistics import LOG2_SNR_START, STEPS_PER_OCTAVE
from bmdr.kernels.simd import (
    LANES,
    Lanes,
    Rows,
    advance,
    any_lane,
    clamp,
    convert,
    kernel,
    log2,
    maximum,
    rows,
    stack,
    step,
    take_pairs,
)

_SLIGHT = 0.02
"""A swelling of the inverse that is not worth a second factorisation."""


@step
def log2_snr(snr: Lanes) -> Lanes:
    """The float32 logarithm of float64 SNRs, which may be 0 or slightly negative."""
    return log2(convert(clamp(snr, 1e-12, 1e30), np.float32))


@step
def look_up(table: NDArray[np.float32], row: Lanes, log2_value: Lanes) -> Lanes:
    """Interpolate the table; ``row`` is bits per symbol / 2 - 1."""
    points = table.shape[1]
    place = clamp((log2_value - LOG2_SNR_START) * STEPS_PER_OCTAVE, 0, points - 2)
    below = convert(place, np.int32)
    low, high = take_pairs(table, below + row * points)
    return low + (high - low) * (place - convert(below, np.float32))


@step
def _known_sinrs(gram: Rows, snr: Rows, size: int, prior: float, work: Rows) -> None:
    loading = advance(work, 2 * size * size)
    for i in range(size):
        loading[i] = prior / snr[i] + (1 - prior) * 1e-14
    cholesky(gram, loading, size, gram)
    invert_factor(gram, size, work)
    for i in range(size):
        snr[i] = snr[i] / inverse_entry(work, size, i, i)[0] - prior


@step
def _sum(values: Rows, size: int) -> Lanes:
    total = values[0]
    for i in range(1, size):
        total += values[i]
    return total


@step
def _estimated_sinrs(
    block: Block,
    group: int,
    index: int,
    bits: NDArray[np.int64],
    prior: float,
    gram: Rows,
    snr: Rows,
    work: Rows,
) -> None:
    """The large-system values for an equaliser made from a noisy estimate.

    The estimate's error acts as more loading, and swells the inverse by 1 + error x its trace.
    """
    size = len(bits)
    error, spare = load_estimation(block, group, index, size)
    raised, excess = 1 + error * size, excess_of(error, spare, size)
    for i in range(size):
        snr[i] = clamp(snr[i] / raised, 1e-8, 1e12)
    total = maximum(excess + prior, 1e-9)
    inverses, squares = equalise(gram, snr, size, total, work)
    swell = 1 + _sum(inverses, size) * error / raised
    if any_lane(swell > 1 + _SLIGHT):
        counted = maximum(swell - _SLIGHT, 1)
        total = maximum(counted * (excess + prior * counted), 1e-9)
        inverses, squares = equalise(gram, snr, size, total, work)
    # The error in a stream's estimate disturbs as far as that stream is recovered.
    noise = (1 + error * (size - total * _sum(inverses, size))) / raised
    for i in range(size):
        gain, believed = 1 - total * inverses[i], 1 - prior * swell * inverses[i]
        passed = maximum(swell * (inverses[i] - prior * swell * squares[i]), 0)
        others = maximum(total * total * squares[i] - (1 - gain) * (1 - gain), 0)
        # A wrong gain moves the decision boundaries, of which QPSK has none but the axes. It brings
        # a symbol nearer to those on one side.
        bias = (believed - gain) * (bits[i] > 2)
        snr[i] = gain * gain / (noise * passed + others + bias * bias / 2 + 1e-30)


@kernel
def linear_statistics(
    block: Block,
    groups: NDArray[np.int64],
    bits: NDArray[np.int64],
    limits: NDArray[np.float64],
    prior: float,
    tables: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    """Fill ``out`` [statistics, groups, streams, REs rounded up to 16] from as many ``tables``.

    ``groups`` and ``bits`` are [groups, streams]: columns, and their modulations. ``limits``
    [4, 2] holds each modulation's SNR to a range. ``prior`` is 1 for LMMSE and 0 for zero-forcing.
    """
    size, vectors = groups.shape[1], out.shape[3] // LANES
    gram, work = stack(2 * size * size, np.float64), stack(4 * size * size + 2 * size, np.float64)
    snr = stack(size, np.float64)
    for index in range(vectors):
        load_gram(block, index, groups)
        for group in range(len(groups)):
            load_group(block, groups[group], gram, snr)
            weaken(block, group, index, snr)
            for i in range(size):
                row = bits[group, i] // 2 - 1
                snr[i] = clamp(snr[i], limits[row, 0], limits[row, 1])
            if block.estimation[0, 0] > 0:
                _estimated_sinrs(block, group, index, bits[group], prior, gram, snr, work)
            else:
                _known_sinrs(gram, snr, size, prior, work)
            for i in range(size):
                sinr = log2_snr(snr[i])
                for statistic in range(len(out)):
                    stream = (statistic * len(groups) + group) * size + i
                    value = look_up(tables[statistic], bits[group, i] // 2 - 1, sinr)
                    rows(out)[stream * vectors + index] = value
