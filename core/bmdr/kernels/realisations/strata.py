"""Gives a column's few realisations the spread of power that very many would have.

Drawn at random, that spread would be off by a fifth, and the error rates with it.
"""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.realisations.delays import LEAST_POWER, squared
from bmdr.kernels.realisations.posterior import POWER, REALISATIONS, UNSURE
from bmdr.kernels.simd import kernel, step

HALF = REALISATIONS // 2
_QUANTILES = np.array([NormalDist().inv_cdf((place + 0.5) / HALF) for place in range(HALF)])
_SCORES = _QUANTILES / _QUANTILES.std()


@step
def _energy(values: NDArray[np.complex64]) -> float:
    total = 0.0
    for row, beam in np.ndindex(values.shape):
        total += squared(values[row, beam])
    return total


@kernel
def power_moments(
    parts: NDArray[np.complex64],
    means: NDArray[np.complex64],
    along: NDArray[np.complex64],
    variances: NDArray[np.float32],
    overlapping: NDArray[np.float32],
    delays: NDArray[np.intp],
    totals: NDArray[np.float64],
    kept: NDArray[np.float64],
    steadiness: float,
    ceilings: NDArray[np.float64],
    out: NDArray[np.float64],
) -> None:
    """Fill ``out`` [columns, 3]: the mean energy on the REs of the even realisations, the same for
    the odd ones, and its variance over its square.

    ``parts`` [columns, delays, beams] are the means before ageing, ``means`` [columns, 2 x REs,
    beams] the same on the allocation, and ``along`` what those have of the chosen ``delays``.
    ``overlapping`` sums the ``variances`` by the square of two delays' overlap on the allocation.

    Ageing changes the power over the whole band less than Gaussian components would, by up to
    ``steadiness``. A column with a finite ceiling on its energy does not gain by ageing either.
    """
    columns, count, beams = parts.shape
    res = means.shape[1] // 2
    for column in range(columns):
        old, unsure, power = kept[column] ** 2, totals[column, UNSURE], totals[column, POWER]
        here = everywhere = 0.0
        for place, beam in np.ndindex(delays.shape[1], beams):
            own, part = (
                np.float64(variances[column, place, beam]),
                parts[column, delays[column, place], beam],
            )
            here += own * (
                overlapping[column, place, beam] + 2 * old * squared(along[column, place, beam])
            )
            everywhere += own * (own + 2 * old * squared(part))
        aged, fresh = (1 - old) * power, 0.0
        for half in range(2):
            before = _energy(means[column, half * res : (half + 1) * res]) + unsure * res / count
            out[column, half], fresh = old * before + aged * res / count, fresh + before
        later = out[column, 0] + out[column, 1] + LEAST_POWER
        here /= later**2
        everywhere /= (old * (_energy(parts[column]) + unsure) + aged + LEAST_POWER) ** 2
        steady = steadiness * math.sqrt(kept[column]) * aged / (aged + old * unsure + LEAST_POWER)
        out[column, 2] = here - steady * (2 - steady) * min(here, everywhere)
        if ceilings[column] < math.inf:
            for half in range(2):
                out[column, half] *= min(later, fresh, ceilings[column] * power) / later


@kernel
def stratify(
    drawn: NDArray[np.complex64],
    means: NDArray[np.complex64],
    kept: NDArray[np.float64],
    moments: NDArray[np.float64],
    turns: NDArray[np.complex64],
    energies: NDArray[np.float64],
) -> None:
    """Add the ``means`` to ``drawn`` [columns, 2, REs, realisations / 2, beams]. Then scale each
    realisation to the quantile of its rank, in logs that have the moments of a gamma distribution,
    and multiply it by its ``turns``. ``energies`` has room for half the realisations.
    """
    columns, _, res, _, beams = drawn.shape
    for column, half in np.ndindex(columns, 2):
        own, rho, variance = drawn[column, half], np.float32(kept[column]), moments[column, 2]
        for draw in range(HALF):
            energies[draw] = LEAST_POWER
        for re, draw in np.ndindex(res, HALF):
            for beam in range(beams):
                own[re, draw, beam] += rho * means[column, half * res + re, beam]
                energies[draw] += squared(own[re, draw, beam])
        spread = math.sqrt(variance * (1 + variance / 2 + variance**2 / 6))
        for draw in range(HALF):
            rank = 0
            for other in range(HALF):
                rank += energies[other] < energies[draw]
            level = spread * _SCORES[rank] - variance / 2 - variance**2 / 12
            size = np.float32(math.sqrt(moments[column, half] * math.exp(level) / energies[draw]))
            for re in range(res):
                factor = size * turns[column, half, re, draw]
                for beam in range(beams):
                    own[re, draw, beam] *= factor
