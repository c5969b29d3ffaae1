"""A prepared request, and the way of the questions about BMDRs through the steps of the core."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.allocated_channel import AllocatedChannel
from bmdr.channel_state.distortion import impairments_of
from bmdr.channel_state.gaps import check_gaps
from bmdr.channel_state.re_mask import REGULAR, ReMask, re_mask, regular_peak
from bmdr.prepared.cost import Cost, evaluation_cost
from bmdr.rates.accumulator import Rates
from bmdr.rates.evaluation import Evaluation
from bmdr.rates.planning import Group, Plan, Planner, Receiver
from bmdr.rates.whitening import Noise
from bmdr.request import questions
from bmdr.request.channel import WHOLE, Channel
from bmdr.request.layout import check_sionna_axes
from bmdr.request.scale import SURELY_MATCHED, check_scale, is_noise_stated, safe_peaks
from bmdr.results import (
    Answer,
    GroupChoice,
    GroupPrediction,
    Prediction,
    built,
)

_Q = TypeVar("_Q", bound=questions.Question)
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
        if question.CANDIDATES:
            check_sionna_axes((*question.channel.re_shape, *self._shape[1:]))
        self.detector = question.model.detector
        self.tables = question.table_of if isinstance(question, questions.LinkQuestion) else []
        """Each user's MCS table."""
        self._impairments = impairments_of(question)
        self._receiver = Receiver(planner, question.model, question.channel, self._impairments)

    @abstractmethod
    def answer(self, h: NDArray[np.complex64]) -> Answer | list[GroupChoice]: ...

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

    @cached_property
    def _safe_peaks(self) -> tuple[float, float]:
        return safe_peaks(self._question.channel)

    def _mask(self, channel: Channel, may_be_faint: bool = False) -> ReMask:
        """Unless its values show that its noise was forgotten."""
        low, high = self._safe_peaks
        if low < regular_peak(channel) < high:
            return REGULAR
        mask = re_mask(channel)
        check_scale(channel, may_be_faint)
        return mask

    def _on_all_res(self, h: NDArray[np.complex64]) -> Evaluation:
        check_gaps(mask := self._mask(channel := self._channel(h)))
        known = mask if mask is REGULAR else None
        return Evaluation(self._receiver, AllocatedChannel(channel, sounded=known))


class Predict(PreparedRequest[questions.PredictQuestion]):
    _settled: tuple[Plan, Noise, float, float, dict[str, Any]] | None = None
    """After an answer from one block and with no warning: its plan, its noise, the SNRs between
    which the next has no warning either, and its provenance. Working those out again would take
    half as long as the rates of a narrow band."""

    def answer(self, h: NDArray[np.complex64]) -> Prediction:
        res, per_re, blocks = self._shape[0], self._question.per_re, self._receiver.blocks
        if (settled := self._settled) is not None:
            plan, noise, low, high, provenance = settled
            rates = Rates(plan, res, 0, 0, per_re)
            block = blocks.around(h.reshape(self._shape), noise)
            weakest, strongest = rates.add(plan.batches[0], block, WHOLE)
            if low <= weakest and strongest <= high:
                return built(Prediction, provenance, bmdr=rates.bmdr[0], per_re=rates.per_re)
        on, self._settled = self._on_all_res(h), None
        rates, provenance = on.rates(self._work(), per_re), on.provenance()
        usual = on.is_regular and not provenance["warnings"]
        if usual and blocks.shared_noise and blocks.holds(res, 1):
            low, high = rates.plan.batches[0].safe_snr
            low = max(low, sys.float_info.min)  # An inactive stream has 0.
            if not is_noise_stated(self._question.channel):
                low, high = max(low, SURELY_MATCHED[0]), min(high, SURELY_MATCHED[1])
            self._settled = rates.plan, blocks.shared_noise, low, high, provenance
        return built(Prediction, provenance, bmdr=rates.bmdr[0], per_re=rates.per_re)

    def _work(self) -> tuple[Group, ...]:
        return ((self._everyone, self._question.modulation),)


class PredictGroups(PreparedRequest[questions.GroupsQuestion]):
    def answer(self, h: NDArray[np.complex64]) -> GroupPrediction:
        on, question = self._on_all_res(h), self._question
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
