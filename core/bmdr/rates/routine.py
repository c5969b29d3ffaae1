"""The short way to one group's BMDRs, for a channel that fits one block.

Between a scheduler's other work the caches are cold, and each line of Python then costs ten times
as much. So this does what an :class:`Evaluation` would, with all that it can settled beforehand.
"""

from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import ModelNotFoundError
from bmdr.kernels.rates.gram import Block
from bmdr.kernels.rates.users import mean_bmdrs
from bmdr.rates.blocks import WHOLE, block_size, whole_block
from bmdr.rates.cost import evaluation_cost
from bmdr.rates.planning import Planner
from bmdr.rates.provenance import MATCHED_SNR, Provenance
from bmdr.request.questions import PredictQuestion
from bmdr.results import Prediction

_MOST_KEYS = 1024


class Routine:
    """Answers a question for any values of its channel. Threads may share it."""

    def __init__(self, planner: Planner, question: PredictQuestion) -> None:
        channel, group = question.channel, (tuple(range(question.users)), question.modulation)
        [batch] = planner.plan(question.model, channel.dmrs_error > 0, channel.streams, (group,))
        self._batch, self._model, self._users = batch, batch.model.info.id, question.users
        self.cost = evaluation_cost(planner, question.model, channel, (group,), len(channel.h))
        """Roughly its microseconds."""
        self._low = max(batch.safe_snr[0], MATCHED_SNR[0])
        self._high = min(batch.safe_snr[1], MATCHED_SNR[1])
        block = whole_block(channel)
        self._noise = block.power, block.noise_var, block.factors, block.estimation
        self._shape, self._work, self._snr = block.h.shape, block.work.shape, block.snr.shape

    def answer(self, h: NDArray[np.complex64]) -> Prediction | None:
        """``h`` is row-major, and of the question's size. None if it turns out irregular."""
        h, batch = h.reshape(self._shape), self._batch
        h.setflags(write=False)
        block = Block(h, *self._noise, np.empty(self._work), np.empty(self._snr, np.float32))
        rates, bmdr = batch.model.rates(block, batch.groups), np.empty(self._users)
        weakest, strongest = mean_bmdrs(rates, len(h), batch.streams, block.snr, bmdr)
        if self._low <= weakest and strongest <= self._high:
            return Prediction(bmdr=bmdr, model=self._model)
        provenance = Provenance(len(h))
        if not provenance.note(batch, block, WHOLE):
            return None
        return Prediction(bmdr=bmdr, **provenance.fields())


class Routines(dict[Hashable, Routine | None]):
    """By a key that stands for all of a question but the values of its channel."""

    def answer(self, key: Hashable, h: NDArray[np.complex64]) -> Prediction | None:
        routine = self.get(key)
        return None if routine is None else routine.answer(h)

    def saw(self, key: Hashable, planner: Planner, question: PredictQuestion) -> None:
        """A question gets a routine when it comes for the second time."""
        if len(self) >= _MOST_KEYS:
            self.clear()
        self[key] = self.get(key) or (_routine_for(planner, question) if key in self else None)


def _routine_for(planner: Planner, question: PredictQuestion) -> Routine | None:
    """None unless the question is worth keeping: small, and with nothing for each RE."""
    channel = question.channel
    simple = channel.covariance is None and channel.error_covariance is None
    if (
        question.per_re
        or channel.skip_invalid
        or not simple
        or len(channel.h) > block_size(channel, 1)
    ):
        return None
    if channel.noise_var is not None and len(channel.noise_var) > 1:
        return None
    try:
        return Routine(planner, question)
    except ModelNotFoundError:
        return None
