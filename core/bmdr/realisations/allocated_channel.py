"""From a sounded band to the channel that a grant will meet."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.kernels.realisations.posterior import REALISATIONS
from bmdr.realisations.distortion import Impairments
from bmdr.realisations.re_mask import ReMask, re_mask
from bmdr.realisations.sounding import Sounding
from bmdr.request.channel import Channel, evenly_spaced, scattered
from bmdr.request.questions import LinkQuestion

RES_OF_A_BAND = 12
"""In one drawn realisation. With more, every other realisation takes the REs in between, so that
twice as many count."""
_SAMPLED, _SHARED_RES = 3, 6
_MORE_RES = 24
_UNEVEN = 2.0
"""The noisiest RE over the quietest."""
_NONE_LEFT = "allocated: all its REs are zero or not finite, so none is left"


class AllocatedChannel(NamedTuple):
    channel: Channel
    """Its REs are equal runs, one for each realisation, each in order of frequency."""
    realisations: int = 1
    """A known channel has one."""
    bands: int = 0
    """The equal runs of each realisation's REs that are rated apart; 0 if only BMDRs are wanted."""
    sounded: ReMask | None = None
    """The mask of the sounded band, if the REs were taken from what that kept."""
    sounding: Sounding | None = None
    """What the realisations were drawn from."""

    def spaced(self, res: int) -> "AllocatedChannel":
        """At most ``res`` of the REs, in their order. Drawn ones are few enough already."""
        if self.realisations > 1 or len(self.channel.h) <= res:
            return self
        return self._replace(channel=self.channel.at(np.sort(scattered(res, len(self.channel.h)))))

    def within(self, first: int, end: int, bands: int) -> "AllocatedChannel":
        """The part on these of the sounding's REs. Drawn ones are from a :func:`shared_grid`."""
        channel, realisations = self.channel, self.realisations
        length = len(channel.h) // realisations
        origin = np.arange(length) if channel.origin is None else channel.origin[:length]
        if not len(places := np.arange(*origin.searchsorted([first, end]))):
            raise InvalidArgumentError(_NONE_LEFT)
        if realisations > 1:
            count = min(end - first, _SHARED_RES)
            wanted = evenly_spaced(count, end - first)[:, None] + first
            places = places[np.abs(origin[places] - wanted).argmin(axis=1)]
            places, bands = (np.arange(0, len(channel.h), length)[:, None] + places).ravel(), 1
        return self._replace(channel=channel.at(places), bands=bands)

    def sample(self, res: int) -> "AllocatedChannel":
        """About ``res`` REs from all over the allocation, as one band; unless that saves little.

        Every realisation stays, for the sake of their spread, with the same few of its own REs.
        """
        channel, realisations = self.channel, self.realisations
        length = len(channel.h) // realisations
        each = res if realisations == 1 else _SAMPLED if res <= 2 * realisations else RES_OF_A_BAND
        if length <= 1.5 * each:
            return self
        places = scattered(each, length)
        if realisations > 1:
            places = (
                np.arange(realisations)[:, None] * length + evenly_spaced(each, length)
            ).ravel()
        return self._replace(channel=channel.at(places), bands=1)


