"""Frees a sounding of its timing and its phase, and finds the power at each of its delays."""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import kernel, step

LEAST_POWER = 1e-9
"""Of a delay, over the error."""
_LEAST_ERROR = 1e-12
"""Over the square of a column's largest value, which single precision cannot tell from none."""
_QUIET = 0.3
"""Independent errors leave under half the delays with less than this share of their variance."""


@step
def squared(value: Any) -> float:
    return float(np.float64(value.real) ** 2 + np.float64(value.imag) ** 2)


@step
def _mean_power(values: NDArray[np.complex64]) -> float:
    total = 0.0
    for value in values:
        total += squared(value)
    return total / len(values)


@step
def _turn(h: NDArray[np.complex64], first: complex, each: complex) -> None:
    """Multiply the first of the REs by ``first``, and each further one by ``each`` more."""
    for re in range(len(h)):
        factor, first = np.complex64(first), first * each
        for antenna in range(h.shape[1]):
            h[re, antenna] *= factor


@kernel
def centre(h: NDArray[np.complex64], error: NDArray[np.float64], size: NDArray[np.float64]) -> None:
    """Move the mean delay of each of ``h`` [columns, REs, rx] to 0, and scale it to an error of 1.

    ``size`` gets what each was divided by. REs that are all zero have no error.
    """
    columns, count, rx = h.shape
    for column in range(columns):
        own, peak, sounded, lag = h[column], 0.0, 0, 0j
        for re in range(count):
            most = 0.0
            for antenna in range(rx):
                most = max(most, squared(own[re, antenna]))
            for antenna in range(rx * (re > 0)):
                lag += np.complex128(own[re - 1, antenna]) * own[re, antenna].conjugate()
            peak, sounded = max(peak, most), sounded + (most > 0)
        bounded = min(
            max(error[column] * sounded / count, _LEAST_ERROR * peak), peak / _LEAST_ERROR
        )
        size[column] = max(math.sqrt(bounded), 1e-37)
        _turn(own, complex(1 / size[column]), cmath.rect(1.0, cmath.phase(lag)))


@kernel
def align(h: NDArray[np.complex64], parts: NDArray[np.complex64]) -> None:
    """Move the strongest of the delays ``parts`` to exactly 0, and give its sum a phase of 0.

    Between two delays it would leak into all. How far off it is comes from Jacobsen's formula.
    """
    columns, count, rx = h.shape
    for column in range(columns):
        own, strongest, most = parts[column], 0, 0.0
        for delay in range(count):
            power = _mean_power(own[delay])
            strongest, most = (delay, power) if power > most else (strongest, most)
        above, below, total = 0.0, 1e-300, 0j
        for antenna in range(rx):
            early, late = own[strongest - 1, antenna], own[(strongest + 1) % count, antenna]
            bend = 2 * np.complex128(own[strongest, antenna]) - early - late
            above, below = above + ((early - late) * bend.conjugate()).real, below + squared(bend)
            total += own[strongest, antenna]
        turn = 2 * math.pi * (strongest + min(max(above / below, -0.5), 0.5)) / count
        _turn(h[column], cmath.rect(1.0, -cmath.phase(total)), cmath.rect(1.0, -turn))


@kernel
def gather_error(
    parts: NDArray[np.complex64],
    h: NDArray[np.complex64],
    size: NDArray[np.float64],
    work: NDArray[np.float64],
) -> None:
    """A sounding that was smoothed has all its error on the delays that were kept. Scale such a
    column's ``parts`` to an error of 1 there: each delay holds as much of it, or all its own power.

    ``h`` gets its own units back. ``work`` is [columns, delays].
    """
    columns, count, rx = parts.shape
    for column in range(columns):
        _turn(h[column], complex(size[column]), 1 + 0j)
        powers, quiet, most = work[column], 0, 0.0
        for delay in range(count):
            powers[delay] = _mean_power(parts[column, delay])
            quiet, most = quiet + (powers[delay] < _QUIET), max(most, powers[delay])
        if quiet <= count / 2 + (count / rx) ** 0.5 / 2:
            continue
        level, before = 1.0, 0.0
        while level > before:
            held, filled = 0.0, 0
            for power in powers:
                is_filled = power >= min(level, most)
                held, filled = held + power * (not is_filled), filled + is_filled
            before, level = level, (count - held) / filled
        _turn(parts[column], complex(before**-0.5), 1 + 0j)
        size[column] *= before**0.5


@step
def _windows(values: NDArray[np.float64], width: int, out: NDArray[np.float64]) -> None:
    """The mean of ``width`` values around each, on a circle."""
    count, total = len(values), 0.0
    for place in range(width):
        total += values[place - width // 2]
    for place in range(count):
        ahead = place + (width + 1) // 2
        change = values[ahead - count * (ahead >= count)] - values[place - width // 2]
        out[place], total = (total + change / 2 * (1 - width % 2)) / width, total + change


@kernel
def delay_powers(
    parts: NDArray[np.complex64],
    limits: NDArray[np.float64],
    work: NDArray[np.float64],
    powers: NDArray[np.float64],
    detected: NDArray[np.bool_],
) -> None:
    """Fill ``powers`` [columns, delays] with each one's signal on an antenna, over the error.

    A row of ``limits`` has a window's width, the excess of power in it that begins to count, and
    the excess that shows a column to be more than noise. The windows widen, and each is offered
    what the narrower ones have left, of which it takes the share of a non-negative garrote.
    ``work`` is [3, delays].
    """
    columns, count, _ = parts.shape
    excess, left, mean = work[0], work[1], work[2]
    for column in range(columns):
        own, seen, detected[column] = powers[column], 0.0, False
        for delay in range(count):
            power = _mean_power(parts[column, delay])
            excess[delay] = left[delay] = power - 1
            own[delay], seen = LEAST_POWER, seen + power / count
        for row in range(len(limits)):
            width, counts, shows = int(limits[row, 0]), limits[row, 1], limits[row, 2]
            if not detected[column]:
                _windows(excess, width, mean)
                for delay in range(count):
                    detected[column] |= mean[delay] > shows
            _windows(left, width, mean)
            for delay in range(count):
                taken = mean[delay] - counts * counts / mean[delay] if mean[delay] > counts else 0
                own[delay], left[delay] = own[delay] + taken, left[delay] - taken
        # It may still be there, at about half of what would have shown, and disturb the others.
        for delay in range(count * (not detected[column])):
            own[delay] = max(own[delay], min(limits[-1, 2] / 2, seen))
