"""The way of the questions about given users' links through the steps of the core."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.allocated_channel import sounded_band
from bmdr.channel_state.gaps import check_fft_order, check_gaps, check_sounded, unsounded
from bmdr.channel_state.re_mask import REGULAR, ReMask
from bmdr.error_rates.abstraction import LinkEstimate, PhyAbstraction
from bmdr.error_rates.error_map import map_of
from bmdr.error_rates.harq import after_combining
from bmdr.error_rates.resent import resent_blocks, signalled
from bmdr.error_rates.uncertainty import member_inputs
from bmdr.errors import InvalidArgumentError
from bmdr.grants.mcs_search import search_mcss
from bmdr.kernels.error_rates.links import SINR_DB
from bmdr.nr.mcs_tables import bits_of
from bmdr.prepared.cost import Cost, channel_cost, evaluation_cost
from bmdr.prepared.requests import PreparedRequest
from bmdr.rates.accumulator import NO_OUTLOOKS
from bmdr.rates.evaluation import Evaluation
from bmdr.rates.grams import interference_shares
from bmdr.rates.planning import Group, Planner, Users
from bmdr.request import questions
from bmdr.request.channel import Channel
from bmdr.request.layout import check_one_grant, disorder, misordered, misplaced
from bmdr.request.sounding import check_antennas
from bmdr.results import (
    GroupLinkPrediction,
    LinkPrediction,
    joined,
)

_L = TypeVar("_L", bound=questions.LinkQuestion)
COMBINING = 1000.0
"""Microseconds for the margin of one combination of transmissions."""


class Link(PreparedRequest[_L]):
    """A question about an allocation."""

    def __init__(self, planner: Planner, question: _L) -> None:
        if not isinstance(question, questions.GroupChoiceQuestion):
            question.channel = question.within_headroom(question.channel)
        super().__init__(planner, question)
        error_map = map_of(question.decoder, planner.catalog.decoders)
        self._resent = resent_blocks(question)
        self._phy = PhyAbstraction(question, error_map, resent=self._resent)
        self._is_report = any(ue.unseen_fading for ue in question.ues)
        self._needs_order = bool(self._phy.bands > 1 or question.is_uncertain or question.estimator)
        re_shape, prbs = question.channel.re_shape, question.allocation.prbs
        res = question.allocated
        if isinstance(question, questions.GrantsQuestion):
            self._needs_order, res = True, np.arange(self._shape[0])
        self._doubt = misplaced(self._shape[0], res, prbs, self._is_report)
        """Why it cannot be answered, unless all its REs are equal."""
        if self._needs_order and misordered(re_shape, prbs):
            self._doubt = self._doubt or disorder(re_shape)

    def cost(self, h: NDArray[np.complex64]) -> float:
        gains = self._phy.gains
        return super().cost(h) + (COMBINING * gains.unknown() if gains else 0)

    def _sounded(self, h: NDArray[np.complex64]) -> tuple[Channel, ReMask]:
        """The channel, unless it cannot be one grant's."""
        channel, question = self._channel(h), self._question
        # A stack reports a user that it cannot hear, too.
        mask = self._mask(channel, self._is_report)
        errors = [ue.sounding_error for ue in question.ues]
        if len(channel.re_shape) > 1:
            check_one_grant(channel.h, channel.re_shape, sum(errors) / question.users)
        if self._doubt and (channel.h != channel.h[0]).any():
            raise InvalidArgumentError(f"h: {self._doubt}")
        if self._needs_order:
            check_fft_order(mask)
        if any(errors):
            check_antennas(channel, errors)
        return channel, mask

    def _evaluation(self, h: NDArray[np.complex64], groups: list[Users]) -> Evaluation:
        (channel, mask), question = self._sounded(h), self._question
        if mask is not REGULAR:
            check_gaps(mask, question.allocated)
            check_sounded(unsounded(channel, mask, question.allocated), chain(*groups))
        band = sounded_band(question, channel, mask)
        allocated = band.on(question, self._phy.bands, self._impairments)
        return Evaluation(self._receiver, allocated)

    @cached_property
    def _cost(self) -> Cost:
        question = self._question
        res, extra = channel_cost(question)
        if isinstance(question, questions.BlerQuestion) and (question.rv or question.earlier):
            extra += 2 * COMBINING * question.users
        return evaluation_cost(self._receiver, question.channel, self._work(), res, extra)

    def select(self, h: NDArray[np.complex64], groups: list[Users]) -> list[LinkPrediction]:
        chosen = search_mcss(on := self._evaluation(h, groups), self._phy, groups)
        provenance = self._phy.with_warnings(on.provenance([each.group for each in chosen]), chosen)
        return [self._phy.result(each, provenance) for each in chosen]