def allocated_channel(
    question: LinkQuestion,
    channel: Channel,
    bands: int,
    impairments: Impairments | None = None,
    grid: NDArray[np.intp] | None = None,
    sounding: Sounding | None = None,
    res_of_a_band: int = RES_OF_A_BAND,
    mask: ReMask | None = None,
) -> AllocatedChannel:
    """The allocated REs, all finite; or, where the sounding is noisy or old, their realisations.

    Those are drawn on the ``grid`` of REs, if there is one. ``sounding`` and ``mask`` save work,
    if the channel's are at hand.
    """
    mask, res = mask or re_mask(channel), question.allocated
    if len(channel.h) == 1 and any(question.unseen_fading or ()):
        channel, res = channel.at(np.zeros(question.allocation.prbs, np.intp)), None
    h, res = channel.h, np.arange(len(channel.h)) if res is None else res
    apart_hz = 12e3 * question.spacing_khz * question.allocation.prbs / len(res)
    if mask.skipped and not len(res := np.setdiff1d(res, mask.skipped)):
        raise InvalidArgumentError(_NONE_LEFT)
    channel = channel.holding(h)
    channel.skip_invalid = channel.skip_empty = False
    if mask.skipped and (question.is_uncertain or impairments):
        h = h.copy()
        h[list(mask.skipped)] = 0
    if question.is_uncertain:
        sounding = sounding or _sounding(question, channel.streams, h, apart_hz)
        if not sounding.is_as_good_as_known():
            if grid is not None:
                combs = np.array([res if mask.skipped else grid] * 2)
            elif res_of_a_band == RES_OF_A_BAND and len(
                own := _by_noise(channel, res, question.allocation.prbs, bands)
            ):
                combs = np.array([own, own])
            else:
                combs = _combs(res, res_of_a_band, bands)
            drawn, undetected = sounding.draw(combs, question.users == 1)
            places = np.tile(combs.ravel(), REALISATIONS // 2)
            channel = channel.at(places, drawn.reshape(-1, *h.shape[1:]))
            channel.undetected = undetected if undetected.any() else None
            if impairments:
                channel.distortion = sounding.distortion(impairments, res, places, drawn)
            return AllocatedChannel(channel, REALISATIONS, bands, mask, sounding)
    channel = channel if len(res) == len(h) else channel.at(res)
    if impairments:
        channel.distortion = impairments.of_known(h, res)
    return AllocatedChannel(channel, 1, bands, mask)


@lru_cache(64)
def shared_grid(spans: tuple[tuple[int, int], ...]) -> NDArray[np.intp]:
    """Few REs, among which each span, from a first RE to an end, has some all over it."""
    grid: set[int] = set()
    for first, end in sorted(spans, key=lambda span: span[1] - span[0]):
        for part in np.array_split(np.arange(first, end), min(end - first, _SHARED_RES)):
            if grid.isdisjoint(part.tolist()):
                grid.add(int(part[len(part) // 2]))
    return np.array(sorted(grid), np.intp)


def drawn_res(allocated: int, bands: int, prbs: int = 0) -> int:
    """How many REs the realisations of so many allocated ones have; with ``prbs``, at most."""
    return REALISATIONS * min(allocated, max(RES_OF_A_BAND * bands, prbs and prbs + _MORE_RES))


def _sounding(
    question: LinkQuestion, streams: tuple[int, ...], h: NDArray[np.complex64], apart_hz: float
) -> Sounding:
    given = question.sounding_error, question.correlation, question.unseen_fading
    error, correlation, unseen = (
        np.repeat(values or [default] * question.users, streams)
        for values, default in zip(given, (0.0, 1.0, False), strict=True)
    )
    return Sounding(h, error, correlation, unseen, apart_hz)


def _combs(res: NDArray[np.intp], each: int, bands: int) -> NDArray[np.intp]:
    """[2, at most ``each`` x ``bands``]: the REs of the even realisations, and of the odd ones."""
    if len(res) <= each * max(bands / 2, 1):
        return np.array([res, res])
    return res[evenly_spaced(2 * min((len(res) + 1) // 2, each * bands), len(res))].reshape(-1, 2).T


def _by_noise(channel: Channel, res: NDArray[np.intp], prbs: int, bands: int) -> NDArray[np.intp]:
    """The REs to rate where the noise is uneven, as under a jammer that a comb could miss; or none.

    They are one or more for each PRB, and in each band the quantiles of its noise.
    """
    levels = [
        channel.part_of(own if own.ndim == 1 else np.einsum("eii->e", own).real / own.shape[1], res)
        for own in channel.varying_noise()
    ]
    if not any(own.max() > _UNEVEN * own.min() for own in levels):
        return res[:0]
    if len(res) <= (count := max(prbs + _MORE_RES, RES_OF_A_BAND * bands)):
        return res
    noise, parts = np.sum(levels, axis=0), np.array_split(np.arange(len(res)), bands)
    ranked = [part[noise[part].argsort(kind="stable")] for part in parts]
    picked = np.concatenate([own[evenly_spaced(count // bands, len(own))] for own in ranked])
    return np.sort(res.take(picked))
