"""The :mod:`mismatch <bmdr.kernels.rates.mismatch>` of a receiver, as inputs of the networks.

Any change needs a new feature version.
"""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.features.parts import scaled
from bmdr.kernels.rates.gram import Block, load_gram, load_group, weaken
from bmdr.kernels.rates.lmmse import log2_snr, look_up
from bmdr.kernels.rates.mismatch import equalise, excess_of, load_estimation, output_of
from bmdr.kernels.simd import (
    LANES,
    Lanes,
    Rows,
    advance,
    clamp,
    convert,
    kernel,
    maximum,
    minimum,
    rows,
    stack,
    step,
    store_transposed,
)

MISMATCH_FEATURES = 8
LINEAR_FEATURES = 16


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
    noise, excess = 1 + error * size, excess_of(error, spare, size)
    total = maximum(excess + prior, 1e-9)
    inverses, squares = equalise(gram, snr, size, total, work)
    for i in range(size):
        inverse, features = inverses[i], advance(out, i * stride)
        gain, believed, variance = output_of(inverse, squares[i], total, prior)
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
        for group in range(len(groups)):
            error, spare = load_estimation(block, group, index, size)
            load_group(block, groups[group], gram, snr)
            weaken(block, group, index, snr)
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
