"""The :mod:`mismatch <bmdr.kernels.rates.mismatch>` of a receiver, as inputs of the networks.

Any change needs a new feature version.
"""

import numpy as np

from bmdr.kernels.rates.features.parts import scaled
from bmdr.kernels.rates.lmmse import log2_snr
from bmdr.kernels.rates.mismatch import equalise, excess_of, output_of
from bmdr.kernels.simd import (
    Lanes,
    Rows,
    advance,
    clamp,
    convert,
    maximum,
    minimum,
    step,
)

MISMATCH_FEATURES = 8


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
