"""Estimates the time that an answer will take, without working it out."""

from collections.abc import Iterable
from typing import NamedTuple

from bmdr.channel_state.re_mask import re_mask
from bmdr.channel_state.typical import typical_res
from bmdr.kernels.simd import LANES
from bmdr.rates.planning import Group, Receiver
from bmdr.request.channel import Channel
from bmdr.request.questions import LinkQuestion

_CALL = 60.0
_GROUP = 10.0
_PRODUCT = 4e-4
"""One complex multiplication and addition in a kernel."""


class Cost(NamedTuple):
    """In microseconds of one core."""

    once: float
    each_kind: float
    """For each set of inactive columns, as it is planned and run on its own."""
    each_re: float
    res: int

    def on(self, channel: Channel) -> float:
        kinds = len(re_mask(channel).kinds)
        return self.once + self.each_kind * kinds + self.each_re * max(self.res, LANES * kinds)


def evaluation_cost(
    receiver: Receiver, channel: Channel, groups: Iterable[Group], res: int, once: float = 0.0
) -> Cost:
    """Of rating ``res`` REs. A group that no model covers costs nothing, and fails later."""
    _, rx, columns = channel.h.shape
    each_kind, each_re, last = _CALL, _PRODUCT * rx * columns * (columns + 4) / 2, None
    for users, mix in groups:
        if users != last:
            (configurations, _), last = receiver.configurations(users), users
        each_kind += _GROUP
        if (found := configurations[mix]) is not None:
            model, streams, _ = found.kind
            each_re += model.cost(streams, found.route)
    matrices = [m for m in (channel.covariance, channel.error_covariance) if m is not None]
    if matrices:
        each_re += _PRODUCT * rx * rx * columns / 2
        distinct = max(res, len(channel.h)) if channel.varying_noise() else 1
        factorings = len(matrices) + (channel.error_covariance is not None)
        once += _PRODUCT * rx * rx * (rx / 4 + 10) * factorings * max(distinct, LANES)
    return Cost(once, each_kind, each_re, res)


def channel_cost(question: LinkQuestion) -> tuple[int, float]:
    """How many REs its allocated channel has, and the cost of making that."""
    channel, total = question.channel, 0.0
    res = len(channel.h) if question.allocated is None else len(question.allocated)
    if question.is_uncertain:
        prbs = question.allocation.prbs
        res = typical_res(channel.h.shape[1], prbs, bool(channel.varying_noise()))
        total += _states_cost(channel, res)
    if question.is_impaired:
        total += _impairments_cost(channel, res, question.is_uncertain)
    return res, total


def _states_cost(channel: Channel, res: int) -> float:
    """Of each column's beams and delays, and of a typical channel with ``res`` REs."""
    sounded, rx, columns = channel.h.shape
    products = rx * (2 * sounded * (rx + 40) + 12 * rx * rx + res * (2 * rx + 64))
    return float(4 * _CALL + columns * (2 * _GROUP + _PRODUCT * products))


def _impairments_cost(channel: Channel, res: int, uncertain: bool) -> float:
    """Of each column's bias over the band, and of the losses on ``res`` REs."""
    sounded, rx, columns = channel.h.shape
    products = rx * (sounded * (100 if uncertain else 10) + res * (2 * columns + 20 * uncertain))
    return float(_CALL + columns * (_GROUP + _PRODUCT * products))
