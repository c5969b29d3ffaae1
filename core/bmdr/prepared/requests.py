"""The way of each kind of question through the steps of the core."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from bmdr.error_rates.abstraction import LinkEstimate, PhyAbstraction, resent_blocks
from bmdr.error_rates.error_map import map_of
from bmdr.error_rates.harq import after_combining
from bmdr.grants.group_search import AT_ONCE, GroupSearch, compared_bands
from bmdr.grants.mcs_search import search_mcss
from bmdr.nr.mcs_tables import bits_of
from bmdr.prepared.cost import Cost, evaluation_cost, impairments_cost, realisations_cost
from bmdr.rates.accumulator import Rates
from bmdr.rates.evaluation import Evaluation
from bmdr.rates.planning import Group, Plan, Planner, Receiver, Users
from bmdr.rates.provenance import MATCHED_SNR
from bmdr.rates.whitening import Noise
from bmdr.realisations.allocated_channel import AllocatedChannel, allocated_channel, drawn_res
from bmdr.realisations.distortion import impairments_of
from bmdr.request import questions
from bmdr.request.channel import MAX_STREAMS, WHOLE, Channel
from bmdr.results import (
    Answer,
    GroupChoice,
    GroupLinkPrediction,
    GroupPrediction,
    LinkPrediction,
    Prediction,
    built,
)

_Q = TypeVar("_Q", bound=questions.Question)
_L = TypeVar("_L", bound=questions.LinkQuestion)
_COMBINING = 1000.0
"""Microseconds for the margin of one combination of transmissions."""
_NO_VALUES = bytes(8)


class PreparedRequest(ABC, Generic[_Q]):
    """A checked question with its models, tables and cost. Threads may share it.

    It takes the question over, but for the values of its channel. Each method is given those:
    row-major complex64, as many as the question had.
    """

    def __init__(self, planner: Planner, question: _Q) -> None:
        self._shape, self._everyone = question.channel.h.shape, tuple(range(question.users))
        placeholder = np.ndarray(self._shape, np.complex64, _NO_VALUES, strides=(0, 0, 0))
        question.channel = question.channel.holding(placeholder)
        self._planner, self._question = planner, question
        self.detector = question.model.detector
        self._impairments = impairments_of(question)
        self._receiver = Receiver(planner, question.model, question.channel, self._impairments)

    @abstractmethod
    def answer(self, h: NDArray[np.complex64]) -> Answer: ...

    def cost(self, h: NDArray[np.complex64]) -> float:
        """Roughly the microseconds of one core that :meth:`answer` will take."""
        return self._cost.on(self._channel(h))

    @abstractmethod
    def _work(self) -> Iterable[Group]:
        """Groups whose evaluation takes about as long as the answer."""

    @cached_property
    def _cost(self) -> Cost:
        return evaluation_cost(self._receiver, self._question.channel, self._work(), self._shape[0])

    def _channel(self, h: NDArray[np.complex64]) -> Channel:
        return self._question.channel.holding(h if h.ndim == 3 else h.reshape(self._shape))


class _Predict(PreparedRequest[questions.PredictQuestion]):
    _settled: tuple[Plan, Noise, float, float, dict[str, Any]] | None = None
    """After an answer from one block and with no warning: its plan, its noise, the SNRs between
    which the next has no warning either, and its provenance. Working those out again would take
    half as long as the rates of a narrow band."""

    def answer(self, h: NDArray[np.complex64]) -> Prediction:
        res, per_re, blocks = self._shape[0], self._question.per_re, self._receiver.blocks
        if (settled := self._settled) is not None:
            plan, noise, low, high, provenance = settled
            rates = Rates(plan, res, 0, 1, 0, per_re)
            block = blocks.around(h.reshape(self._shape), noise)
            weakest, strongest = rates.add(plan.batches[0], block, WHOLE)
            if low <= weakest and strongest <= high:
                return built(Prediction, provenance, bmdr=rates.bmdr[0], per_re=rates.per_re)
        on, self._settled = Evaluation(self._receiver, AllocatedChannel(self._channel(h))), None
        rates, provenance = on.rates(self._work(), per_re), on.provenance()
        usual = on.is_regular and not provenance["warnings"]
        if usual and blocks.shared_noise and blocks.holds(res, 1):
            low, high = rates.plan.batches[0].safe_snr
            snrs = max(low, MATCHED_SNR[0]), min(high, MATCHED_SNR[1])
            self._settled = rates.plan, blocks.shared_noise, *snrs, provenance
        return built(Prediction, provenance, bmdr=rates.bmdr[0], per_re=rates.per_re)

    def _work(self) -> tuple[Group, ...]:
        return ((self._everyone, self._question.modulation),)


class _PredictGroups(PreparedRequest[questions.GroupsQuestion]):
    def answer(self, h: NDArray[np.complex64]) -> GroupPrediction:
        on = Evaluation(self._receiver, AllocatedChannel(self._channel(h)))
        question = self._question
        members, bits, streams = question.groups, question.modulation, question.channel.streams
        means = on.rates(self._work()).bmdr
        weights = np.zeros(means.shape)
        present = np.arange(means.shape[1]) < np.array([len(who) for who in members])[:, None]
        weights[present] = [bits[user] * streams[user] for who in members for user in who]
        return GroupPrediction(
            bmdr=[row[: len(who)] for row, who in zip(means, members, strict=True)],
            sum_rate=(means * weights).sum(axis=1),
            **on.provenance(),
        )

    def _work(self) -> tuple[Group, ...]:
        bits = self._question.modulation
        return tuple([(who, tuple([bits[user] for user in who])) for who in self._question.groups])


class _Link(PreparedRequest[_L]):
    """A question about an allocation."""

    def __init__(self, planner: Planner, question: _L) -> None:
        super().__init__(planner, question)
        error_map = map_of(question.decoder, planner.catalog.decoders)
        self._resent = resent_blocks(question)
        self._phy = PhyAbstraction(question, error_map, resent=self._resent)

    def cost(self, h: NDArray[np.complex64]) -> float:
        gains = self._phy.gains
        return super().cost(h) + (_COMBINING * gains.unknown() if gains else 0)

    def _evaluation(self, h: NDArray[np.complex64]) -> Evaluation:
        channel, bands = self._channel(h), self._phy.bands
        allocated = allocated_channel(self._question, channel, bands, self._impairments)
        return Evaluation(self._receiver, allocated)

    @cached_property
    def _cost(self) -> Cost:
        question, extra = self._question, 0.0
        res = self._shape[0] if question.allocated is None else len(question.allocated)
        if question.is_uncertain:
            bands = self._phy.bands
            if isinstance(question, questions.GroupChoiceQuestion):
                bands = compared_bands(question, bands)
            res = drawn_res(res, bands)
            extra = realisations_cost(question.channel, res)
        if question.is_impaired:
            extra += impairments_cost(question.channel, res, question.is_uncertain)
        if isinstance(question, questions.BlerQuestion) and (question.rv or question.earlier):
            extra += 2 * _COMBINING * question.users
        elif isinstance(question, questions.GroupChoiceQuestion):
            extra += 5 * _COMBINING * len(self._resent)
        return evaluation_cost(self._receiver, question.channel, self._work(), res, extra)

    def _select(self, h: NDArray[np.complex64], groups: list[Users]) -> list[LinkPrediction]:
        chosen = search_mcss(on := self._evaluation(h), self._phy, groups)
        provenance = self._phy.with_warnings(on.provenance([each.group for each in chosen]), chosen)
        return [self._phy.result(each, provenance) for each in chosen]


class _PredictBler(_Link[questions.BlerQuestion]):
    def answer(self, h: NDArray[np.complex64]) -> LinkPrediction:
        on, groups, phy, question = self._evaluation(h), self._work(), self._phy, self._question
        rates = on.rates(groups)
        _, links, [metric] = phy.estimate(rates.plan.members(), rates.statistics)
        estimate = LinkEstimate(groups[0], rates.bmdr[0], links[0], metric)
        result = phy.result(estimate, phy.with_warnings(on.provenance(), [estimate]))
        if question.rv or question.earlier:
            return after_combining(
                result, phy.error_map, question.mcs, question.rv, question.earlier
            )
        return result

    def _work(self) -> tuple[Group, ...]:
        return ((self._everyone, tuple(map(bits_of, self._question.table_of, self._question.mcs))),)


class _SelectMcs(_Link[questions.McsQuestion]):
    def answer(self, h: NDArray[np.complex64]) -> LinkPrediction:
        return self._select(h, [self._everyone])[0]

    def _work(self) -> list[Group]:
        return _searched([self._everyone])


class _SelectMcsGroups(_Link[questions.GroupsMcsQuestion]):
    def answer(self, h: NDArray[np.complex64]) -> GroupLinkPrediction:
        choices = self._select(h, self._question.groups)
        return GroupLinkPrediction(
            groups=choices,
            sum_throughput=np.array([choice.throughput.sum() for choice in choices]),
            model=choices[0].model,
            warnings=choices[0].warnings,
            skipped=choices[0].skipped,
        )

    def _work(self) -> list[Group]:
        return _searched(self._question.groups)


class _ChooseGroup(_Link[questions.GroupChoiceQuestion]):
    def answer(self, h: NDArray[np.complex64]) -> GroupChoice:
        question, channel = self._question, self._channel(h)
        return GroupSearch(self._planner, question, self._phy, channel, self._impairments).run()

    def _work(self) -> list[Group]:
        """The first users, in groups of the usual sizes: those without a model cost nothing."""
        limit = min(self._question.max_streams or MAX_STREAMS, self._shape[1])
        ends = list(accumulate(self._question.channel.streams))
        counts = {max(1, sum(end <= min(limit, size) for end in ends)) for size in (4, 8, limit)}
        return _searched([tuple(range(count)) for count in counts] * 2 * AT_ONCE)


def _searched(groups: list[Users]) -> list[Group]:
    """A search takes about as long as rating each group twice under each modulation."""
    return [(who, (bits,) * len(who)) for who in groups for bits in (2, 4, 6, 8) * 2]


KINDS: dict[type[questions.Question], type[PreparedRequest[Any]]] = {
    questions.PredictQuestion: _Predict,
    questions.GroupsQuestion: _PredictGroups,
    questions.BlerQuestion: _PredictBler,
    questions.McsQuestion: _SelectMcs,
    questions.GroupsMcsQuestion: _SelectMcsGroups,
    questions.GroupChoiceQuestion: _ChooseGroup,
}
