"""The scales that error rates are worked out on: logit, probit, and places along the AWGN curve."""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.statistics import LOG2_SNR_START, STEPS_PER_OCTAVE
from bmdr.kernels.simd import outlined_step, step

STEPS_PER_DB = STEPS_PER_OCTAVE / (10 * math.log10(2))
TAIL_START = 1.3
"""Up to so many widths, or down to 10% errors, a waterfall is Gaussian."""


@step
def logit(rate: float) -> float:
    rate = min(max(rate, 1e-5), 1 - 1e-5)
    return math.log(rate / (1 - rate))


@outlined_step
def place_of(rate: float, curve: NDArray[np.float32]) -> float:
    """The fractional index at which a rising curve reaches ``rate``."""
    low, high = 0, len(curve) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if curve[middle] < rate else (low, middle)
    return float(low + (rate - curve[low]) / (curve[high] - curve[low]))


@step
def value_at(place: float, curve: NDArray[np.float32]) -> float:
    place = min(max(place, 0.0), len(curve) - 2.0)
    low = int(place)
    return float(curve[low] + (curve[low + 1] - curve[low]) * (place - low))


@step
def expit(value: float) -> float:
    return 1 / (1 + math.exp(-value))


@step
def hypot(a: float, b: float) -> float:
    """This and :func:`asinh` take a fifth of the time of libm's, which guard against overflow."""
    return math.sqrt(a * a + b * b)


@step
def asinh(value: float) -> float:
    return math.copysign(math.log(abs(value) + hypot(value, 1.0)), value)


@step
def slowed(z: float, slowness: float) -> float:
    """The probit of survival ``z`` widths past a waterfall's centre, where its tail is so slow."""
    if z <= TAIL_START:
        return z
    beyond = slowness * (z - TAIL_START)
    return TAIL_START + math.log(beyond + math.sqrt(beyond * beyond + 1)) / slowness


@step
def log_ndtr(z: float) -> float:
    tail = 0.5 * math.erfc(min(abs(z), 30.0) / math.sqrt(2))
    return math.log1p(-tail) if z > 0 else math.log(tail)


@outlined_step
def probit(log_chance: float) -> float:
    """The inverse of :func:`log_ndtr` to within 5e-4 (Abramowitz and Stegun, 26.2.23)."""
    above = log_chance > math.log(0.5)
    t = math.sqrt(-2 * (math.log(max(-math.expm1(log_chance), 1e-200)) if above else log_chance))
    below = 1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    z = t - (2.515517 + t * (0.802853 + t * 0.010328)) / below
    return z if above else -z


@step
def bounded_place(rate: float, curve: NDArray[np.float32]) -> float:
    return place_of(min(max(rate, 1e-5), 1 - 1e-5), curve)


@step
def decibels(place: float) -> float:
    return (place + LOG2_SNR_START * STEPS_PER_OCTAVE) / STEPS_PER_DB
