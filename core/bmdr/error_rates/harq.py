"""The error rate of a transport block whose transmissions are combined.

The transmissions are taken to err together, as they share a model and mostly a sounding: each is
off by the same number of its standard deviations.
"""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bmdr.error_rates.error_map import ErrorMap
from bmdr.error_rates.soft_buffer import SoftBuffer, Stretch, decodable, waterfall_db
from bmdr.error_rates.waterfalls import CodeShape
from bmdr.kernels.error_rates.curves import slowed
from bmdr.nr.transport_blocks import segmented
from bmdr.request.harq import Transmission
from bmdr.results import USER_FIELDS, LinkPrediction

_RARE = 1e-6
"""A stored error rate below this is too far into the tail to divide by."""
_END = 3.5
"""Standard deviations from the centre at which a waterfall counts as over."""
_LOWEST_DB = -48.0
_UNCHANGED_DB = 0.25
_SYMBOLS = ("rv", "modulation", "coded_bits")
"""Transmissions of a block that agree in these have the same symbols."""


class TailLoss(NamedTuple):
    """An LLR that is wrong with confidence, as K-best has some, outvotes its copies.

    ``bmdr_training.decoding.tail_loss`` fits these.
    """

    each_doubling_db: float
    """What a bit loses as its copies double, if the share of such LLRs is well above the knee."""
    knee: float


TAIL_LOSS_PATH = Path(__file__).with_name("tail_loss.json")
_TAIL_LOSS = TailLoss(**json.loads(TAIL_LOSS_PATH.read_text()))


class Need(NamedTuple):
    """What a retransmission must bring, to meet its target given that the earlier ones failed."""

    half_db: float
    width_db: float
    """The waterfall of the block, along the retransmission's SNR."""
    prior: float
    """The chance that the earlier ones fail. The waterfall is not conditional on that."""


class Combination:
    """A block's transmissions, from the first on.

    ``repeated`` is the share of its noise that is other streams' symbols, sent again unchanged.
    Copies that met one channel, as their equal SNRs show, have that in common.
    """

    def __init__(
        self,
        error_map: ErrorMap,
        sent: Sequence[Transmission],
        loss: TailLoss = _TAIL_LOSS,
        repeated: float = 0.0,
    ) -> None:
        segments = segmented(sent[0].tb_size, sent[0].code_rate)
        stretches = [
            Stretch(each.rv, each.modulation, max(each.coded_bits // segments[0], 1))
            for each in sent
        ]
        self.snrs_db = np.array([each.mean_sinr_db for each in sent])
        if repeated:
            alike = np.exp(-np.square((self.snrs_db - self.snrs_db[:, None]) / _UNCHANGED_DB))
            alike *= [[one == other for one in stretches] for other in stretches]
            self.snrs_db -= 10 * np.log10(1 + repeated * (alike.sum(axis=1) - 1))
        tails = [each.llr_tail / (each.llr_tail + loss.knee) for each in sent]
        loss_db = loss.each_doubling_db * float(
            np.average(tails, weights=10 ** (self.snrs_db / 10))
        )
        self.buffer = SoftBuffer(error_map, segments, stretches, self.snrs_db, loss_db)
        self.deviations = np.hypot([each.spread_db for each in sent], self.buffer.width_db)
        code = CodeShape(segments[1], max(sent[0].coded_bits // segments[0], 1), 2, segments[2])
        self._slowness = error_map.slowness(code)

    def margin(self) -> float:
        """In standard deviations."""
        last = float(self.deviations[-1])
        return self.buffer.margin_db(self.snrs_db, self.deviations / last) / last

    def log_failure(self, margin: float) -> float:
        z: float = slowed.py_func(margin, self._slowness)  # type: ignore[attr-defined]
        return float(special.log_ndtr(-z))


def after_combining(
    alone: LinkPrediction,
    error_map: ErrorMap,
    mcs: Sequence[int | None],
    rv: Sequence[int] | None,
    earlier: Sequence[Sequence[Transmission]] | None,
    interference: Callable[[], NDArray[np.float64]] | None,
) -> LinkPrediction:
    """From the result that describes this transmission alone. The lists are for each user.

    ``interference`` gives the users' :func:`~bmdr.rates.grams.interference_shares`, if any is left.
    """
    fields = {name: getattr(alone, name).copy() for name in USER_FIELDS if name != "mcs"}
    fields["rv"][:] = rv or 0
    histories, now_sent = earlier or [()] * len(mcs), [fields[name] for name in _SYMBOLS]
    repeats = [
        tuple(own) in map(attrgetter(*_SYMBOLS), before)
        for before, *own in zip(histories, *now_sent, strict=True)
    ]
    shares = interference() @ repeats if interference and any(repeats) else np.zeros(len(mcs))
    for user, (before, repeated) in enumerate(
        zip(histories, shares.clip(0, 1).tolist(), strict=True)
    ):
        if before:  # The first transmission has fixed the block.
            fields["tb_size"][user], fields["code_rate"][user] = before[0][:2]
        elif not fields["rv"][user]:
            continue
        now = Transmission(*(fields[name][user].item() for name in Transmission._fields))
        combination = Combination(error_map, [*before, now], repeated=repeated)
        margin = combination.margin()
        prior = _log_prior(error_map, before, repeated)
        given = math.exp(min(combination.log_failure(margin) - prior, 0))
        given += (1 - given) * error_map.floor
        fields["bler"][user] = given * (before[-1].bler if before else 1)
        fields["conditional_bler"][user] = given
        fields["throughput"][user] = now.tb_size * (1 - given)
        first = before[0] if before else now
        fields["sinr_db"][user] = _sinr_db(error_map, first, margin, combination.deviations[-1])
    return replace(alone, mcs=list(mcs), **fields)


def need_of(
    error_map: ErrorMap, earlier: Sequence[Transmission], now: Transmission, target: float
) -> Need:
    """``now`` describes the retransmission, but for its SNR."""
    prior = max(math.exp(_log_prior(error_map, earlier)), _RARE)
    worst, last = NormalDist().inv_cdf(max(target * prior, 1e-300)), np.eye(len(earlier) + 1)[-1]
    for _ in range(2):  # The code's length depends on how the transmissions compare.
        found = Combination(error_map, [*earlier, now])
        unlucky = found.snrs_db + worst * found.deviations * (1 - last)
        now = now._replace(mean_sinr_db=now.mean_sinr_db - found.buffer.margin_db(unlucky, last))
    return Need(now.mean_sinr_db, found.buffer.width_db, prior)


def _log_prior(
    error_map: ErrorMap, earlier: Sequence[Transmission], repeated: float = 0.0
) -> float:
    """Of the chance that these fail. It is the lesser of what was said of them and what combining
    says, so that a retransmission which adds nothing gains nothing from their difference."""
    said = earlier[-1].bler if earlier else 1
    if said > 1 - _RARE:
        return 0.0
    combination = Combination(error_map, earlier, repeated=repeated)
    found = combination.log_failure(combination.margin())
    return min(found, math.log(said)) if said > _RARE else found


def _sinr_db(error_map: ErrorMap, first: Transmission, margin: float, deviation: float) -> float:
    """The SNR at which the block's first transmission, as version 0, fails as often on AWGN."""
    blocks, k, graph = segmented(first.tb_size, first.code_rate)
    code = CodeShape(k, max(first.coded_bits // blocks, 1), first.modulation, graph)
    half_db, width_db = waterfall_db(error_map, decodable(code), blocks)
    inside = min(max(margin, -_END), _END)
    return max(half_db + inside * width_db + (margin - inside) * deviation, _LOWEST_DB)
