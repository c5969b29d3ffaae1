"""The rates that code blocks meet, as they are mapped across the band, symbol after symbol.

``sums`` is the running sum of a codeword's rate over the bands, from 0 to their mean. A block
crosses the band ``span`` times.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.error_rates.curves import bounded_place
from bmdr.kernels.rates.statistics import STEPS_PER_OCTAVE
from bmdr.kernels.simd import outlined_step, step

_LEAST_RATE, _FULL_RATE = 0.01, 0.98


@step
def _running(sums: NDArray[np.float64], passes: float) -> float:
    """The sum of the rate from the start of the slot to a point so many passes on."""
    whole = math.floor(passes)
    place = (passes - whole) * (len(sums) - 1)
    low = min(int(place), len(sums) - 2)
    return float(whole * sums[-1] + sums[low] + (sums[low + 1] - sums[low]) * (place - low))


@step
def block_rate(sums: NDArray[np.float64], block: int, span: float) -> float:
    if span == 1:
        return float(sums[-1])
    return (_running(sums, (block + 1) * span) - _running(sums, block * span)) / span


@outlined_step
def weakest_block(sums: NDArray[np.float64], blocks: int, span: float, softness: float) -> float:
    """The least rate of the blocks in one realisation.

    With ``softness``, it is instead the rate at which as many equal blocks would fail as often,
    if a block's error rate falls by a factor of e with so much more rate.
    """
    least, total = block_rate(sums, 0, span), 1.0
    for block in range(1, blocks):
        rate = block_rate(sums, block, span)
        share = math.exp(-abs(rate - least) / softness) if abs(rate - least) < 20 * softness else 0
        least, total = min(least, rate), total * share + 1 if rate < least else total + share
    return least + softness * math.log(blocks / total) if blocks > 1 else least


@outlined_step
def over_realisations(
    sums: NDArray[np.float64],
    blocks: int,
    span: float,
    softness: float,
    curve: NDArray[np.float32],
    own_snr: NDArray[np.float64],
    places: NDArray[np.float64],
) -> tuple[float, float]:
    """The mean and the standard deviation of :func:`weakest_block`, as places along the AWGN
    curve. ``sums`` has a row for each realisation, after one for their mean.

    Odd and even realisations may have different REs. What that does to them is no uncertainty.
    ``places`` has room for each.
    """
    count, least, full = len(sums) - 1, min(_LEAST_RATE, sums[0, -1]), 0
    for row in range(count):
        rate = max(weakest_block(sums[1 + row], blocks, span, softness), least)
        places[row], full = bounded_place(rate, curve), full + (rate > _FULL_RATE)
    if full and count > 1:
        _beyond_the_curve(places[:count], own_snr, bounded_place(_FULL_RATE, curve))
    total = odd = squares = 0.0
    for row in range(count):
        total, odd = total + places[row], odd + places[row] * (row % 2)
        squares += places[row] ** 2
    within = squares - (odd * odd + (total - odd) ** 2) * 2 / count
    return total / count, math.sqrt(max(within, 0.0) / count)


@step
def _beyond_the_curve(
    places: NDArray[np.float64], own_snr: NDArray[np.float64], end: float
) -> None:
    """Near 1 a rate no longer shows how strong a realisation is, but its own SNR does.

    Those past the ``end`` are taken to lose as much of it as the others do; if there are none, as
    much as would put the weakest where its rate does.
    """
    loss, counted, weakest = 0.0, 0, 0
    for row in range(len(places)):
        weakest = row if own_snr[row] < own_snr[weakest] else weakest
        if places[row] <= end:
            loss, counted = loss + _in_places(own_snr[row]) - places[row], counted + 1
    loss = loss / counted if counted else _in_places(own_snr[weakest]) - places[weakest]
    for row in range(len(places)):
        if places[row] > end:
            places[row] = max(places[row], _in_places(own_snr[row]) - loss)


@step
def _in_places(snr: float) -> float:
    return STEPS_PER_OCTAVE * math.log2(snr + 1e-30)
