"""Adds values of what is unknown of a channel to its mean."""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.channel_state.delays import squared
from bmdr.kernels.simd import kernel


@kernel
def add_unknown(
    mean: NDArray[np.complex64],
    unknown: NDArray[np.complex64],
    variance: NDArray[np.float64],
    turns: NDArray[np.complex64],
    places: NDArray[np.intp],
    out: NDArray[np.complex64],
    powers: NDArray[np.float64],
) -> None:
    """Fill ``out`` [3, places, rx, columns] with two such channels and with the mean alone, and
    ``powers`` [2, columns] with the mean's power on these places and on all.

    The values are freed of their part along the mean, and get exactly the ``variance``. So luck
    makes no column stronger than it is expected to be.
    """
    (columns, count, rx), rows = mean.shape, unknown.shape[1]
    for column in range(columns):
        own, values = mean[column], unknown[column]
        powers[1, column] = 0
        for re, antenna in np.ndindex(count, rx):
            powers[1, column] += squared(own[re, antenna]) / count
        for draw in range(2):
            energy = along = size = 1e-300
            for row in range(len(places)):
                m, e = own[places[row]], values[(row + draw * rows // 2) % rows]
                for antenna in range(rx):
                    energy, size = energy + squared(m[antenna]), size + squared(e[antenna])
                    along += (np.complex128(m[antenna]) * e[antenna].conjugate()).real
            along, powers[0, column] = along / energy, energy / len(places)
            left = max(size - along * along * energy, size / 2)
            scale = math.sqrt(variance[column] * len(places) / left)
            for row in range(len(places)):
                m, e = own[places[row]], values[(row + draw * rows // 2) % rows]
                turn = turns[column, row % rows]
                first, second = np.complex64(turn * (1 - scale * along)), np.complex64(turn * scale)
                for antenna in range(rx):
                    out[draw, row, antenna, column] = m[antenna] * first + e[antenna] * second
                    out[2, row, antenna, column] = m[antenna]
