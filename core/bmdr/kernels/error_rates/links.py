"""Each user's best MCS of a modulation, with its error rate and throughput."""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.error_rates import code_blocks
from bmdr.kernels.error_rates.code_blocks import (
    ALLOWED,
    BANDED,
    BLOCKS,
    CENTRE,
    FLOOR,
    LAYERS,
    SIZE,
    WIDTH,
)
from bmdr.kernels.error_rates.curves import (
    STEPS_PER_DB,
    bounded_place,
    decibels,
    expit,
    hypot,
    probit,
)
from bmdr.kernels.rates.statistics import PREDICTION_ERROR, RATE, TAIL
from bmdr.kernels.simd import kernel, step

OFFSET_DB, TARGET, WEIGHT, PRIOR, BUFFER = range(5)
"""A user's terms. PRIOR is the chance that its block's earlier transmissions fail."""

MCS, SHOWN, TB_SIZE, BLER, THROUGHPUT, METRIC, UNCERTAINTY = range(7)
SINR_DB, MEAN_SINR_DB, SPREAD_DB, LLR_TAIL = range(7, 11)
"""A user's results. SHOWN is the index that the others describe, even where MCS is -1."""
RESULTS = 11

SERVED = 2.0**24
"""The scheduling metric of a user is its weighted throughput, plus this if it is within its target.
It is more than any group's throughput, so that nobody is given up for a larger sum."""

_NEGLIGIBLE = 1e-3
"""A share of the blocks that is not followed into further retransmissions."""
_PROBE = 2.33
"""The standard deviations of margin at which 1% fail."""


@step
def _in_the_long_run(
    entry: NDArray[np.float64],
    word: NDArray[np.float64],
    sums: NDArray[np.float64],
    offset_db: float,
    curve: NDArray[np.float32],
    gains_db: NDArray[np.float64],
    failing: float,
) -> float:
    """A codeword's bits for each slot that it takes, if so many first transmissions are
    ``failing``. Its retransmissions meet the same channel, which is the worst case."""
    slots = 1.0
    for gain in gains_db:
        if failing < _NEGLIGIBLE:
            return float(entry[SIZE] / (slots + failing))
        survival, _ = code_blocks.log_survival(entry, word, sums, offset_db + gain, curve, False)
        slots, failing = slots + failing, min(failing, 0 - math.expm1(survival))
    return float(entry[SIZE] * (1 - failing) / slots)


@step
def _choose(
    table: NDArray[np.float64],
    gains_db: NDArray[np.float64],
    allowed: NDArray[np.int64],
    terms: NDArray[np.float64],
    words: NDArray[np.float64],
    sums: NDArray[np.float64],
    curve: NDArray[np.float32],
    result: NDArray[np.float64],
) -> None:
    """Of the indices that meet the target, the one with the most throughput. That is in the long
    run if this kind of user has ``gains_db``, and otherwise in this slot. Padding counts for
    nothing."""
    (first, end, kind, fixed), offset, target = allowed, terms[OFFSET_DB], terms[TARGET]
    hope = code_blocks.mean_logit(words[0], offset, curve) if target < 0.5 else math.inf
    best = 0.0
    for index in range(end - 1, first - 1, -1):
        size = table[index, 0, SIZE] + table[index, 1, SIZE]
        if size < best:
            continue
        if index > first and hope < code_blocks.centre_of(table[index, 0], words[0]):
            continue
        survival, throughput, lasting, legal = 0.0, 0.0, 0.0, True
        for word in range(len(words)):
            entry, own = table[index, word], -math.inf
            if entry[CENTRE] < math.inf:
                own, _ = code_blocks.log_survival(
                    entry, words[word], sums[word], offset, curve, False
                )
                if entry[FLOOR]:
                    own += code_blocks.log_beside_floor(entry, words[word], offset, curve)
                failing = 0 - math.expm1(own) if kind < len(gains_db) else 1.0
                if kind < len(gains_db) and (fixed or failing <= target):
                    gains = gains_db[kind, index, word]
                    lasting += _in_the_long_run(
                        entry, words[word], sums[word], offset, curve, gains, failing
                    )
            survival, throughput = survival + own, throughput + entry[SIZE] * math.exp(own)
            legal = legal and entry[ALLOWED] > 0
        bler = 0 - math.expm1(survival)
        if terms[PRIOR] < 1:
            bler = min(bler / terms[PRIOR], 1.0)
            throughput = table[index, 0, SIZE] * (1 - bler)
        metric = (lasting if kind < len(gains_db) else throughput) * min(terms[BUFFER] / size, 1.0)
        if fixed or (legal and bler <= target and metric >= best):
            result[MCS], result[BLER], result[THROUGHPUT], best = index, bler, throughput, metric
        elif index == first and result[MCS] < 0:
            result[BLER] = bler
    served = result[MCS] >= 0 and result[BLER] <= target
    result[METRIC] = best * terms[WEIGHT] + SERVED * served
    result[SHOWN] = max(result[MCS], first)


