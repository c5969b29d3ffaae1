"""From a sounded band to the channel that a grant will meet."""

from typing import NamedTuple

import numpy as np

from bmdr.errors import InvalidArgumentError
from bmdr.kernels.realisations.posterior import REALISATIONS
from bmdr.realisations.posterior import draw_realisations
from bmdr.realisations.re_mask import ReMask, re_mask
from bmdr.request.channel import Channel, evenly_spaced, scattered
from bmdr.request.questions import LinkQuestion

RES_OF_A_BAND = 12
"""In one drawn realisation. With more, every other realisation takes the REs in between, so that
twice as many count."""
_LEAST_SAMPLED = 3


class AllocatedChannel(NamedTuple):
    channel: Channel
    """Its REs are equal runs, one for each realisation, each in order of frequency."""
    realisations: int = 1
    """A known channel has one."""
    bands: int = 0
    """The equal runs of each realisation's REs that are rated apart; 0 if only BMDRs are wanted."""
    sounded: ReMask | None = None
    """The mask of the sounded band, if the REs were taken from what that kept."""

    def spaced(self, res: int) -> "AllocatedChannel":
        """At most ``res`` of the REs, in their order. Drawn ones are few enough already."""
        if self.realisations > 1 or len(self.channel.h) <= res:
            return self
        return self._replace(channel=self.channel.at(np.sort(scattered(res, len(self.channel.h)))))

    def sample(self, res: int) -> "AllocatedChannel":
        """About ``res`` REs from all over the allocation, as one band; unless that saves little.

        Every realisation stays, for the sake of their spread, with the same few of its own REs.
        """
        channel, realisations, _, sounded = self
        length = len(channel.h) // realisations
        if length <= 1.5 * (each := max(res // realisations, _LEAST_SAMPLED)):
            return self
        places = scattered(each, length)
        if realisations > 1:
            places = (
                np.arange(realisations)[:, None] * length + evenly_spaced(each, length)
            ).ravel()
        return AllocatedChannel(channel.at(places), realisations, 1, sounded)


def allocated_channel(question: LinkQuestion, channel: Channel, bands: int) -> AllocatedChannel:
    """The allocated REs, all finite; or, where the sounding is noisy or old, their realisations."""
    h, mask = channel.h, re_mask(channel)
    res = np.arange(len(h)) if question.allocated is None else question.allocated
    if mask.skipped and not len(res := np.setdiff1d(res, mask.skipped)):
        raise InvalidArgumentError("allocated: all its REs are zero or not finite, so none is left")
    channel = channel.holding(h)
    channel.skip_invalid = channel.skip_empty = False
    if not question.is_uncertain:
        return AllocatedChannel(channel if len(res) == len(h) else channel.at(res), 1, bands, mask)

    if mask.skipped:
        h = h.copy()
        h[list(mask.skipped)] = 0
    combs = 1 if len(res) <= RES_OF_A_BAND * bands else 2
    count = combs * min(len(res) // combs, RES_OF_A_BAND * bands)
    res = res[evenly_spaced(count, len(res))].reshape(-1, combs).T
    error, correlation = (
        np.repeat(values or [default] * question.users, channel.streams)
        for values, default in ((question.sounding_error, 0.0), (question.correlation, 1.0))
    )
    drawn = draw_realisations(h, error, correlation, res).reshape(-1, *h.shape[1:])
    return AllocatedChannel(
        channel.at(np.tile(res.ravel(), REALISATIONS // combs), drawn), REALISATIONS, bands, mask
    )


def drawn_res(allocated: int, bands: int) -> int:
    """At most how many REs the realisations of so many allocated ones have."""
    return REALISATIONS * min(allocated, RES_OF_A_BAND * bands)
