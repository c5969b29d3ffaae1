"""How a codeword's LLRs differ from those of AWGN, and what that does to a decoder's waterfall."""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.error_rates.curves import asinh, logit, place_of, value_at
from bmdr.kernels.rates.statistics import DISPERSION, HALF_RATE, QUARTER_RATE, RATE, TAIL
from bmdr.kernels.simd import step

DEPARTURES, INPUTS = 5, 8
"""The correction's first inputs are 0 on AWGN. The others are the rate, the modulation and 1."""

SHIFT, SHIFT_IN_WIDTHS, LOG_WIDTH, LOG_WIDTH_IF_SHORT, FLOOR = range(5)
OUTPUTS = 5

_LEAST_DISPERSION = 3e-3
LEAST_RATE = 0.02
"""The lowest at which the correction's fit has seen blocks decode."""


@step
def best_scale(statistics: NDArray[np.float64]) -> int:
    """Which of the three rates is the highest. That one is close to the GMI."""
    best = HALF_RATE if statistics[HALF_RATE] > statistics[RATE] else RATE
    return QUARTER_RATE if statistics[QUARTER_RATE] > statistics[best] else best


@step
def describe(
    statistics: NDArray[np.float64], bits: int, awgn: NDArray[np.float32], out: NDArray[np.float64]
) -> None:
    """The inputs of the correction, against the AWGN link whose BMDR is the best rate.

    The small constants keep a model's errors from being magnified at rates near 0 and 1.
    """
    best = statistics[best_scale(statistics)]
    rate, row = min(max(best, 1e-4), 1 - 1e-4), bits // 2 - 1
    place, room = place_of(rate, awgn[RATE, row]), rate * (1 - rate) + 0.01
    for scale in (RATE, HALF_RATE, QUARTER_RATE):
        loss = best - statistics[scale] - (rate - value_at(place, awgn[scale, row]))
        out[scale] = asinh(loss / room)
    out[TAIL] = math.log1p(100 * max(statistics[TAIL], 0.0) / (1.01 - rate)) / 2
    usual = value_at(place, awgn[DISPERSION, row]) + _LEAST_DISPERSION
    out[DISPERSION] = math.log((max(statistics[DISPERSION], 0.0) + _LEAST_DISPERSION) / usual) / 2
    out[DEPARTURES] = min(max(logit(rate), -4.0), 4.0) / 2
    out[DEPARTURES + 1], out[DEPARTURES + 2] = bits / 4 - 1, 1


@step
def correct(
    inputs: NDArray[np.float64], rate: float, network: NDArray[np.float64], out: NDArray[np.float64]
) -> None:
    """One hidden layer, ``network`` [units, inputs + outputs], less its answer for AWGN.

    The inputs are relative to the best ``rate``, and grow without bound as that vanishes. No shape
    makes up for LLRs that tell nothing, so the correction vanishes with it.
    """
    share = min(max(rate / LEAST_RATE, 0.0), 1.0)
    for i in range(OUTPUTS):
        out[i] = 0
    for unit in range(len(network)):
        plain = departure = 0.0
        for i in range(DEPARTURES):
            departure += network[unit, i] * inputs[i]
        for i in range(DEPARTURES, INPUTS):
            plain += network[unit, i] * inputs[i]
        total = plain + departure
        change = total / math.sqrt(1 + total * total) - plain / math.sqrt(1 + plain * plain)
        for i in range(OUTPUTS):
            out[i] += network[unit, INPUTS + i] * change * share
