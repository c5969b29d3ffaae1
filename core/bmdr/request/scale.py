"""Whether a channel can be meant for the noise variance of 1 that it gets by default."""

import math

import numpy as np

from bmdr.errors import InvalidArgumentError
from bmdr.request.channel import Channel

_LOWEST, _HIGHEST = 1e-6, 1e7
"""Of the strongest stream's mean SNR on an antenna."""
SURELY_MATCHED = (1e3 * _LOWEST, _HIGHEST)
"""No check is needed where the greatest SNR of any stream on any RE lies between these."""


def is_noise_stated(channel: Channel) -> bool:
    return channel.noise_var is not None or channel.covariance is not None


def safe_peaks(channel: Channel) -> tuple[float, float]:
    """No check is needed where the largest part of a value is within twice one between these."""
    if is_noise_stated(channel):
        return 0.0, math.inf
    (res, rx, _), power = channel.h.shape, channel.stream_power().clip(1e-300)
    return math.sqrt(_LOWEST * res * rx / power.min()), math.sqrt(_HIGHEST / 8 / power.max())


def check_scale(channel: Channel, may_be_faint: bool = False) -> None:
    if is_noise_stated(channel):
        return
    h, power = channel.h, channel.stream_power()
    with np.errstate(all="ignore"):
        energy = sum(np.einsum("eij,eij->ej", p, p, dtype=np.float64) for p in (h.real, h.imag))
        counted = np.isfinite(energy) & (np.asarray(energy) > 0)
        means = np.sum(energy, axis=0, where=counted) / counted.sum(axis=0).clip(1) / h.shape[1]
        snr = float((means * power)[means > 0].max(initial=0))
    if snr > _HIGHEST or (0 < snr < _LOWEST and not may_be_faint):
        like = "raw I/Q samples" if snr > 1 else "a channel with path loss"
        raise InvalidArgumentError(
            "noise_var: needed, as with a noise of 1 the strongest user has "
            f"{10 * math.log10(snr):.0f} dB, like {like}; give noise_var or noise_var_db "
            "(--noise-var-db) in the units of h, or target_snr_db"
        )
