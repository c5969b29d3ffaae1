"""From a sounded band to the channel that a grant will meet."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.kernels.realisations.posterior import REALISATIONS
from bmdr.realisations.distortion import Impairments
from bmdr.realisations.posterior import draw_realisations
from bmdr.realisations.re_mask import ReMask, re_mask
from bmdr.request.channel import Channel, evenly_spaced, scattered
from bmdr.request.questions import LinkQuestion

RES_OF_A_BAND = 12
"""In one drawn realisation. With more, every other realisation takes the REs in between, so that
twice as many count."""
_SAMPLED = 3
_NEGLIGIBLE = 1e-5
"""A share of a column's power that may be wrong, and moves its SINR by hundredths of a dB."""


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
        each = res if realisations == 1 else _SAMPLED if res <= 2 * realisations else RES_OF_A_BAND
        if length <= 1.5 * each:
            return self
        places = scattered(each, length)
        if realisations > 1:
            places = (
                np.arange(realisations)[:, None] * length + evenly_spaced(each, length)
            ).ravel()
        return AllocatedChannel(channel.at(places), realisations, 1, sounded)


def allocated_channel(
    question: LinkQuestion, channel: Channel, bands: int, impairments: Impairments | None = None
) -> AllocatedChannel:
    """The allocated REs, all finite; or, where the sounding is noisy or old, their realisations."""
    h, mask = channel.h, re_mask(channel)
    res = np.arange(len(h)) if question.allocated is None else question.allocated
    if mask.skipped and not len(res := np.setdiff1d(res, mask.skipped)):
        raise InvalidArgumentError("allocated: all its REs are zero or not finite, so none is left")
    channel = channel.holding(h)
    channel.skip_invalid = channel.skip_empty = False
    if mask.skipped and (question.is_uncertain or impairments):
        h = h.copy()
        h[list(mask.skipped)] = 0
    if question.is_uncertain:
        error, correlation = (
            np.repeat(values or [default] * question.users, channel.streams)
            for values, default in ((question.sounding_error, 0.0), (question.correlation, 1.0))
        )
        if not _is_as_good_as_known(h, error, correlation):
            combs = _combs(res, RES_OF_A_BAND * bands)
            drawn, undetected = draw_realisations(h, error, correlation, combs, question.users == 1)
            places = np.tile(combs.ravel(), REALISATIONS // 2)
            channel = channel.at(places, drawn.reshape(-1, *h.shape[1:]))
            channel.undetected = undetected if undetected.any() else None
            if impairments:
                channel.distortion = impairments.of_realisations(
                    h, res, places, drawn, error, correlation
                )
            return AllocatedChannel(channel, REALISATIONS, bands, mask)
    channel = channel if len(res) == len(h) else channel.at(res)
    if impairments:
        channel.distortion = impairments.of_known(h, res)
    return AllocatedChannel(channel, 1, bands, mask)


def drawn_res(allocated: int, bands: int) -> int:
    """At most how many REs the realisations of so many allocated ones have."""
    return REALISATIONS * min(allocated, RES_OF_A_BAND * bands)


def _is_as_good_as_known(
    h: NDArray[np.complex64], error: NDArray[np.float64], correlation: NDArray[np.float64]
) -> bool:
    """One realisation can then have all the REs."""
    if 1 - correlation.min() ** 2 > _NEGLIGIBLE:
        return False
    power = np.square(np.abs(h), dtype=np.float64).mean(axis=(0, 1))
    return bool(((error <= _NEGLIGIBLE * power) | (power == 0)).all())


def _combs(res: NDArray[np.intp], most: int) -> NDArray[np.intp]:
    """[2, at most ``most``]: the REs of the even realisations, and of the odd ones."""
    if len(res) <= most:
        return np.array([res, res])
    return res[evenly_spaced(2 * min((len(res) + 1) // 2, most), len(res))].reshape(-1, 2).T
