"""From the statistics of a user's LLRs to the error rate and throughput of its MCSs."""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.error_rates import llr_shape as shape
from bmdr.kernels.error_rates.llr_shape import logit, place_of, value_at
from bmdr.kernels.rates.statistics import (
    LOG2_SNR_START,
    PREDICTION_ERROR,
    RATE,
    STATISTICS,
    STEPS_PER_OCTAVE,
    TAIL,
)
from bmdr.kernels.simd import kernel, step

BITS, LAYERS, SIZE, BLOCKS, PASSES, SHORTNESS, CENTRE, WIDTH, ALLOWED = range(9)
"""A menu's columns, for each codeword of each MCS. A code block crosses the band PASSES times."""
COLUMNS = 9

OFFSET_DB, TARGET, WEIGHT = range(3)
"""A user's terms."""

MCS, SHOWN, TB_SIZE, BLER, THROUGHPUT, WORTH, UNCERTAINTY = range(7)
SINR_DB, MEAN_SINR_DB, SPREAD_DB, LLR_TAIL = range(7, 11)
"""A user's results. SHOWN is the index that the others describe, even where MCS is -1."""
RESULTS = 11

SERVED = 2.0**24
"""Added to the worth of a user that is within its target. It is more than any group's throughput,
so that nobody is given up for a larger sum."""

FEW_PASSES = 4
"""A code block with fewer passes than this is rated on the bands that it covers."""
DOUBT_WEIGHT = 1.0
"""The share of one RE's error that is left in the mean over an allocation."""

# A codeword's row of the scratch array: its statistics, what llr_shape makes of them, the mean and
# the spread of its place along the AWGN curve, and the running sum of its rate over the bands.
_INPUTS = STATISTICS
_CORRECTION = _INPUTS + shape.INPUTS
_PLACE = _CORRECTION + shape.OUTPUTS
_SPREAD = _PLACE + 1
_BANDS = _SPREAD + 1
SCRATCH = _BANDS + 1
"""Its length, less the number of bands."""

_STEPS_PER_DB = STEPS_PER_OCTAVE / (10 * math.log10(2))
_LEAST_RATE = 0.01
_END = 3.5
"""Standard deviations from the centre at which a waterfall counts as over."""


@step
def _expit(value: float) -> float:
    return 1 / (1 + math.exp(-value))


@step
def _log_ndtr(z: float) -> float:
    tail = 0.5 * math.erfc(min(abs(z), 30.0) / math.sqrt(2))
    return math.log1p(-tail) if z > 0 else math.log(tail)


@step
def worst_block(centre: float, width: float, blocks: float) -> tuple[float, float]:
    """The waterfall of so many code blocks together, approximated by one of the same form."""
    many = math.log(blocks)
    return centre + 0.75 * many**0.85 * width, width / (1 + 0.27 * many)


@step
def _place(rate: float, curve: NDArray[np.float32]) -> float:
    return place_of(min(max(rate, 1e-5), 1 - 1e-5), curve)


