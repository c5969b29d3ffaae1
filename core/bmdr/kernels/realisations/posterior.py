"""What a noisy, old sounding says of each component of a channel: a mean and a variance."""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import LANES, kernel, rows

REALISATIONS = LANES
_TINY = 1e-12


@kernel
def posterior(
    parts: NDArray[np.complex64],
    noise: NDArray[np.float64],
    kept: NDArray[np.float64],
    floor: float,
    draws: NDArray[np.float32],
    work: NDArray[np.float64],
    delays: NDArray[np.intp],
    deviations: NDArray[np.float32],
) -> None:
    """Turn the sounded ``parts`` [columns, delays, beams] into their means at the time of use.

    A component's power is that of its delay times its beam's share, each less the ``noise``: for
    a beam, ``floor`` times that. ``kept`` is each column's correlation.

    The ``delays`` [columns, chosen] that are least certain get all the variance: ``deviations``
    [columns, chosen, beams, 2 x REALISATIONS] is ``draws`` scaled to it.
    ``work`` has room for two values of each delay and one of each beam.
    """
    columns, count, beams = parts.shape
    by_delay, unsure, by_beam = work[:count], work[count : 2 * count], work[2 * count :]
    for column in range(columns):
        for i in range(len(work)):
            work[i] = 0
        for delay in range(count):
            for beam in range(beams):
                value = parts[column, delay, beam]
                seen = value.real * value.real + value.imag * value.imag
                by_delay[delay] += seen / beams
                by_beam[beam] += seen / count
        # With fewer delays than beams, the noise has gathered in the few beams that were found.
        error, rho, mean = noise[column] * max(1, beams / count), kept[column], 0.0
        for beam in range(beams):
            by_beam[beam] = max(by_beam[beam] - floor * error, _TINY)
            mean += by_beam[beam] / beams
        total = 0.0
        for delay in range(count):
            by_delay[delay] = max(by_delay[delay] - noise[column], _TINY) / mean
            for beam in range(beams):
                power = by_delay[delay] * by_beam[beam]
                gain = rho * power / (power + error)
                parts[column, delay, beam] *= np.float32(gain)
                unsure[delay] += power * (1 - rho * gain)
            total += unsure[delay]

        taken = 0.0
        for place in range(delays.shape[1]):
            most = 0
            for delay in range(count):
                most = delay if unsure[delay] > unsure[most] else most
            delays[column, place], taken, unsure[most] = most, taken + unsure[most], -1
        for place in range(delays.shape[1]):
            for beam in range(beams):
                power = by_delay[delays[column, place]] * by_beam[beam]
                variance = power * max(1 - rho * rho * power / (power + error), 0.0)
                size = np.float32(math.sqrt(variance * total / max(taken, 1e-300)))
                first = ((column * delays.shape[1] + place) * beams + beam) * 2
                for vector in range(first, first + 2):
                    rows(deviations)[vector] = rows(draws)[vector] * size
