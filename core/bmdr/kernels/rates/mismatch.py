"""What a receiver's own noisy channel estimate does to its equaliser.

With M antennas, n streams and an error of variance e in each entry, the receiver counts n e as
extra noise. Its Gram matrix is too large by about (M - n) e on the diagonal, so it takes every
stream for stronger, and less like the others, than it is. These are the large-system values of
that mismatch. Networks take them as features, so any change needs a new feature version.
"""

import numpy as np

from bmdr.kernels.rates.gram import Block
from bmdr.kernels.rates.linalg import cholesky, inverse_entry, invert_factor
from bmdr.kernels.simd import (
    LANES,
    Lanes,
    Rows,
    advance,
    convert,
    lane_index,
    maximum,
    minimum,
    rows,
    step,
    take,
)


@step
def load_estimation(block: Block, group: int, index: int, size: int) -> tuple[Lanes, Lanes]:
    """For a group on vector ``index`` of REs: the error's variance, and the spare antennas."""
    count = block.estimation.shape[1]
    place = minimum(lane_index() + index * LANES, count - 1)
    error = take(block.estimation, place)
    if len(block.losses):
        error *= convert(rows(block.losses[group, size])[index], np.float64)
    return error, take(block.estimation, place + count) - size


@step
def excess_of(error: Lanes, spare: Lanes, size: int) -> Lanes:
    """On the Gram matrix's diagonal, over the receiver's raised noise."""
    return (spare + 0.5) * error / (1 + error * size)


@step
def equalise(gram: Rows, snr: Rows, size: int, total: Lanes, work: Rows) -> tuple[Rows, Rows]:
    """For :func:`output_of`: the diagonals of the inverse, with ``total`` added, and of its square.

    ``snr`` is over the raised noise. ``work`` has room for two matrices and two diagonals.
    """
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
    return loading, squares


@step
def output_of(
    inverse: Lanes, square: Lanes, total: Lanes, prior: float
) -> tuple[Lanes, Lanes, Lanes]:
    """A stream's true gain, the gain that the receiver believes, and the variance of the rest."""
    gain, believed = maximum(1 - total * inverse, 1e-12), maximum(1 - prior * inverse, 1e-12)
    variance = inverse + (total * total - prior) * square - (1 - gain) * (1 - gain)
    return gain, believed, maximum(variance, 1e-30)
