"""Weighs delay profiles by how well they explain a few neighbouring samples of a channel."""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import LANES, convert, kernel, lane_sum, log2, maximum, rows, splat, step

FLOORS = 9
LOWEST_FLOOR = 1e-4
"""The errors of the samples, over their signal, are taken in half decades from this one on."""
MOST_WINDOWS = 32
_TRUSTED_WINDOWS = 3.0
"""A channel has clusters, and is only roughly any profile's. So more windows count as so many."""
_MOST_CORRECTION = 3.0
"""In nepers."""


@step
def _covariance(
    h: NDArray[np.complex64],
    column: int,
    antennas: NDArray[np.intp],
    size: int,
    work: NDArray[np.float64],
    out: NDArray[np.float64],
) -> None:
    """The mean over some windows, as [size, size]: the real parts below the diagonal and on it,
    and the imaginary ones above."""
    starts, rx = len(h) - size + 1, h.shape[1]
    count, vectors = min(starts * rx, MOST_WINDOWS), MOST_WINDOWS // LANES
    work[:] = 0
    for window in range(count):
        first, antenna = window * starts // count, antennas[window * max(rx, count) // count % rx]
        for i in range(size):
            value, place = h[first + i, antenna, column], 2 * i * MOST_WINDOWS + window
            work[place], work[place + MOST_WINDOWS] = value.real, value.imag
    values = rows(work)
    for i in range(size):
        for j in range(i + 1):
            real = imag = splat(0, np.float64)
            for k in range(vectors):
                a, b = values[2 * i * vectors + k], values[(2 * i + 1) * vectors + k]
                c, d = values[2 * j * vectors + k], values[(2 * j + 1) * vectors + k]
                real, imag = real + a * c + b * d, imag + b * c - a * d
            out[j * size + i] = lane_sum(imag) / count
            out[i * size + j] = lane_sum(real) / count


@kernel
def hidden_bias(
    h: NDArray[np.complex64],
    ranked: NDArray[np.intp],
    error: NDArray[np.float64],
    likelihoods: NDArray[np.float64],
    logs: NDArray[np.float64],
    levels: NDArray[np.float64],
    work: NDArray[np.float64],
    gains: NDArray[np.float64],
) -> None:
    """For each column, the ``gains`` on the ``levels`` of the bias that a filter found in ``h``.

    ``ranked`` [columns, rx] has the antennas by strength, so that their order does not matter.
    ``likelihoods`` is [floors, size ** 2 + 2, profiles]: the weights that make of a window's
    covariance its scale under each profile, then the log of that profile's determinant, and of its
    prior. ``logs`` is [2, profiles]: what the filter finds in each, and the gain that it needs.
    ``work`` has room for one column of ``likelihoods``, two rows and the windows. The levels are
    multiplied by the gains.
    """
    _, cells, count = likelihoods.shape
    size = round(math.sqrt(cells - 2))
    covariance, scales, chances = work[: cells - 2], work[cells:][:count], work[cells + count :]
    windows = chances[count:][: 2 * size * MOST_WINDOWS]
    trust = min(_TRUSTED_WINDOWS, h.shape[0] * h.shape[1] / size)
    for column in range(h.shape[2]):
        _covariance(h, column, ranked[column], size, windows, covariance)
        power = 1e-290
        for i in range(size):
            power += covariance[i * size + i] / size
        floor = max(error[column] / max(power - error[column], 1e-290), LOWEST_FLOOR)
        own = likelihoods[round(min(2 * math.log10(floor / LOWEST_FLOOR), FLOORS - 1.0))]
        for k in range(count // LANES):
            scale = splat(0, np.float64)
            for cell in range(cells - 2):
                scale += rows(own[cell])[k] * covariance[cell]
            share = log2(convert(maximum(scale * (1 / power) + 1e-6, 1e-30), np.float32))
            rows(scales)[k] = convert(share, np.float64) * math.log(2) + math.log(power)
        best = -math.inf
        for i in range(count):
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
        levels[column] *= gains[column]