@step
def _prepare(
    streams: NDArray[np.float64],
    bits: int,
    network: NDArray[np.float64],
    awgn: NDArray[np.float32],
    futures: bool,
    word: NDArray[np.float64],
) -> None:
    """Fill a codeword's scratch row from its streams' statistics [layers, bands, statistics]."""
    layers, bands, _ = streams.shape
    for i in range(STATISTICS):
        word[i] = 0
        for layer in range(layers):
            for band in range(bands):
                word[i] += streams[layer, band, i] / (layers * bands)
    shape.describe(word, bits, awgn, word[_INPUTS:])
    shape.correct(word[_INPUTS:], network, word[_CORRECTION:])
    best = shape.best_scale(word)
    word[_BANDS] = 0
    for band in range(bands):
        word[_BANDS + band + 1] = word[_BANDS + band]
        for layer in range(layers):
            word[_BANDS + band + 1] += streams[layer, band, best] / (layers * bands)
    curve = awgn[RATE, bits // 2 - 1]
    word[_PLACE], word[_SPREAD] = _place(word[best], curve), 0
    if futures:
        total = squares = 0.0
        for band in range(bands):
            rate = (word[_BANDS + band + 1] - word[_BANDS + band]) * bands
            place = _place(max(rate, min(_LEAST_RATE, word[best])), curve)
            total, squares = total + place, squares + place * place
        word[_PLACE] = total / bands
        word[_SPREAD] = math.sqrt(max(squares - total * total / bands, 0.0) / (bands - 1))


@step
def _running(sums: NDArray[np.float64], passes: float) -> float:
    """The sum of the rate from the start of the slot to a point so many passes on."""
    whole = math.floor(passes)
    place = (passes - whole) * (len(sums) - 1)
    low = min(int(place), len(sums) - 2)
    return float(whole * sums[-1] + sums[low] + (sums[low + 1] - sums[low]) * (place - low))


@step
def _block_logit(rate: float, offset_db: float, curve: NDArray[np.float32]) -> float:
    """logit of the BMDR of an AWGN channel ``offset_db`` better than the one that has ``rate``."""
    if offset_db != 0 and rate > 0:
        rate = value_at(place_of(min(rate, 1 - 1e-5), curve) + offset_db * _STEPS_PER_DB, curve)
    return logit(rate)


@step
def _shift(entry: NDArray[np.float64], word: NDArray[np.float64]) -> float:
    found = word[_CORRECTION:]
    return float(found[shape.SHIFT] + found[shape.SHIFT_IN_WIDTHS] * entry[WIDTH])


@step
def _waterfall(entry: NDArray[np.float64], word: NDArray[np.float64]) -> tuple[float, float]:
    """Its shift and its width in logit(BMDR), for LLRs of this shape."""
    found = word[_CORRECTION:]
    widening = found[shape.LOG_WIDTH] + found[shape.LOG_WIDTH_IF_SHORT] * entry[SHORTNESS]
    return _shift(entry, word), entry[WIDTH] * math.exp(widening)


@step
def _over_futures(
    entry: NDArray[np.float64],
    word: NDArray[np.float64],
    offset_db: float,
    curve: NDArray[np.float32],
) -> tuple[float, float]:
    """The codeword's margin and its standard deviation, as places along the AWGN curve.

    Its code blocks all meet the same future, so the worst of them sets the waterfall.
    """
    shift, width = _waterfall(entry, word)
    centre, width = worst_block(entry[CENTRE] + shift, width, entry[BLOCKS])
    threshold = _expit(centre)
    below = min(
        math.hypot(threshold - _expit(centre - width), word[PREDICTION_ERROR]), 0.9 * threshold
    )
    needed = _place(threshold, curve)
    deviation = math.hypot(needed - _place(threshold - below, curve), word[_SPREAD])
    return word[_PLACE] + offset_db * _STEPS_PER_DB - needed, max(deviation, 1e-3)


@step
def _log_survival(
    entry: NDArray[np.float64],
    word: NDArray[np.float64],
    offset_db: float,
    curve: NDArray[np.float32],
    futures: bool,
    within: bool,
) -> tuple[float, float]:
    """The log of the chance that every code block of a codeword decodes.

    With ``within``, the codeword is first moved along logit(BMDR) until its worst block is within
    the waterfall, and the second value is how far outside it was.
    """
    shift, width = _waterfall(entry, word)
    centre, sums = entry[CENTRE] + shift, word[_BANDS:]
    floor = abs(word[_CORRECTION + shape.FLOOR]) + 1e-6
    if futures:
        margin, deviation = _over_futures(entry, word, offset_db, curve)
        inside = min(max(margin, -_END * deviation), _END * deviation) if within else margin
        moved = value_at(_place(_expit(centre), curve) + margin - inside, curve)
        return _log_ndtr(inside / deviation), logit(moved) - logit(_expit(centre))
    doubt, threshold = DOUBT_WEIGHT * word[PREDICTION_ERROR], _expit(centre)
    parts = int(entry[BLOCKS]) if entry[PASSES] < FEW_PASSES and len(sums) > 2 else 1
    span = entry[PASSES] if parts > 1 else 1.0
    total = outside = 0.0
    if within:
        worst = math.inf
        for part in range(parts):
            worst = min(worst, _running(sums, (part + 1) * span) - _running(sums, part * span))
        margin = _block_logit(worst / span, offset_db, curve) - centre
        end = _END * math.hypot(width, doubt / max(threshold * (1 - threshold), 0.02))
        outside = margin - min(max(margin, -end), end)
    for part in range(parts):
        rate = (_running(sums, (part + 1) * span) - _running(sums, part * span)) / span
        margin = _block_logit(rate, offset_db, curve) - centre - outside
        z = margin / width
        if doubt > 0 and abs(margin) > 1e-9:
            # The doubt is in rate, where the margin stays bounded as the BMDR nears 1.
            z /= math.hypot(1.0, z * doubt / max(abs(_expit(centre + margin) - threshold), 1e-30))
        total += _log_ndtr(math.asinh(floor * z) / floor if z > 0 else z)
    return total * entry[BLOCKS] / parts, outside


@step
def _sinr_db(
    entries: NDArray[np.float64],
    words: NDArray[np.float64],
    offset_db: float,
    curve: NDArray[np.float32],
    futures: bool,
) -> float:
    """The SNR at which AWGN gives the same error rate; of two codewords, the mean in dB."""
    total = 0.0
    for i in range(len(entries)):
        entry = entries[i]
        if entry[CENTRE] < math.inf:
            survival, outside = _log_survival(entry, words[i], offset_db, curve, futures, True)
            low, high = -_END - 1, _END + 1
            for _ in range(14):
                z = (low + high) / 2
                low, high = (z, high) if _log_ndtr(z) * entry[BLOCKS] < survival else (low, z)
            same = entry[CENTRE] + (low + high) / 2 * entry[WIDTH] + outside
        else:
            same = _block_logit(value_at(words[i, _PLACE], curve), offset_db, curve)
        total += place_of(min(_expit(same), 1 - 1e-5), curve)
    return (total / len(entries) + LOG2_SNR_START * STEPS_PER_OCTAVE) / _STEPS_PER_DB


@step
def _worth(
    entry: NDArray[np.float64],
    word: NDArray[np.float64],
    offset_db: float,
    curve: NDArray[np.float32],
) -> tuple[float, float]:
    """The SNR of the AWGN link whose LLRs are worth as much, and its spread, in dB."""
    shift, width = _waterfall(entry, word) if entry[CENTRE] < math.inf else (0.0, 0.0)
    rate = _expit(logit(value_at(word[_PLACE], curve)) - shift)
    wider = math.sqrt(max(width * width - entry[WIDTH] ** 2, 0.0)) * rate * (1 - rate)
    place, below = _place(rate, curve), min(math.hypot(wider, word[PREDICTION_ERROR]), rate / 2)
    spread = math.hypot(place - _place(rate - below, curve), word[_SPREAD])
    mean = (place + LOG2_SNR_START * STEPS_PER_OCTAVE) / _STEPS_PER_DB + offset_db
    return mean, spread / _STEPS_PER_DB


@step
def _is_hopeless(entry: NDArray[np.float64], word: NDArray[np.float64], mean_logit: float) -> bool:
    """Whether even the mean of the band is short of the middle of the waterfall, so half fail."""
    return bool(mean_logit < entry[CENTRE] + _shift(entry, word))


@kernel
def rate_links(
    statistics: NDArray[np.float64],
    users: NDArray[np.int64],
    mixes: NDArray[np.int64],
    terms: NDArray[np.float64],
    ranges: NDArray[np.int64],
    menus: NDArray[np.float64],
    network: NDArray[np.float64],
    awgn: NDArray[np.float32],
    futures: bool,
    whole: bool,
    scratch: NDArray[np.float64],
    out: NDArray[np.float64],
    merits: NDArray[np.float64],
) -> None:
    """Fill ``out`` [groups, users, results] from ``statistics`` [groups, streams, bands, 6], and
    ``merits`` with the sum of each group's worth. The SINRs are found only if ``whole``.

    ``users`` [groups or 1, users], -1 for nobody, indexes ``terms`` [3, all users] and ``ranges``,
    which are those of :class:`bmdr.error_rates.block_sizes.Offers`. ``mixes`` has their bits per symbol.
    Of that modulation's indices, a user gets the allowed one with the most throughput among those
    that meet its target; if none does, the rest describes the first. With ``futures``, each band is
    instead one channel that the whole allocation may meet.
    """
    for group in range(len(mixes)):
        stream, merits[group] = 0, 0
        for place in range(mixes.shape[1]):
            user, result = users[min(group, len(users) - 1), place], out[group, place]
            for i in range(RESULTS):
                result[i] = 0
            result[MCS] = -1
            if user < 0:
                continue
            bits, offset, target = mixes[group, place], terms[OFFSET_DB, user], terms[TARGET, user]
            first, end, kind, fixed = ranges[user, bits // 2 - 1]
            menu, curve = menus[kind], awgn[RATE, bits // 2 - 1]
            words = 2 if menu[first, 1, LAYERS] else 1
            for word in range(words):
                own = statistics[group, stream : stream + int(menu[first, word, LAYERS])]
                _prepare(own, bits, network, awgn, futures, scratch[word])
                result[UNCERTAINTY] = max(result[UNCERTAINTY], scratch[word, PREDICTION_ERROR])
                stream += len(own)
            hope = math.inf
            if target < 0.5 and not futures:
                hope = _block_logit(scratch[0, -1], offset, curve)
            for index in range(end - 1, first - 1, -1):
                if menu[index, 0, SIZE] + menu[index, 1, SIZE] < result[THROUGHPUT]:
                    continue
                if index > first and _is_hopeless(menu[index, 0], scratch[0], hope):
                    continue
                survival, throughput, allowed = 0.0, 0.0, True
                for word in range(words):
                    entry, own_survival = menu[index, word], -math.inf
                    if entry[CENTRE] < math.inf:
                        own_survival, _ = _log_survival(
                            entry, scratch[word], offset, curve, futures, False
                        )
                    survival += own_survival
                    throughput += entry[SIZE] * math.exp(own_survival)
                    allowed = allowed and entry[ALLOWED] > 0
                bler = 0 - math.expm1(survival)
                if fixed or (allowed and bler <= target and throughput >= result[THROUGHPUT]):
                    result[MCS], result[BLER], result[THROUGHPUT] = index, bler, throughput
                elif index == first and result[MCS] < 0:
                    result[BLER] = bler
            served = result[MCS] >= 0 and result[BLER] <= target
            result[WORTH] = result[THROUGHPUT] * terms[WEIGHT, user] + SERVED * served
            merits[group] += result[WORTH]
            result[SHOWN] = max(result[MCS], first)
            if whole:
                shown = menu[int(result[SHOWN]), :words]
                result[TB_SIZE] = shown[0, SIZE] + (shown[1, SIZE] if words > 1 else 0)
                result[SINR_DB] = _sinr_db(shown, scratch, offset, curve, futures)
                result[MEAN_SINR_DB], result[SPREAD_DB] = _worth(
                    shown[0], scratch[0], offset, curve
                )
                result[LLR_TAIL] = min(scratch[0, TAIL], 1.0)
