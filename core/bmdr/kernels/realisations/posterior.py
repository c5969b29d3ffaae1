"""What a noisy, old sounding says of each component of a channel: a mean and a variance.

Powers are in units of the sounding's error. A component is one beam at one delay.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import LANES, kernel

REALISATIONS = LANES
UNSURE, POWER = range(2)


@kernel
def beam_powers(
    eigenvalues: NDArray[np.float32],
    signal: NDArray[np.float64],
    samples: NDArray[np.float64],
    shares: NDArray[np.float64],
    gains: NDArray[np.float64],
) -> None:
    """From the ``eigenvalues`` [columns, beams] of covariances of so many ``samples``.

    Some beams of pure noise look strong, and a true beam's eigenvector is partly noise. So each
    gets the power that a spiked covariance model finds along it, which is none below the
    Marchenko-Pastur edge. The rest of the mean ``signal`` is spread evenly.

    ``shares`` get each beam's power over that mean. ``gains`` get the SNR, over the same mean, of
    a Wiener filter that shrinks the beam as much as its noise calls for.
    """
    columns, beams = eigenvalues.shape
    for column in range(columns):
        ratio, mean, found = beams / samples[column], signal[column], 0.0
        for beam in range(beams):
            above = max(eigenvalues[column, beam] - 1 - ratio, 2 * math.sqrt(ratio))
            spike = (above + math.sqrt(max(above * above - 4 * ratio, 0.0))) / 2
            shares[column, beam] = max(spike * spike - ratio, 0.0) / (spike + ratio)
            gains[column, beam] = shares[column, beam] / ((spike + 1) * ratio / (spike + ratio) + 1)
            found += shares[column, beam] / beams
        even = max(mean - found, 1e-3 * min(mean, 1.0))
        for beam in range(beams):
            shares[column, beam] = (shares[column, beam] * mean / max(found, mean) + even) / mean
            gains[column, beam] = (gains[column, beam] * (1 + even) + even) / mean


@kernel
def shrink(
    parts: NDArray[np.complex64], powers: NDArray[np.float64], gains: NDArray[np.float64]
) -> None:
    """Turn the sounded ``parts`` [columns, delays, beams] into their means."""
    for column, delay in np.ndindex(powers.shape):
        for beam in range(parts.shape[2]):
            snr = powers[column, delay] * gains[column, beam]
            parts[column, delay, beam] *= np.float32(snr / (1 + snr))


@kernel
def variances(
    powers: NDArray[np.float64],
    shares: NDArray[np.float64],
    kept: NDArray[np.float64],
    delays: NDArray[np.intp],
    out: NDArray[np.float32],
    totals: NDArray[np.float64],
) -> None:
    """Fill ``out`` [columns, chosen delays, beams], once the correlation has fallen to ``kept``.

    The chosen ``delays`` get the variance of the others too. ``totals`` [columns, 2] get the sums
    of what the error leaves open, and of the power, both before ageing.
    """
    for column in range(len(powers)):
        own, old = powers[column], kept[column] ** 2
        unsure = total = chosen_unsure = chosen_total = 0.0
        for delay, beam in np.ndindex(len(own), shares.shape[1]):
            power = own[delay] * shares[column, beam]
            unsure, total = unsure + power / (1 + power), total + power
        for place, beam in np.ndindex(out.shape[1:]):
            power = own[delays[column, place]] * shares[column, beam]
            chosen_unsure, chosen_total = chosen_unsure + power / (1 + power), chosen_total + power
        by_error, by_age = old * unsure / chosen_unsure, (1 - old) * total / chosen_total
        for place, beam in np.ndindex(out.shape[1:]):
            power = own[delays[column, place]] * shares[column, beam]
            out[column, place, beam] = power * (by_error / (1 + power) + by_age)
        totals[column, UNSURE], totals[column, POWER] = unsure, total


@kernel
def scale(draws: NDArray[np.float32], variances: NDArray[np.float32]) -> None:
    """Give ``draws`` [columns, 2, delays, realisations / 2, 2 x beams] those ``variances``."""
    for column, place, beam in np.ndindex(variances.shape):
        size = np.float32(math.sqrt(variances[column, place, beam]))
        for half in range(2):
            for draw in range(draws.shape[3]):
                draws[column, half, place, draw, 2 * beam] *= size
                draws[column, half, place, draw, 2 * beam + 1] *= size
