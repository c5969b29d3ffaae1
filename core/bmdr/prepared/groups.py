"""The way of the questions that choose the users too through the steps of the core."""

from functools import cached_property
from itertools import accumulate
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from bmdr.grants.allocations import choose_groups
from bmdr.grants.group_search import AT_ONCE, BRIEF_TRIES
from bmdr.grants.precoding import phones_of
from bmdr.grants.shortlist import most_columns
from bmdr.prepared.cost import Cost, channel_cost, evaluation_cost
from bmdr.prepared.links import COMBINING, Link, searched
from bmdr.rates.planning import Group, Planner
from bmdr.request.channel import MAX_STREAMS
from bmdr.request.questions import GrantsQuestion, GroupChoiceQuestion
from bmdr.results import GroupChoice

_G = TypeVar("_G", bound=GroupChoiceQuestion)


class _Choice(Link[_G]):
    def _cost_of(self, question: GroupChoiceQuestion, searches: float) -> Cost:
        """Of so many thorough searches."""
        res, extra = channel_cost(question)
        ports, layers = self._shape[2], sum(len(each.layers) for each in phones_of(question))
        extra *= min(layers, most_columns(ports, bool(question.estimator))) / ports
        extra += 5 * COMBINING * len(self._resent)
        cost = evaluation_cost(self._receiver, question.channel, self._work(), res, extra)
        return Cost(cost.once * searches, cost.each_kind * searches, cost.each_re * searches, res)

    def _work(self) -> list[Group]:
        """The first users, in groups of the usual sizes: those without a model cost nothing."""
        limit = min(self._question.max_streams or MAX_STREAMS, self._shape[1])
        ends = list(accumulate(self._question.channel.streams))
        counts = {max(1, sum(end <= min(limit, size) for end in ends)) for size in (4, 8, limit)}
        return searched([tuple(range(count)) for count in counts] * 2 * AT_ONCE)


class ChooseGroup(_Choice[GroupChoiceQuestion]):
    def answer(self, h: NDArray[np.complex64]) -> GroupChoice:
        question, error_map = self._question, self._phy.error_map
        return choose_groups(self._planner, error_map, question, [question], *self._sounded(h))[0]

    @cached_property
    def _cost(self) -> Cost:
        return self._cost_of(self._question, 1)


class ChooseGrants(_Choice[GrantsQuestion]):
    def __init__(self, planner: Planner, question: GrantsQuestion) -> None:
        super().__init__(planner, question)
        self._parts = {span: question.on(*span) for span in question.allocations}
        first, end = min(self._parts)[0], max(map(sum, self._parts))
        self._whole = question.on(first, end - first)

    def answer(self, h: NDArray[np.complex64]) -> list[GroupChoice]:
        asked = self._whole, list(self._parts.values()), *self._sounded(h)
        found = dict(
            zip(self._parts, choose_groups(self._planner, self._phy.error_map, *asked), strict=True)
        )
        return [found[span] for span in self._question.allocations]

    @cached_property
    def _cost(self) -> Cost:
        each = 1 if self._question.fixed else BRIEF_TRIES / (2 * AT_ONCE)
        return self._cost_of(self._whole, 1 + each * (len(self._parts) - 1))
