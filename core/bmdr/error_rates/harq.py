"""The error rate of a transport block whose transmissions are combined (TS 38.212 clause 5.4.2).

Each transmission reads a stretch of the code's circular buffer, from a start that its redundancy
version sets. The interleaver gives the first part of the stretch the most reliable bits of each
symbol. Where stretches overlap, their LLRs add, as the SNRs of QPSK bits would. The decoder then
meets a longer code, whose waterfall is the usual one at the mean rate of its bits.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bmdr.error_rates.waterfalls import CodeShape, logit, waterfall
from bmdr.kernels.error_rates.code_blocks import worst_block
from bmdr.nr.transport_blocks import circular_buffer, segmented
from bmdr.rates import awgn
from bmdr.request.harq import Transmission
from bmdr.request.questions import BlerQuestion
from bmdr.results import USER_FIELDS, LinkPrediction

_CORE_LOSS = 2.2
"""What a code that lacks all of its core would need more, in logit(BMDR); fitted on AWGN."""
_MOST_MISSING = 0.7
_FADING_GAIN = 0.04
"""Copies of a bit seldom fade together, so n of them count as n ** (1 + this); fitted on UMa."""
_TAIL_LOSS, _TAIL_LOSS_DB, _TAIL_KNEE = 0.16, 0.12, 0.003
"""An LLR that is wrong with confidence outvotes its copies. A share of them well above the knee
takes so much from that exponent, and from the SNR; fitted on K-best."""


def after_combining(
    alone: LinkPrediction, question: BlerQuestion, waterfalls: NDArray[np.float64]
) -> LinkPrediction:
    """From the result that a new block with redundancy version 0 would have."""
    fields = {name: getattr(alone, name).copy() for name in USER_FIELDS if name != "mcs"}
    fields["rv"][:] = question.rv or 0
    for user, earlier in enumerate(question.earlier or [[]] * question.users):
        if earlier:  # The first transmission has fixed the block.
            fields["tb_size"][user], fields["code_rate"][user] = earlier[0][:2]
        elif not fields["rv"][user]:
            continue
        now = Transmission(*(fields[name][user].item() for name in Transmission._fields))
        fields["bler"][user], given = _combined([*earlier, now], waterfalls)
        fields["conditional_bler"][user] = given
        fields["throughput"][user] = now.tb_size * (1 - given)
    return replace(alone, mcs=list(question.mcs), **fields)


def _combined(sent: Sequence[Transmission], waterfalls: NDArray[np.float64]) -> tuple[float, float]:
    """The chance that the block still fails after the last; and that, given it failed before."""
    log_now = _log_failure(sent, waterfalls)
    if len(sent) == 1:
        return math.exp(log_now), math.exp(log_now)
    before = sent[-2].bler
    now = min(math.exp(log_now), before)
    if before > 1e-6:
        return now, now / before
    return now, math.exp(min(log_now - _log_failure(sent[:-1], waterfalls), 0))


def _log_failure(sent: Sequence[Transmission], waterfalls: NDArray[np.float64]) -> float:
    blocks, k, graph = segmented(sent[0].tb_size, sent[0].code_rate)
    length, starts, core = circular_buffer(k, graph)
    # One row for each level of reliability of each transmission; one column for each piece.
    stretches = np.array(
        [
            pair
            for each in sent
            for pair in pairwise(
                starts[each.rv] + np.linspace(0, each.coded_bits / blocks, each.modulation // 2 + 1)
            )
        ]
    )
    edges = np.unique([0, core, length, *(stretches.ravel() % length)])
    middles = (edges[1:] + edges[:-1]) / 2
    laps = np.floor((middles - stretches[:, :1]) / length)
    laps -= np.floor((middles - stretches[:, 1:]) / length)
    received = np.diff(edges) * laps.any(axis=0)

    # As expected, and one spread weaker. The transmissions err together, as they share a model and
    # mostly a sounding.
    tail = sum(each.llr_tail / (each.llr_tail + _TAIL_KNEE) for each in sent) / len(sent)
    snrs = [
        awgn.level_snrs(each.modulation, each.mean_sinr_db - each.spread_db * np.arange(2))
        for each in sent
    ]
    each = np.concatenate(snrs).T
    summed = each @ laps
    copies = summed**2 / (each**2 @ laps + 1e-300) + (summed == 0)
    gain = copies ** (_FADING_GAIN - _TAIL_LOSS * tail) * 10 ** (-_TAIL_LOSS_DB * tail / 10)
    rates = awgn.look_up(2, summed * gain) @ received / received.sum()
    place, lower = (logit(rate) for rate in rates.clip(1e-9, 1 - 1e-9).tolist())

    n = max(round(received.sum()), 1)
    # The waterfall of a modulation is that of its uneven bits, which only repeats preserve.
    bits = sent[0].modulation if n * blocks < 1.2 * sent[0].coded_bits else 2
    centre, width = waterfall(waterfalls, CodeShape(k, n, bits, graph))
    missing = max(1 - received[middles < core].sum() / min(core, n), 0)
    if centre == math.inf or missing > _MOST_MISSING:
        return 0.0
    centre += _CORE_LOSS * missing
    centre, width = worst_block.py_func(centre, width, blocks)  # type: ignore[attr-defined]
    z = (place - centre) / math.hypot(width, place - lower)
    return math.log(math.erfc(z / math.sqrt(2)) / 2) if z < 30 else -z * z / 2 - math.log(2.5 * z)
