"""The rates that code blocks meet, as they are mapped across the band, symbol after symbol.

``sums`` is the running sum of a codeword's rate over the bands, from 0 to their mean. A block
crosses the band ``span`` times.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import outlined_step, step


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
    """The least rate of the blocks.

    With ``softness``, it is instead the rate at which as many equal blocks would fail as often,
    if a block's error rate falls by a factor of e with so much more rate.
    """
    least, total = block_rate(sums, 0, span), 1.0
    for block in range(1, blocks):
        rate = block_rate(sums, block, span)
        share = math.exp(-abs(rate - least) / softness) if abs(rate - least) < 20 * softness else 0
        least, total = min(least, rate), total * share + 1 if rate < least else total + share
    return least + softness * math.log(blocks / total) if blocks > 1 else least
