"""What a noisy, old sounding says of each component of a channel: a mean and a variance.

Powers are in units of the sounding's error. A component is one beam at one delay.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.realisations.delays import LEAST_POWER
from bmdr.kernels.simd import (
    LANES,
    Lanes,
    convert,
    kernel,
    lane_index,
    lane_sum,
    load_pairs,
    minimum,
    rows,
    select,
    splat,
    sqrt,
    stack,
    step,
    take,
)

REALISATIONS = LANES
HALF = REALISATIONS // 2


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
        own, power, gain = parts[column, delay], powers[column, delay], gains[column]
        for beam in range(len(own)):
            kept = np.float32(1 / (1 + 1 / (power * gain[beam])))
            own[beam] = complex(own[beam].real * kept, own[beam].imag * kept)


@step
def _of_beams(values: NDArray[np.complex64], row: int, first: int) -> tuple[Lanes, Lanes]:
    """16 beams of a row of ``values`` [rows, beams], from ``first`` on; 0 past the last."""
    left = values.shape[1] - first
    real, imag = load_pairs(values, row * values.shape[1] + first, 1, left - 1)
    return select(lane_index() < left, real, 0), select(lane_index() < left, imag, 0)


@step
def _squares(real: Lanes, imag: Lanes) -> Lanes:
    return convert(real * real + imag * imag, np.float64)


@step
def _shares(shares: NDArray[np.float64], first: int) -> Lanes:
    beam = lane_index() + first
    return select(beam < len(shares), take(shares, minimum(beam, len(shares) - 1)), 0)


@step
def _totals(
    powers: NDArray[np.float64], shares: NDArray[np.float64], delays: NDArray[np.intp]
) -> tuple[float, float]:
    """Over these delays, or with none over all: what the error leaves open, and the power."""
    unsure = total = splat(0, np.float64)
    for first in range(0, len(shares), LANES):
        share = _shares(shares, first)
        for place in range(len(delays) or len(powers)):
            power = share * powers[delays[place] if len(delays) else place]
            unsure, total = unsure + power / (1 + power), total + power
    return lane_sum(unsure), lane_sum(total)


class Varying(NamedTuple):
    """The delays of each column that vary, which get the variance of the others too."""

    delays: NDArray[np.intp]
    """[columns, chosen delays]."""
    phases: NDArray[np.complex64]
    """[columns, 2 x REs, chosen delays]: what each gives the REs of the even and odd draws."""
    deviations: NDArray[np.float32]
    """[columns, chosen delays, beams rounded up to 16]."""
    moments: NDArray[np.float64]
    """[columns, 3]: the mean energy on the REs of the even realisations, the same for the odd ones,
    and its variance over its square."""


@kernel
def describe_variation(
    parts: NDArray[np.complex64],
    means: NDArray[np.complex64],
    powers: NDArray[np.float64],
    shares: NDArray[np.float64],
    kept: NDArray[np.float64],
    res: NDArray[np.intp],
    roots: NDArray[np.complex64],
    overlaps: NDArray[np.float64],
    steadiness: float,
    ceilings: NDArray[np.float64],
    out: Varying,
) -> None:
    """Fill ``out`` from its delays, once the correlation has fallen to ``kept``.

    ``parts`` [columns, delays, beams] are the means before ageing, and ``means`` [columns, 2 x REs,
    beams] the same on the ``res``. Two delays overlap there by ``overlaps``, at their difference.

    Ageing changes the power over the whole band less than Gaussian components would, by up to
    ``steadiness``. A column with a finite ceiling on its energy does not gain by ageing either.
    """
    (columns, count, beams), most = parts.shape, out.delays.shape[1]
    variances, along = stack(most, np.float64), stack(2 * most, np.float32)
    for column in range(columns):
        delays, phases, old = out.delays[column], out.phases[column], kept[column] ** 2
        for re in range(len(res)):
            for place in range(most):
                phases[re, place] = roots[np.uint64(res[re] * delays[place]) % np.uint64(count)]
        unsure, power = _totals(powers[column], shares[column], delays[:0])
        chosen_unsure, chosen_power = _totals(powers[column], shares[column], delays)
        by_error, by_age = old * unsure / chosen_unsure, (1 - old) * power / chosen_power
        near = far = whole = even = odd = splat(0, np.float64)
        for first in range(0, beams, LANES):
            for place in range(most):
                own = _shares(shares[column], first) * powers[column, delays[place]]
                variances[place] = own * (by_error / (1 + own) + by_age)
                deviation = sqrt(convert(variances[place], np.float32))
                rows(out.deviations[column, place])[first // LANES] = deviation
                along[2 * place] = along[2 * place + 1] = 0
            for re in range(len(res)):
                real, imag = _of_beams(means[column], re, first)
                even += _squares(real, imag) * (2 * re < len(res))
                odd += _squares(real, imag) * (2 * re >= len(res))
                for place in range(most):
                    phase = phases[re, place]
                    along[2 * place] += real * phase.real + imag * phase.imag
                    along[2 * place + 1] += imag * phase.real - real * phase.imag
            for delay in range(count):
                real, imag = _of_beams(parts[column], delay, first)
                whole += _squares(real, imag)
            for place in range(most):
                shared = 2 * old * _squares(along[2 * place], along[2 * place + 1])
                for other in range(most):
                    shared += variances[other] * overlaps[abs(delays[place] - delays[other])]
                real, imag = _of_beams(parts[column], delays[place], first)
                near += variances[place] * shared
                far += variances[place] * (variances[place] + 2 * old * _squares(real, imag))
        aged, share, moments = (1 - old) * power, len(res) / 2 / count, out.moments[column]
        before = lane_sum(even) + unsure * share, lane_sum(odd) + unsure * share
        for half in range(2):
            moments[half] = old * before[half] + aged * share
        later = moments[0] + moments[1] + LEAST_POWER
        here = lane_sum(near) / later**2
        everywhere = lane_sum(far) / (old * (lane_sum(whole) + unsure) + aged + LEAST_POWER) ** 2
        steady = steadiness * math.sqrt(kept[column]) * aged / (aged + old * unsure + LEAST_POWER)
        moments[2] = here - steady * (2 - steady) * min(here, everywhere)
        for half in range(2 * (ceilings[column] < math.inf)):
            moments[half] *= min(later, before[0] + before[1], ceilings[column] * power) / later
