"""What the features need of a sorted channel, whatever its modulations are."""

import numpy as np

from bmdr.kernels.rates.features.estimation import mismatch_features
from bmdr.kernels.rates.features.parts import polar, single, subtree_capacities
from bmdr.kernels.rates.layers import COUPLINGS
from bmdr.kernels.rates.linalg import cholesky, entry, inverse_entry, invert_factor, put
from bmdr.kernels.rates.lmmse import log2_snr
from bmdr.kernels.simd import (
    Lanes,
    Rows,
    advance,
    convert,
    lane_index,
    log2,
    maximum,
    sqrt,
    step,
)

ALONE, OWN, LAYER, CANCELLED, ZERO_FORCED, SINR, SEEN, SUBTREE, AMPLITUDE, MISMATCH = range(10)
"""A stream's measures. All but the amplitude are logarithms: of its SNR alone, with a known channel
and with the receiver's estimate; in its layer of the tree; with LMMSE once the later ones are
cancelled; with zero-forcing; with LMMSE; in its layer and the next; and of what its layer adds to
the capacity. From MISMATCH on are those of :func:`mismatch_features`."""
MEASURES = 17
PER_PAIR = 5
_ZERO_FORCING_LOADING = 1e-3
_MOST_ENHANCEMENT = 1e3
"""Of the noise, by zero-forcing. Up to here, single precision is good to 0.002 dB."""


@step
def measure_estimate(
    gram: Rows, snr: Rows, size: int, error: Lanes, spare: Lanes, work: Rows, measures: Rows
) -> None:
    """Before :func:`measure_channel`, for a receiver that estimates the channel. Lowers ``snr``."""
    for i in range(size):
        measures[i * MEASURES + ALONE] = log2_snr(snr[i])
        snr[i] /= 1 + error * size
    mismatch_features(
        gram, snr, size, error, spare, 1.0, work, advance(measures, MISMATCH), MEASURES
    )


@step
def measure_channel(
    gram: Rows, snr: Rows, size: int, work: Rows, matrices: Rows, measures: Rows
) -> Lanes:
    """Fill ``measures`` [streams, MEASURES], and three ``matrices`` in single precision: the lower
    triangles of the correlations and of their factor, and the covariance of the LMMSE errors.

    ``work`` has room for three matrices and two diagonals, and is left with that factor and the
    :func:`subtree_capacities`. Returns where the channel is so well conditioned that ``gram`` may
    be in single precision.
    """
    cells, conditioned = 2 * size * size, lane_index() > -1
    zf, mmse, inverted = work, advance(work, cells), advance(work, 2 * cells)
    loading = advance(work, 3 * cells)
    factor, inverse = advance(matrices, cells), advance(matrices, 2 * cells)
    for i in range(size):
        own = advance(measures, i * MEASURES)
        own[OWN], own[AMPLITUDE] = log2_snr(snr[i]), sqrt(convert(snr[i], np.float32))
    noise = advance(loading, size)
    for i in range(size):
        noise[i] = 1 / snr[i]
        loading[i] = _ZERO_FORCING_LOADING * noise[i] + 1e-14
    cholesky(gram, loading, size, zf)
    cholesky(gram, noise, size, mmse)
    invert_factor(zf, size, inverted)
    for i in range(size):
        own = advance(measures, i * MEASURES)
        enhancement = inverse_entry(inverted, size, i, i)[0]
        conditioned &= enhancement < _MOST_ENHANCEMENT
        own[ZERO_FORCED] = log2_snr(snr[i] / enhancement)
        zf_root, mmse_root = entry(zf, size, i, i)[0], entry(mmse, size, i, i)[0]
        seen = zf_root * zf_root
        own[LAYER] = log2_snr(snr[i] * seen)
        own[CANCELLED] = log2_snr(snr[i] * mmse_root * mmse_root - 1)
        if i:
            real, imag = entry(zf, size, i, i - 1)
            seen += real * real + imag * imag
        own[SEEN] = log2_snr(snr[i] * seen)
    invert_factor(mmse, size, inverted)
    for i in range(size):
        for j in range(i + 1):
            real, imag = inverse_entry(inverted, size, i, j)
            if j == i:
                measures[i * MEASURES + SINR] = log2_snr(snr[i] / real - 1)
            a, b = convert(real, np.float32), convert(imag, np.float32)
            put(inverse, size, j, i, a, 0 - b)
            put(inverse, size, i, j, a, b)
            a, b = single(gram, size, i, j)
            put(matrices, size, i, j, a, b)
            a, b = single(zf, size, i, j)
            put(factor, size, i, j, a, b)
    subtree_capacities(zf, snr, size, loading, mmse)
    for depth in range(size):
        root = entry(mmse, size, depth, depth)[0]
        measures[(size - 1 - depth) * MEASURES + SUBTREE] = log2_snr(root * root)
    return conditioned


@step
def pair_features(matrices: Rows, size: int, out: Rows) -> None:
    factor, inverse = advance(matrices, 2 * size * size), advance(matrices, 4 * size * size)
    for i in range(size - 1, -1, -1):
        for j in range(size - 1, i, -1):
            real, imag = entry(matrices, size, j, i)
            out[0], out[1] = polar(real, imag)
            out[2] = log2(maximum(1 - out[0] * out[0], 1e-4)) * -0.25
            real, imag = entry(inverse, size, j, i)
            both = entry(inverse, size, i, i)[0] * entry(inverse, size, j, j)[0]
            out[3] = sqrt((real * real + imag * imag) / both)
            real, imag = entry(factor, size, j, i)
            out[4] = sqrt(real * real + imag * imag)
            out = advance(out, PER_PAIR)


@step
def couplings(matrices: Rows, size: int, out: Rows) -> None:
    """Correlation; correlation of LMMSE errors; and, for streams detected earlier and for those
    detected later, a constant and the share of the earlier one's energy in the later one's row."""
    factor, inverse = advance(matrices, 2 * size * size), advance(matrices, 4 * size * size)
    for late in range(size):
        for early in range(late):
            i, j = size - 1 - late, size - 1 - early
            back = advance(out, late * COUPLINGS * size + early)
            forth = advance(out, early * COUPLINGS * size + late)
            real, imag = entry(matrices, size, j, i)
            back[0] = forth[0] = real * real + imag * imag
            real, imag = entry(inverse, size, j, i)
            both = entry(inverse, size, i, i)[0] * entry(inverse, size, j, j)[0]
            back[size] = forth[size] = (real * real + imag * imag) / both
            back[2 * size] = forth[3 * size] = 0.25
            real, imag = entry(factor, size, j, i)
            back[4 * size] = forth[5 * size] = real * real + imag * imag