@step
def _shortfall_db(
    entry: NDArray[np.float64],
    word: NDArray[np.float64],
    sums: NDArray[np.float64],
    curve: NDArray[np.float32],
    mean_db: float,
    spread_db: float,
) -> float:
    """How much more SNR a codeword needs for 1% errors than its mean and spread suggest.

    Those two are all that combining knows of it. Its weakest code block, and deep fades, are not
    in them.
    """
    centre, width = code_blocks.worst_block(entry[CENTRE], entry[WIDTH], entry[BLOCKS])
    half = bounded_place(expit(centre), curve)
    deviation = hypot(bounded_place(expit(centre + width), curve) - half, spread_db * STEPS_PER_DB)
    offset_db = decibels(half + _PROBE * deviation) - mean_db
    short_db = 0.0
    for attempt in range(2):  # Fades flatten the tail, so the first step falls short.
        tried = offset_db + short_db
        survival, outside = code_blocks.log_survival(entry, word, sums, tried, curve, True)
        beyond = bounded_place(expit(centre + outside), curve) - half
        left_db = ((_PROBE - probit(survival)) * deviation - beyond) / STEPS_PER_DB
        if attempt:
            short_db /= max(1 - left_db / short_db, 1 / 3)
        elif (short_db := left_db) < 0.1:
            break
    return max(min(short_db, mean_db - decibels(0.0)), 0.0)


@step
def _describe(
    entries: NDArray[np.float64],
    offset_db: float,
    words: NDArray[np.float64],
    sums: NDArray[np.float64],
    curve: NDArray[np.float32],
    result: NDArray[np.float64],
) -> None:
    """Two codewords have the mean of their SINRs in dB."""
    for i in range(len(words)):
        sinr_db = code_blocks.effective_sinr_db(entries[i], words[i], sums[i], offset_db, curve)
        result[SINR_DB] += sinr_db / len(words)
        result[TB_SIZE] += entries[i, SIZE]
    mean_db, result[SPREAD_DB] = code_blocks.mean_sinr_db(entries[0], words[0], curve)
    if entries[0, CENTRE] < math.inf and (entries[0, BANDED] or code_blocks.is_typical(words[0])):
        mean_db -= _shortfall_db(entries[0], words[0], sums[0], curve, mean_db, result[SPREAD_DB])
    result[MEAN_SINR_DB], result[LLR_TAIL] = mean_db + offset_db, min(words[0, TAIL], 1.0)


@kernel
def estimate_links(
    statistics: NDArray[np.float64],
    members: NDArray[np.uint8],
    quantiles: NDArray[np.float64],
    terms: NDArray[np.float64],
    gains_db: NDArray[np.float64],
    ranges: NDArray[np.int64],
    tables: NDArray[np.float64],
    network: NDArray[np.float64],
    awgn: NDArray[np.float32],
    described: bool,
    workspace: NDArray[np.float64],
    out: NDArray[np.float64],
    metrics: NDArray[np.float64],
) -> None:
    """Fill ``out`` [groups, users, results], and ``metrics`` with each group's scheduling
    metric. The sizes and the SINRs are found only if ``described``.

    ``statistics`` is [groups, streams, bands, statistics], and ``quantiles`` [groups, users, 4]
    are the model of uncertainty's, or 0 on a known channel. ``members`` [groups, 2, users]
    has each one's index into ``terms`` and ``ranges``, and its bits per symbol, or 0 for
    nobody. ``ranges`` and ``tables`` are as in :class:`bmdr.error_rates.block_sizes.AllowedMcss`.
    ``gains_db`` is the table of ``CombiningGains``, for the first ``tables``; or empty.
    """
    both = workspace[: 2 * code_blocks.WORKSPACE].reshape(2, -1)
    sums = workspace[both.size :].reshape(2, statistics.shape[2] + 1)
    for group in range(len(members)):
        stream = metrics[group] = 0
        for place in range(members.shape[2]):
            user, bits = int(members[group, 0, place]), int(members[group, 1, place])
            result = out[group, place]
            for i in range(RESULTS):
                result[i] = 0
            if not bits:
                continue
            allowed = ranges[user, bits // 2 - 1]
            table, curve, result[MCS] = tables[allowed[2]], awgn[RATE, bits // 2 - 1], -1
            words = both[: 2 if table[0, 1, LAYERS] else 1]
            for i in range(len(words)):
                own = statistics[group, stream : stream + int(table[0, i, LAYERS])]
                code_blocks.prepare(
                    own, bits, quantiles[group, place], network, awgn, words[i], sums[i]
                )
                result[UNCERTAINTY] = max(result[UNCERTAINTY], words[i, PREDICTION_ERROR])
                stream += len(own)
            _choose(table, gains_db, allowed, terms[user], words, sums, curve, result)
            metrics[group] += result[METRIC]
            if described:
                entries = table[int(result[SHOWN])]
                _describe(entries, terms[user, OFFSET_DB], words, sums, curve, result)
