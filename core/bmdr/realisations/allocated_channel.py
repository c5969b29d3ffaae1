"""From a sounded band to the channel that a grant will meet."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.kernels.realisations.posterior import REALISATIONS
from bmdr.rates.evaluation import Evaluation, evenly_spaced
from bmdr.rates.planning import Planner
from bmdr.realisations.posterior import draw_realisations
from bmdr.realisations.re_mask import ReMask, survey
from bmdr.request.channel import Channel, scattered
from bmdr.request.questions import LinkQuestion

_RES_OF_A_FUTURE = 12
"""With more, every other future takes the REs in between, so that twice as many count."""


class Grant(NamedTuple):
    """The last arguments of an :class:`Evaluation`."""

    channel: Channel
    futures: int
    left_out: ReMask | None

    def spaced(self, res: int) -> "Grant":
        """At most ``res`` of the REs, in their order. Futures have few enough already."""
        if self.futures or len(self.channel.h) <= res:
            return self
        return self._replace(channel=self.channel.at(np.sort(scattered(res, len(self.channel.h)))))


def evaluation_of(planner: Planner, question: LinkQuestion) -> Evaluation:
    if question.allocated is None and not question.is_uncertain:
        return Evaluation(planner, question.model, question.channel)
    return Evaluation(planner, question.model, *grant_of(question))


def grant_of(question: LinkQuestion) -> Grant:
    """The allocated REs, all finite; or, where the sounding is noisy or old, their futures."""
    channel, allocated = question.channel, question.allocated
    h, left_out = channel.h, None
    if channel.skip_invalid or channel.skip_empty or not np.isfinite(h.view(np.float32)).all():
        left_out = survey(channel)
    res = _granted(len(h), allocated, left_out)
    channel = replace(channel, skip_invalid=False, skip_empty=False)
    if not question.is_uncertain:
        return Grant(channel if len(res) == len(h) else channel.at(res), 0, left_out)

    if left_out is not None:
        h = h.copy()
        h[left_out.skipped] = 0
    turns = 1 if len(res) <= _RES_OF_A_FUTURE else 2
    count = turns * min(len(res) // turns, _RES_OF_A_FUTURE)
    res = res[evenly_spaced(count, len(res))]
    error, correlation = (
        np.repeat(values or [default] * question.users, channel.streams)
        for values, default in ((question.sounding_error, 0.0), (question.correlation, 1.0))
    )
    future = np.arange(REALISATIONS)[:, None]
    own = future % turns + np.arange(0, count, turns)
    futures = draw_realisations(h, error, correlation, res)[future, own].reshape(-1, *h.shape[1:])
    channel = channel.at(res[own.ravel()], futures)
    return Grant(channel, REALISATIONS, left_out)


def rated_res(question: LinkQuestion) -> int:
    """About how many REs :func:`evaluation_of` gives."""
    res = len(question.channel.h if question.allocated is None else question.allocated)
    return REALISATIONS * min(res, _RES_OF_A_FUTURE) if question.is_uncertain else res


def _granted(
    count: int, allocated: NDArray[np.intp] | None, left_out: ReMask | None
) -> NDArray[np.intp]:
    res = np.arange(count) if allocated is None else allocated
    if left_out is not None and not len(res := np.setdiff1d(res, left_out.skipped)):
        raise InvalidArgumentError("allocated: all its REs are zero or not finite, so none is left")
    return res
