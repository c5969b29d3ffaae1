"""What a receiver's own channel estimate does to its equaliser, as inputs of the networks.

With M antennas, n streams and an error of variance e in each entry, the receiver counts n e as
extra noise. Its Gram matrix is too large by about (M - n) e on the diagonal, so it takes every
stream for stronger, and less like the others, than it is. These are the large-system values of
that mismatch; the networks learn the rest. Any change needs a new feature version.
"""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.features.parts import scaled
from bmdr.kernels.rates.gram import Block, load_gram, load_group
from bmdr.kernels.rates.linalg import cholesky, inverse_entry, invert_factor
from bmdr.kernels.rates.lmmse import log2_snr, look_up
from bmdr.kernels.simd import (
    LANES,
    Lanes,
    Rows,
    advance,
    clamp,
    convert,
    kernel,
    lane_index,
    maximum,
    minimum,
    rows,
    stack,
    step,
    store_transposed,
    take,
)

MISMATCH_FEATURES = 8
LINEAR_FEATURES = 16


@step
def load_estimation(block: Block, index: int, size: int) -> tuple[Lanes, Lanes]:
    """For vector ``index`` of REs: the error's variance, and the antennas beyond ``size``."""
    count = block.estimation.shape[1]
    place = minimum(lane_index() + index * LANES, count - 1)
    return take(block.estimation, place), take(block.estimation, place + count) - size


@step
def mismatch_features(
    gram: Rows,
    snr: Rows,
    size: int,
    error: Lanes,
    spare: Lanes,
    prior: float,
    work: Rows,
    out: Rows,
    stride: int,
) -> None:
    """Eight values of stream ``i`` at ``out[i * stride]``, for :func:`with_spacing`.

    ``snr`` is over the receiver's raised noise. ``prior`` is 1 for LMMSE and 0 for zero-forcing.
    ``work`` has room for two matrices and two diagonals.
    """
    noise = 1 + error * size
    excess = (spare + 0.5) * error / noise
    total = maximum(excess + prior, 1e-9)
    inverted = advance(work, 2 * size * size)
    loading, squares = advance(work, 4 * size * size), advance(work, 4 * size * size + size)
    for i in range(size):
        loading[i], squares[i] = total / snr[i] + 1e-14, 0
    cholesky(gram, loading, size, work)
    invert_factor(work, size, inverted)
    for i in range(size):
        for j in range(i + 1):
            real, imag = inverse_entry(inverted, size, i, j)
            square = (real * real + imag * imag) / (snr[i] * snr[j])
            squares[i] += square
            if j < i:
                squares[j] += square
            else:
                loading[i] = real / snr[i]
    for i in range(size):
        inverse, features = loading[i], advance(out, i * stride)
        gain, believed = maximum(1 - total * inverse, 1e-12), maximum(1 - prior * inverse, 1e-12)
        variance = inverse + (total * total - prior) * squares[i] - (1 - gain) * (1 - gain)
        variance = maximum(variance, 1e-30)
        bias = believed - gain
        features[0] = log2_snr(believed / inverse)
        features[1] = log2_snr(gain * gain / variance)
        features[2] = log2_snr(believed * believed / (variance + bias * bias))
        features[3] = convert(minimum(gain / believed, 1), np.float32)
        features[4] = clamp(log2_snr((variance + bias * bias) / (believed * inverse)), -4, 8) * 0.5
        features[5] = log2_snr(1 + excess) * 0.25
        features[6] = log2_snr(noise) * 0.5
        features[7] = convert(error / (error + 0.02) / (spare + 1), np.float32)


@step
def with_spacing(found: Rows, spacing: Lanes, out: Rows) -> None:
    """A stream's eight features. The first three count in symbol steps."""
    for i in range(MISMATCH_FEATURES):
        out[i] = scaled(found[i] + spacing) if i < 3 else found[i]


@kernel
def linear_features(
    block: Block,
    groups: NDArray[np.int64],
    bits: NDArray[np.int64],
    prior: float,
    table: NDArray[np.float32],
    features: NDArray[np.float32],
    ceiling: NDArray[np.float32],
) -> None:
    """Describe each stream of a linear receiver on its own.

    ``features`` is [groups * REs + 16, streams * 16], and ``ceiling`` [groups, streams, REs
    rounded up to 16] the BMDR that the stream would have alone, with a known channel.
    """
    res, size, width = len(block.h), groups.shape[1], features.shape[1]
    vectors = ceiling.shape[2] // LANES
    gram, work = stack(2 * size * size, np.float64), stack(4 * size * size + 2 * size, np.float64)
    snr, spacing = stack(size, np.float64), stack(size, np.float32)
    values = stack(width, np.float32)
    # Backwards, so that the padding of a group's last vector is overwritten by the next group.
    for index in range(vectors - 1, -1, -1):
        load_gram(block, index, groups)
        error, spare = load_estimation(block, index, size)
        for group in range(len(groups)):
            load_group(block, groups[group], gram, snr)
            for i in range(size):
                out, row = advance(values, i * LINEAR_FEATURES), bits[group, i] // 2 - 1
                spacing[i] = np.log2(6 / (2.0 ** bits[group, i] - 1))
                alone = log2_snr(snr[i])
                out[8], out[9] = scaled(alone + spacing[i]), look_up(table, row, alone)
                rows(ceiling)[(group * size + i) * vectors + index] = out[9]
                for higher in range(3):
                    out[10 + higher] = row > higher
                out[13], out[14] = 2 / size, convert(error, np.float32)
                snr[i] = clamp(snr[i] / (1 + error * size), 1e-4, 1e10)
            mismatch_features(gram, snr, size, error, spare, prior, work, values, LINEAR_FEATURES)
            start = (group * res + index * LANES) * width
            for i in range(size):
                out = advance(values, i * LINEAR_FEATURES)
                with_spacing(out, spacing[i], out)
                out[15] = look_up(table, bits[group, i] // 2 - 1, 4 * out[2] + 2 - spacing[i])
                store_transposed(features, start + i * LINEAR_FEATURES, width, out)