class PredictBler(Link[questions.BlerQuestion]):
    def answer(self, h: NDArray[np.complex64]) -> LinkPrediction:
        groups, phy, question = self._work(), self._phy, self._question
        on = self._evaluation(h, [self._everyone])
        rates = on.rates(groups)
        _, links, [metric] = phy.estimate(rates.plan.members(), rates.statistics, rates.outlooks)
        estimate = LinkEstimate(groups[0], rates.bmdr[0], links[0], metric)
        provenance = phy.with_warnings(on.provenance(), [estimate])
        result = phy.result(estimate, provenance)
        if not (question.rv or question.earlier):
            return result
        mcs = [signalled(question).get(user, own) for user, own in enumerate(question.mcs)]
        shares = partial(interference_shares, self._channel(h), question.allocated, result.skipped)
        left = None if self.detector == "zf" else shares
        return after_combining(result, phy.error_map, mcs, question.rv, question.earlier, left)

    def typical(self, h: NDArray[np.complex64]) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        """For each user of a sounding: what the model of uncertainty is told, and the effective
        SINR in dB that its quantiles count from."""
        rates = self._evaluation(h, [self._everyone]).rates(self._work())
        members, layers = rates.plan.members(), np.array(self._question.channel.streams)
        links = self._phy.estimate(members, rates.statistics, NO_OUTLOOKS).links
        inputs = member_inputs(rates.statistics, rates.outlooks, members, layers)
        return inputs[0], links[0, :, SINR_DB]

    def _work(self) -> tuple[Group, ...]:
        return ((self._everyone, tuple(map(bits_of, self._question.table_of, self._question.mcs))),)


class SelectMcs(Link[questions.McsQuestion]):
    def answer(self, h: NDArray[np.complex64]) -> LinkPrediction:
        return self.select(h, [self._everyone])[0]

    def _work(self) -> list[Group]:
        return searched([self._everyone])


class SelectMcsGroups(Link[questions.GroupsMcsQuestion]):
    def __init__(self, planner: Planner, question: questions.GroupsMcsQuestion) -> None:
        alike, streams = defaultdict(list), question.channel.streams
        for who in question.groups:
            alike[question.cdm_groups(tuple([streams[user] for user in who]))].append(who)
        self._parts: list[tuple[Link[Any], list[Users]]] = [
            (SelectMcs(planner, question.with_cdm_groups(count)), groups)
            for count, groups in alike.items()
            if count != question.dmrs.cdm_groups
        ]
        """For the groups that leave some of the DM-RS symbols' REs to data."""
        self._usual = alike[question.dmrs.cdm_groups]
        super().__init__(planner, question)

    def answer(self, h: NDArray[np.complex64]) -> GroupLinkPrediction:
        found: dict[Users, LinkPrediction] = {}
        firsts = []
        for part, groups in [(self, self._usual), *self._parts]:
            if groups:
                found.update(zip(groups, part.select(h, groups), strict=True))
                firsts.append(found[groups[0]])
        choices, whole = [found[who] for who in self._question.groups], vars(joined(firsts))
        if len(firsts) > 1:
            choices = [replace(each, **whole) for each in choices]
        return GroupLinkPrediction(
            groups=choices,
            sum_throughput=np.array([choice.throughput.sum() for choice in choices]),
            **whole,
        )

    def _work(self) -> list[Group]:
        return searched(self._question.groups)


def searched(groups: list[Users]) -> list[Group]:
    """A search takes about as long as rating each group twice under each modulation."""
    return [(who, (bits,) * len(who)) for who in groups for bits in (2, 4, 6, 8) * 2]
