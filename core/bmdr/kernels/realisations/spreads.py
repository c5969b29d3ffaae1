"""Weighs delay profiles by how well they explain a few neighbouring samples of a channel."""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import kernel, step

FLOORS = 9
LOWEST_FLOOR = 1e-4
"""The errors of the samples, over their signal, are taken in half decades from this one on."""
_MOST_WINDOWS = 32
_TRUSTED_WINDOWS = 3.0
"""A channel has clusters, and is only roughly any profile's. So more windows count as so many."""
_MOST_CORRECTION = 3.0
"""In nepers."""


@step
def _covariance(h: NDArray[np.complex64], column: int, size: int, out: NDArray[np.float64]) -> None:
    """The mean over some windows, as [size, size]: the real parts below the diagonal and on it,
    and the imaginary ones above."""
    starts, rx = len(h) - size + 1, h.shape[1]
    count = min(starts * rx, _MOST_WINDOWS)
    out[:] = 0
    for window in range(count):
        first, antenna = window * starts // count, window % rx
        for i in range(size):
            a = np.complex128(h[first + i, antenna, column])
            out[i * size + i] += (a.real * a.real + a.imag * a.imag) / count
            for j in range(i):
                product = a * np.conj(np.complex128(h[first + j, antenna, column])) * (1 / count)
                out[i * size + j] += product.real
                out[j * size + i] += product.imag


@kernel
def hidden_bias(
    h: NDArray[np.complex64],
    error: NDArray[np.float64],
    likelihoods: NDArray[np.float64],
    logs: NDArray[np.float64],
    levels: NDArray[np.float64],
    work: NDArray[np.float64],
    gains: NDArray[np.float64],
) -> float:
    """For each column, the ``gains`` on the ``levels`` of the bias that a filter found in ``h``.

    ``likelihoods`` is [floors, size ** 2 + 2, profiles]: the weights that make of a window's
    covariance its scale under each profile, then the log of that profile's determinant, and of its
    prior. ``logs`` is [2, profiles]: what the filter finds in each, and the gain that it needs.
    ``work`` has room for one column of ``likelihoods`` and two rows.

    Returns the greatest share of a column's power that is bias, and more hidden than found.
    """
    _, cells, count = likelihoods.shape
    size, most = round(math.sqrt(cells - 2)), 0.0
    covariance, scales, chances = work[: cells - 2], work[cells:][:count], work[cells + count :]
    trust = min(_TRUSTED_WINDOWS, h.shape[0] * h.shape[1] / size)
    for column in range(h.shape[2]):
        _covariance(h, column, size, covariance)
        power = 1e-290
        for i in range(size):
            power += covariance[i * size + i] / size
        floor = max(error[column] / max(power - error[column], 1e-290), LOWEST_FLOOR)
        own = likelihoods[round(min(2 * math.log10(floor / LOWEST_FLOOR), FLOORS - 1.0))]
        scales[:] = 1e-6 * power
        for cell in range(cells - 2):
            for i in range(count):
                scales[i] += own[cell, i] * covariance[cell]
        best = -math.inf
        for i in range(count):
            scales[i] = math.log(max(scales[i], 1e-300))
            chances[i] = own[-1, i] - (size * scales[i] + own[-2, i]) * trust
            best = max(best, chances[i])
        total = expected = gain = 0.0
        for i in range(count):
            if chances[i] > best - 8:
                weight = math.exp(chances[i] - best)
                total, gain = total + weight, gain + weight * logs[1, i]
                expected += weight * (scales[i] + logs[0, i])
        # What was found and what the profile expects are trusted alike.
        correction = (expected / total - math.log(levels[column] + 1e-300)) / 2
        gain = gain / total + min(max(correction, -_MOST_CORRECTION), _MOST_CORRECTION) * min(
            gain / total, 1.0
        )
        gains[column] = math.exp(max(gain, 0.0))
        if gains[column] > 2:
            most = max(most, gains[column] * levels[column] / power)
    return most
