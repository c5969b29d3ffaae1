"""Users' transmit powers, given or worked out from a target SNR."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.request.arrays import as_reals, from_decibels
from bmdr.request.users import MAX_USERS, for_each_user


def parse_power(power: ArrayLike, users: int) -> NDArray[np.float64]:
    array = _as_vector("power", as_reals("power", power, MAX_USERS), users)
    for user, value in enumerate(array.tolist()):
        if not 0 <= value < math.inf:
            raise InvalidArgumentError(
                f"power: {value:g} for user {user}; it is linear, not dB, and must be finite "
                "and not negative"
            )
    return array


def power_for_snr(
    target_snr_db: ArrayLike,
    chunks: Iterable[NDArray[Any]],
    streams: tuple[int, ...],
    noise_var: NDArray[np.float64] | None,
    covariance: NDArray[Any] | None,
) -> NDArray[np.float64]:
    """The powers that give each user its target SNR on an antenna, averaged over the REs.

    That is the paper's normalisation: mean |h|^2 of 1, then a power of rho. ``chunks`` are the
    channel's REs, [REs, rx, streams] at a time; those all zero or not finite do not count.
    """
    target = _as_vector(
        "target_snr_db", from_decibels("target_snr_db", target_snr_db, MAX_USERS), len(streams)
    )
    if np.isnan(target).any():
        raise InvalidArgumentError("target_snr_db: is NaN")
    energy, entries = np.zeros(sum(streams)), 0
    for h in chunks:
        by_re = sum(np.einsum("eij,eij->ej", p, p, dtype=np.float64) for p in (h.real, h.imag))
        counted = np.isfinite(by_re).all(axis=1) & np.any(by_re, axis=1)
        energy += np.asarray(by_re)[counted].sum(axis=0)
        entries += h.shape[1] * int(counted.sum())
    gain = np.add.reduceat(energy, np.cumsum((0, *streams[:-1]))) / streams / max(entries, 1)
    levels = noise_var if covariance is None else np.einsum("eii->ei", covariance).real
    sound = [] if levels is None else levels[np.isfinite(levels) & (levels > 0)]
    with np.errstate(over="ignore"):
        noise = np.mean(sound, dtype=np.float64) if len(sound) else 1
        power = np.divide(target * noise, gain, out=np.zeros(len(streams)), where=gain > 0)
    return np.minimum(power, 1e300)


def _as_vector(name: str, array: NDArray[np.float64], users: int) -> NDArray[np.float64]:
    if array.ndim > 1:
        raise InvalidArgumentError(f"{name}: expected a number or a list, got shape {array.shape}")
    return np.array(for_each_user(name, array, users))
