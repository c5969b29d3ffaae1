"""The chance that all the code blocks of a codeword decode, from the statistics of its LLRs.

A code block meets the bands of the allocation that it is mapped to. On a typical channel, the
:mod:`model of uncertainty <bmdr.kernels.error_rates.uncertainty>` moves and flattens the waterfall.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.error_rates import llr_shape as shape
from bmdr.kernels.error_rates.bands import block_rate, weakest_block
from bmdr.kernels.error_rates.curves import (
    STEPS_PER_DB,
    TAIL_START,
    asinh,
    bounded_place,
    decibels,
    expit,
    hypot,
    log_ndtr,
    logit,
    place_of,
    slowed,
    value_at,
)
from bmdr.kernels.error_rates.uncertainty import (
    BELOW,
    MEDIAN,
    NEAR,
    QUANTILES,
    margin_for,
    probit_at,
)
from bmdr.kernels.rates.statistics import (
    PREDICTION_ERROR,
    RATE,
    STATISTICS,
)
from bmdr.kernels.simd import outlined_step, step

BITS, LAYERS, SIZE, BLOCKS, PASSES, SHORTNESS, CENTRE, WIDTH, SLOWNESS = range(9)
FLOOR, FLOOR_DECAY, ALLOWED, BANDED = range(9, 13)
"""A codeword's entry in the block-size table. A code block crosses the band PASSES times.
BANDED is whether any MCS of the table has code blocks with few passes."""
COLUMNS = 13

FEW_PASSES = 4
"""A code block with fewer passes than this is rated on the bands that it covers."""

# A codeword's row of the workspace: its mean statistics, what llr_shape makes of them, its median
# place along the AWGN curve, and its quantiles. Its ``sums`` [bands + 1] are apart: the running sum
# of its rate over the bands.
_INPUTS = STATISTICS
_CORRECTION = _INPUTS + shape.INPUTS
_PLACE = _CORRECTION + shape.OUTPUTS
_QUANTILES = _PLACE + 1
WORKSPACE = _QUANTILES + QUANTILES

_ROUGH = 0.6
"""A typical channel has few REs in a band. Its weakest code block may be off by this share of how
far it is below the mean."""
_END = 3.5
"""Standard deviations from the centre at which a waterfall counts as over."""


@step
def worst_block(centre: float, width: float, blocks: float) -> tuple[float, float]:
    """The waterfall of so many code blocks together, approximated by one of the same form."""
    many = math.log(blocks)
    return centre + 0.75 * many**0.85 * width, width / (1 + 0.27 * many)


@step
def prepare(
    streams: NDArray[np.float64],
    bits: int,
    quantiles: NDArray[np.float64],
    network: NDArray[np.float64],
    awgn: NDArray[np.float32],
    word: NDArray[np.float64],
    sums: NDArray[np.float64],
) -> None:
    """Fill a codeword's workspace from ``streams`` [layers, bands, statistics]."""
    layers, bands, _ = streams.shape
    for i in range(STATISTICS):
        word[i] = 0
    for layer, band in np.ndindex(layers, bands):
        for i in range(STATISTICS):
            word[i] += streams[layer, band, i] * (1 / (layers * bands))
    shape.describe(word, bits, awgn, word[_INPUTS:])
    best = shape.best_scale(word)
    shape.correct(word[_INPUTS:], word[best], network, word[_CORRECTION:])
    # A rate below 0 is held at 0, and only the part of its error that reaches above that counts.
    word[PREDICTION_ERROR] *= math.exp(min(word[best], 0.0) / (word[PREDICTION_ERROR] + 1e-9))
    sums[0] = total = 0.0
    for band in range(bands):
        for layer in range(layers):
            total += streams[layer, band, best] * (1 / (layers * bands))
        sums[band + 1] = total
    for i in range(QUANTILES):
        word[_QUANTILES + i] = quantiles[i]
    curve = awgn[RATE, bits // 2 - 1]
    word[_PLACE] = bounded_place(total, curve) + quantiles[MEDIAN] * STEPS_PER_DB


@step
def is_typical(word: NDArray[np.float64]) -> bool:
    return bool(word[_QUANTILES + BELOW] > 0)


@step
def _block_logit(rate: float, offset_db: float, curve: NDArray[np.float32]) -> float:
    """logit of the BMDR of an AWGN channel ``offset_db`` better than the one that has ``rate``."""
    if offset_db != 0 and rate > 0:
        rate = value_at(place_of(min(rate, 1 - 1e-5), curve) + offset_db * STEPS_PER_DB, curve)
    return logit(rate)


@step
def mean_logit(word: NDArray[np.float64], offset_db: float, curve: NDArray[np.float32]) -> float:
    """Of the whole band. Half the blocks or more fail if it is short of :func:`centre_of`."""
    return logit(value_at(word[_PLACE] + offset_db * STEPS_PER_DB, curve))


@step
def centre_of(entry: NDArray[np.float64], word: NDArray[np.float64]) -> float:
    """Of the waterfall in logit(BMDR), for LLRs of this shape."""
    found = word[_CORRECTION:]
    return float(entry[CENTRE] + found[shape.SHIFT] + found[shape.SHIFT_IN_WIDTHS] * entry[WIDTH])


@step
def log_beside_floor(
    entry: NDArray[np.float64],
    word: NDArray[np.float64],
    offset_db: float,
    curve: NDArray[np.float32],
) -> float:
    """Of the chance that a codeword escapes its decoder's own floor, or slow tail."""
    centre, width = worst_block(centre_of(entry, word), entry[WIDTH], entry[BLOCKS])
    beyond = max(mean_logit(word, offset_db, curve) - centre - TAIL_START * width, 0.0)
    return math.log1p(-min(entry[FLOOR], 0.999) * math.exp(-entry[FLOOR_DECAY] * beyond))


@step
def _width_of(entry: NDArray[np.float64], word: NDArray[np.float64]) -> float:
    found = word[_CORRECTION:]
    widening = found[shape.LOG_WIDTH] + found[shape.LOG_WIDTH_IF_SHORT] * entry[SHORTNESS]
    return float(entry[WIDTH] * math.exp(widening))


@outlined_step
def _log_all_decode(
    entry: NDArray[np.float64],
    word: NDArray[np.float64],
    sums: NDArray[np.float64],
    blocks: int,
    span: float,
    offset_db: float,
    moved: float,
    curve: NDArray[np.float32],
) -> float:
    """On one channel, whose blocks are first ``moved`` down along logit(BMDR)."""
    centre, width, error = centre_of(entry, word), _width_of(entry, word), word[PREDICTION_ERROR]
    floor, threshold, total = abs(word[_CORRECTION + shape.FLOOR]) + 1e-6, expit(centre), 0.0
    for block in range(blocks):
        margin = _block_logit(block_rate(sums, block, span), offset_db, curve) - centre - moved
        z = margin / width
        if error > 0 and abs(margin) > 1e-9:
            # The prediction error is in rate, where the margin stays bounded as the BMDR nears 1.
            z /= hypot(1.0, z * error / max(abs(expit(centre + margin) - threshold), 1e-30))
        total += log_ndtr(slowed(asinh(floor * z) / floor, entry[SLOWNESS]) if z > 0 else z)
    return float(total * entry[BLOCKS] / blocks)


@outlined_step
def log_survival(
    entry: NDArray[np.float64],
    word: NDArray[np.float64],
    sums: NDArray[np.float64],
    offset_db: float,
    curve: NDArray[np.float32],
    within: bool,
) -> tuple[float, float]:
    """The log of the chance that every code block of a codeword decodes.

    With ``within``, the codeword is first moved along logit(BMDR) until its worst block is within
    the waterfall, and the second value is how far outside it was.
    """
    blocks = int(entry[BLOCKS]) if entry[PASSES] < FEW_PASSES and len(sums) > 2 else 1
    span = entry[PASSES] if blocks > 1 else 1.0
    if not (is_typical(word) or within):
        return _log_all_decode(entry, word, sums, blocks, span, offset_db, 0.0, curve), 0.0
    centre = centre_of(entry, word)
    threshold = expit(centre)
    slope = max(threshold * (1 - threshold), 0.02)
    width = hypot(_width_of(entry, word), word[PREDICTION_ERROR] / slope)
    if not is_typical(word):
        margin = _block_logit(weakest_block(sums, blocks, span, 0.0), offset_db, curve) - centre
        outside = margin - min(max(margin, -_END * width), _END * width)
        return _log_all_decode(entry, word, sums, blocks, span, offset_db, outside, curve), outside

    softness = width * slope / 2  # Where a few blocks in a hundred fail.
    weakest = bounded_place(weakest_block(sums, blocks, span, softness), curve)
    half, width = worst_block(centre, width, entry[BLOCKS])
    needed, quantiles = bounded_place(expit(half), curve), word[_QUANTILES:]
    width_db = max(bounded_place(expit(half + width), curve) - needed, 0.01) / STEPS_PER_DB
    uneven = bounded_place(sums[-1], curve) - weakest
    width_db = hypot(width_db, _ROUGH * uneven / STEPS_PER_DB)
    margin_db = (weakest - needed) / STEPS_PER_DB + offset_db + quantiles[MEDIAN]
    z, outside = probit_at(margin_db, width_db, quantiles), 0.0
    if within and abs(z) > _END:
        z = math.copysign(_END, z)
        beyond = (margin_db - margin_for(z, width_db, quantiles)) * STEPS_PER_DB
        outside = logit(value_at(needed + beyond, curve)) - half
    return log_ndtr(z), outside


@step
def effective_sinr_db(
    entry: NDArray[np.float64],
    word: NDArray[np.float64],
    sums: NDArray[np.float64],
    offset_db: float,
    curve: NDArray[np.float32],
) -> float:
    """The SNR at which AWGN gives the same error rate."""
    if entry[CENTRE] < math.inf:
        survival, outside = log_survival(entry, word, sums, offset_db, curve, True)
        low, high = -_END - 1, _END + 1
        for _ in range(14):
            z = (low + high) / 2
            low, high = (
                (z, high)
                if log_ndtr(slowed(z, entry[SLOWNESS])) * entry[BLOCKS] < survival
                else (low, z)
            )
        same = entry[CENTRE] + (low + high) / 2 * entry[WIDTH] + outside
    else:
        same = _block_logit(value_at(word[_PLACE], curve), offset_db, curve)
    return decibels(place_of(min(expit(same), 1 - 1e-5), curve))


@step
def mean_sinr_db(
    entry: NDArray[np.float64], word: NDArray[np.float64], curve: NDArray[np.float32]
) -> tuple[float, float]:
    """The SNR of the AWGN link whose LLRs are as good, and its spread, in dB."""
    shift = width = 0.0
    if entry[CENTRE] < math.inf:
        shift, width = centre_of(entry, word) - entry[CENTRE], _width_of(entry, word)
    rate = expit(logit(value_at(word[_PLACE], curve)) - shift)
    wider = math.sqrt(max(width * width - entry[WIDTH] ** 2, 0.0)) * rate * (1 - rate)
    place, below = (
        bounded_place(rate, curve),
        min(hypot(wider, word[PREDICTION_ERROR]), rate / 2),
    )
    spread = (place - bounded_place(rate - below, curve)) / STEPS_PER_DB
    return decibels(place), hypot(spread, word[_QUANTILES + BELOW] / NEAR)
