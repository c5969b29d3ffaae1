"""The power of each beam of a sounding, and the Wiener filter that follows from it.

Powers are in units of the sounding's error. A component is one beam at one delay.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import kernel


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
    parts: NDArray[np.complex64],
    powers: NDArray[np.float64],
    shares: NDArray[np.float64],
    gains: NDArray[np.float64],
    by_delay: NDArray[np.float64],
    by_beam: NDArray[np.float64],
) -> tuple[float, float]:
    """Turn the sounded ``parts`` [columns, delays, beams] into their means. The variance that is
    left is added up for each delay, and for each beam. Returns the error that stays in them all,
    and all that variance."""
    passed = unknown = 0.0
    for column, delay in np.ndindex(powers.shape):
        own, power, total = parts[column, delay], powers[column, delay], 0.0
        gain, share, left = gains[column], shares[column], by_beam[column]
        for beam in range(len(own)):
            kept = np.float32(1 - 1 / (1 + power * gain[beam]))
            own[beam] = complex(own[beam].real * kept, own[beam].imag * kept)
            passed += float(kept * kept)
            variance = power * share[beam] / (1 + power * share[beam])
            left[beam], total = left[beam] + variance, total + variance
        by_delay[column, delay], unknown = total, unknown + total
    return passed, unknown
