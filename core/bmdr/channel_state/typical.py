"""One channel that stands for all that a sounded grant may meet.

On each RE it has the states' means, and another value of their unknown parts. So a detector's rate
on it is the mean over what is unknown, and the model of uncertainty tells how far from that the
one channel of a slot may be.
"""

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.distortion import SoundedDistortion
from bmdr.channel_state.states import ROWS, ChannelStates
from bmdr.kernels.channel_state.terms import (
    ALIGNED,
    GAIN_ALONE,
    GAIN_SHARED,
    LEVEL_ALONE,
    LEVEL_SHARED,
)
from bmdr.kernels.channel_state.typical import add_unknown
from bmdr.request.channel import Channel, Doubt, evenly_spaced

BLIND, ESTIMATED = 8, 18
"""The places of two of a column's traits."""
_MANY_ANTENNAS, _FEW_PRBS = 8, 64
"""With both, half as many REs do."""
_BANDS, _MORE_RES = 12, 24
_UNEVEN = 2.0
"""The noisiest RE over the quietest."""


def typical_res(rx: int, prbs: int, is_uneven: bool = False) -> int:
    usual = ROWS // 2 if rx >= _MANY_ANTENNAS and prbs <= _FEW_PRBS else ROWS
    return max(usual, is_uneven * (prbs + _MORE_RES + -prbs % _BANDS))


def typical_channel(
    channel: Channel,
    states: ChannelStates,
    res: NDArray[np.intp],
    prbs: int,
    distortion: SoundedDistortion | None,
) -> Channel:
    """On some of the allocated ``res`` of the sounded ``channel``."""
    _, rx, columns = channel.h.shape
    places = res[_rated(channel, res, prbs)]
    h, powers = np.empty((3, len(places), rx, columns), np.complex64), np.empty((2, columns))
    add_unknown(states.mean, states.unknown, states.variance, states.turns, places, h, powers)
    if not channel.h[places, 0].all():
        h *= channel.h[places].any(axis=1, keepdims=True)  # The inactive stay so.
    found, receiver = channel.at(places, h[0]), np.zeros((5, columns))
    here, everywhere = powers + states.variance + 1e-300
    if distortion:
        found.distortion = distortion.of_typical(states, places, h[0])
        terms = found.distortion.terms
        receiver[:2] = [distortion.impairments.has_estimator], [found.distortion.unnoticed]
        receiver[2] = np.log(terms[GAIN_ALONE : GAIN_SHARED + 1].max(axis=0))
        bias = terms[LEVEL_ALONE : LEVEL_SHARED + 1].max(axis=0) * rx / here
        receiver[3:] = np.minimum([bias, bias + terms[ALIGNED]], 1)
    lags = np.arange(len(res), 0, -1) * 2.0
    lags[0] /= 2
    traits = np.c_[
        np.sqrt(states.variance / here),
        np.log(states.coherence[:, : len(res)] @ lags / len(res) ** 2 + 1e-9),
        states.traits,
        np.log(here / everywhere).clip(-5, 5),
        np.full((columns, 3), [np.log(rx), np.log(prbs), np.log(max(len(res) / len(places), 1))]),
        receiver.T,
    ]
    origin = places if channel.origin is None else channel.origin[places]
    found.doubt = Doubt(h.reshape(-1, rx, columns), np.tile(origin, 3), traits, ~states.detected)
    return found


def _rated(channel: Channel, res: NDArray[np.intp], prbs: int) -> NDArray[np.intp]:
    """Places among the ``res``, evenly spaced. Those could miss a jammer, so where the noise is
    uneven they are the quantiles of each band's noise, and at least one for each PRB."""
    levels = [
        channel.part_of(own if own.ndim == 1 else np.einsum("eii->e", own).real / own.shape[1], res)
        for own in channel.varying_noise()
    ]
    is_uneven = any(own.max() > _UNEVEN * own.min() for own in levels)
    places = evenly_spaced(typical_res(channel.h.shape[1], prbs, is_uneven), len(res))
    if not is_uneven:
        return places
    return np.lexsort((np.sum(levels, axis=0), np.arange(len(res)) * _BANDS // len(res)))[places]
