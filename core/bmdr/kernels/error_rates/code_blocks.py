"""The chance that all the code blocks of a codeword decode, from the statistics of its LLRs.

The statistics have two axes: the realisations of the channel, and the bands of the allocation.
In each realisation, a code block meets the bands that it is mapped to. A known channel is the one
realisation. Several are a sample of what the channel may be, which gives its
:mod:`fading <bmdr.kernels.error_rates.fading>`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.error_rates import llr_shape as shape
from bmdr.kernels.error_rates.bands import block_rate, over_realisations, weakest_block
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
    probit,
    slowed,
    value_at,
)
from bmdr.kernels.error_rates.fading import under_fading
from bmdr.kernels.rates.statistics import (
    OWN_SNR,
    PREDICTION_ERROR,
    RATE,
    STATISTICS,
)
from bmdr.kernels.realisations.posterior import REALISATIONS
from bmdr.kernels.simd import outlined_step, step

BITS, LAYERS, SIZE, BLOCKS, PASSES, SHORTNESS, CENTRE, WIDTH, SLOWNESS = range(9)
FLOOR, FLOOR_DECAY, ALLOWED, BANDED = range(9, 13)
"""A codeword's entry in the block-size table. A code block crosses the band PASSES times.
BANDED is whether any MCS of the table has code blocks with few passes."""
COLUMNS = 13

FEW_PASSES = 4
"""A code block with fewer passes than this is rated on the bands that it covers."""

# A codeword's row of the workspace: its mean statistics, what llr_shape makes of them, the mean and
# the spread of its place along the AWGN curve, each realisation's own SNR, and room for their
# places. Its ``sums`` [1 + realisations, bands + 1] are apart: the running sum of its rate over the
# bands, first as a mean and then in each realisation.
_INPUTS = STATISTICS
_CORRECTION = _INPUTS + shape.INPUTS
_PLACE, _SPREAD, _OWN_SNRS = (_CORRECTION + shape.OUTPUTS + i for i in range(3))
_PLACES, WORKSPACE = _OWN_SNRS + REALISATIONS, _OWN_SNRS + 2 * REALISATIONS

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
    network: NDArray[np.float64],
    awgn: NDArray[np.float32],
    word: NDArray[np.float64],
    sums: NDArray[np.float64],
) -> None:
    """Fill a codeword's workspace from ``streams`` [layers, realisations, bands, statistics]."""
    layers, realisations, bands, _ = streams.shape
    for i in range(STATISTICS):
        word[i] = 0
    for layer, realisation, band in np.ndindex(layers, realisations, bands):
        for i in range(STATISTICS):
            word[i] += streams[layer, realisation, band, i] * (1 / (layers * realisations * bands))
    shape.describe(word, bits, awgn, word[_INPUTS:])
    best = shape.best_scale(word)
    shape.correct(word[_INPUTS:], word[best], network, word[_CORRECTION:])
    # A rate below 0 is held at 0, and only the part of its error that reaches above that counts.
    word[PREDICTION_ERROR] *= math.exp(min(word[best], 0.0) / (word[PREDICTION_ERROR] + 1e-9))
    for band in range(bands + 1):
        sums[0, band] = 0
    for realisation in range(realisations):
        sums[1 + realisation, 0] = total = 0.0
        for band in range(bands):
            for layer in range(layers):
                total += streams[layer, realisation, band, best] * (1 / (layers * bands))
            sums[1 + realisation, band + 1] = total
            sums[0, band + 1] += total * (1 / realisations)
    for realisation in range(realisations * (realisations > 1)):
        word[_OWN_SNRS + realisation] = 0
        for layer, band in np.ndindex(layers, bands):
            word[_OWN_SNRS + realisation] += streams[layer, realisation, band, OWN_SNR]
    curve, own, places = awgn[RATE, bits // 2 - 1], word[_OWN_SNRS:], word[_PLACES:]
    word[_PLACE], word[_SPREAD] = over_realisations(sums, 1, 1.0, 0.0, curve, own, places)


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

    The blocks are rated on the mean of the realisations, moved to where the weakest block is in
    the typical one. The spread of that block then flattens the waterfall.

    With ``within``, the codeword is first moved along logit(BMDR) until its worst block is within
    the waterfall, and the second value is how far outside it was.
    """
    blocks = int(entry[BLOCKS]) if entry[PASSES] < FEW_PASSES and sums.shape[1] > 2 else 1
    span, mean = entry[PASSES] if blocks > 1 else 1.0, sums[0]
    if len(sums) == 2 and not within:
        return _log_all_decode(entry, word, mean, blocks, span, offset_db, 0.0, curve), 0.0
    centre = centre_of(entry, word)
    threshold = expit(centre)
    slope = max(threshold * (1 - threshold), 0.02)
    width = hypot(_width_of(entry, word), word[PREDICTION_ERROR] / slope)
    if len(sums) == 2:
        margin = _block_logit(weakest_block(mean, blocks, span, 0.0), offset_db, curve) - centre
        outside = margin - min(max(margin, -_END * width), _END * width)
        return _log_all_decode(entry, word, mean, blocks, span, offset_db, outside, curve), outside

    softness = width * slope / 2  # Where a few blocks in a hundred fail.
    place, spread, outside = word[_PLACE], word[_SPREAD], 0.0
    if blocks > 1:
        own, places = word[_OWN_SNRS:], word[_PLACES:]
        place, spread = over_realisations(sums, blocks, span, softness, curve, own, places)
    place += offset_db * STEPS_PER_DB
    half = worst_block(centre, width, entry[BLOCKS])[0]
    needed = bounded_place(expit(half), curve)
    if within:
        end = _END * hypot(bounded_place(expit(half + width), curve) - needed, spread)
        inside = min(max(place, needed - end), needed + end)
        outside, place = logit(value_at(needed + place - inside, curve)) - half, inside
    # The waterfall's slope, from here to about where half the codewords decode.
    weakest = bounded_place(weakest_block(mean, blocks, span, softness), curve)
    here_db, half_db = (place - weakest) / STEPS_PER_DB, (needed - weakest) / STEPS_PER_DB
    half_db = half_db if abs(here_db - half_db) > 0.01 else here_db + 0.01
    z = probit(_log_all_decode(entry, word, mean, blocks, span, here_db, 0.0, curve))
    there = probit(_log_all_decode(entry, word, mean, blocks, span, half_db, 0.0, curve))
    ratio = spread * abs((z - there) / (here_db - half_db)) / STEPS_PER_DB
    return log_ndtr(under_fading(z, ratio, spread)), outside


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
    spread = hypot(place - bounded_place(rate - below, curve), word[_SPREAD])
    return decibels(place), spread / STEPS_PER_DB
