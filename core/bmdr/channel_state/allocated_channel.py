"""From a sounded band to the channel that a grant will meet."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.distortion import Impairments, SoundedDistortion
from bmdr.channel_state.re_mask import ReMask, re_mask
from bmdr.channel_state.sampled_band import mean_power
from bmdr.channel_state.states import ChannelStates, channel_states
from bmdr.channel_state.typical import typical_channel
from bmdr.errors import InvalidArgumentError
from bmdr.request.channel import Channel, scattered
from bmdr.request.questions import LinkQuestion

_USUAL_BAND = 48
"""The PRBs that a lone value is taken to be the mean of, unless the grant is wider."""
_NEGLIGIBLE = 1e-5
"""A share of a column's power that may be wrong, and moves its SINR by hundredths of a dB."""


class AllocatedChannel(NamedTuple):
    channel: Channel
    """Its REs are in order of frequency. It is a typical one if it has ``doubt``."""
    bands: int = 0
    """The equal runs of its REs that are rated apart; 0 if only BMDRs are wanted."""
    sounded: ReMask | None = None
    """The mask of the sounded band, if the REs were taken from what that kept."""

    def spaced(self, res: int) -> "AllocatedChannel":
        """At most ``res`` of the REs, in their order. A typical channel has few enough already."""
        if self.channel.doubt or len(self.channel.h) <= res:
            return self
        return self._replace(channel=self.channel.at(np.sort(scattered(res, len(self.channel.h)))))

    def sample(self, res: int) -> "AllocatedChannel":
        """About ``res`` REs from all over the allocation, as one band; unless that saves little."""
        if (length := len(self.channel.h)) <= 1.5 * res:
            return self
        return self._replace(channel=self.channel.at(scattered(res, length)), bands=1)


class SoundedBand(NamedTuple):
    """A question's channel, with all that is worked out only once for every grant on it."""

    channel: Channel
    """With the REs to skip at 0."""
    mask: ReMask
    states: ChannelStates | None
    """None for a channel that is as good as known."""

    def on(
        self,
        question: LinkQuestion,
        bands: int,
        impairments: Impairments | None,
        around: SoundedDistortion | None = None,
    ) -> AllocatedChannel:
        """The channel that the question's grant is rated on. A distortion that was found
        ``around`` its allocation saves work, and is nearly its own."""
        (channel, mask, states), res = self, self.res_of(question)
        if states is not None:
            distortion = around or (impairments.of_sounding(states, res) if impairments else None)
            found = typical_channel(channel, states, res, question.allocation.prbs, distortion)
        else:
            found = channel.holding(channel.h) if len(res) == len(channel.h) else channel.at(res)
            found.distortion = impairments.of_known(channel.h, res) if impairments else None
        return AllocatedChannel(found, bands, mask)

    def res_of(self, question: LinkQuestion) -> NDArray[np.intp]:
        res, skipped = question.allocated, self.mask.skipped
        if res is None or self.channel.origin is not None:
            res = np.arange(len(self.channel.h))
        if skipped and not len(res := np.setdiff1d(res, skipped)):
            raise InvalidArgumentError("allocated: its REs are zero or not finite, so none is left")
        return res


def sounded_band(
    question: LinkQuestion, channel: Channel, mask: ReMask | None = None
) -> SoundedBand:
    """``mask`` saves work, if the channel's is at hand."""
    mask, prbs = mask or re_mask(channel), question.allocation.prbs
    channel = channel.holding(channel.h.copy() if mask.skipped else channel.h)
    channel.skip_invalid = channel.skip_empty = False
    if mask.skipped:
        channel.h[list(mask.skipped)] = 0
    if not question.is_uncertain:
        return SoundedBand(channel, mask, None)
    given = [(ue.sounding_error, ue.correlation, ue.unseen_fading) for ue in question.ues]
    error, correlation, unseen = (np.repeat(v, channel.streams) for v in zip(*given, strict=True))
    if 1 - correlation.min() ** 2 <= _NEGLIGIBLE and not unseen.any():
        power = mean_power(channel.h)
        if ((error <= _NEGLIGIBLE * power) | (power < 1e-200)).all():
            return SoundedBand(channel, mask, None)
    res = len(channel.h) if question.allocated is None else len(question.allocated)
    if len(channel.h) == 1 and unseen.any():
        channel = channel.at(np.zeros(res := max(prbs, _USUAL_BAND), np.intp))
    apart_hz = 12e3 * question.spacing_khz * prbs / res
    states = channel_states(channel.h, error, correlation, unseen, apart_hz)
    return SoundedBand(channel, mask, states)
