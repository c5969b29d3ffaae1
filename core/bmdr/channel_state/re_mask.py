"""Sorts the REs of a channel: not finite, empty, or with some columns inactive."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.interruption import checkpoint
from bmdr.kernels.channel_state.regularity import plain_exponent
from bmdr.request.arrays import read_only
from bmdr.request.channel import Channel

_VALUES_AT_ONCE = 2**16


class ReMask(NamedTuple):
    kinds: list[tuple[frozenset[int], NDArray[np.intp] | None]]
    """Each set of inactive columns, smallest first, with the REs that have it; None for all."""
    skipped: tuple[int, ...]
    warnings: tuple[str, ...]
    active: NDArray[np.bool_] | None = None
    """[REs, columns]: where a column with power is not zero; None if that is everywhere."""
    empty: NDArray[np.bool_] | None = None
    """[REs]: those that are all zero, and not skipped."""


REGULAR = ReMask([(frozenset(), None)], (), ())


def regular_peak(channel: Channel) -> float:
    """The largest real or imaginary part, rounded down to a power of 2; or 0, unless a quick look
    shows that the channel's mask is ``REGULAR``."""
    res, _, columns = channel.h.shape
    if not (channel.power is None or channel.power.all()):
        return 0.0
    if channel.skip_invalid and _invalid_noise(channel).any():
        return 0.0
    exponent = plain_exponent(read_only(channel.h).view(np.uint32).reshape(res, -1), columns)
    return 2.0 ** (exponent - 127) if exponent else 0.0


def re_mask(channel: Channel) -> ReMask:
    """Refuses values that are not finite, unless the channel says to skip them."""
    if regular_peak(channel):
        return REGULAR
    res = len(channel.h)
    active, invalid = _read(channel)
    if channel.skip_invalid:
        invalid |= _invalid_noise(channel)
    empty = ~active.any(axis=1) & ~invalid
    skipped = invalid | (empty & channel.skip_empty)
    if skipped.all():
        raise InvalidArgumentError(f"h: all {res} REs are all zero or not finite, so none is left")

    warnings = []
    if skipped.any():
        warnings.append(
            f"skipped_res: left out {np.count_nonzero(skipped)} of {res} REs "
            f"({np.count_nonzero(invalid)} not finite, "
            f"{np.count_nonzero(empty & skipped)} all zero)"
        )
    if empty.any() and not channel.skip_empty:
        warnings.append(
            f"empty_res: {np.count_nonzero(empty)} of {res} REs are all zero and count as a BMDR "
            "of 0; skip_empty (--skip-empty) leaves them out"
        )
    kept = np.flatnonzero(~skipped)
    active &= channel.stream_power() > 0
    inactive = np.packbits(~active[kept], axis=1)
    _, kind_of, counts = np.unique(
        inactive.view(f"V{inactive.shape[1]}").ravel(), return_inverse=True, return_counts=True
    )
    kinds = [
        (
            frozenset(np.flatnonzero(np.unpackbits(inactive[members[0]])).tolist()),
            kept[members] if len(members) < res else None,
        )
        for members in np.split(np.argsort(kind_of, kind="stable"), np.cumsum(counts)[:-1])
    ]
    kinds.sort(key=lambda kind: len(kind[0]))
    left_out = tuple(np.flatnonzero(skipped).tolist())
    return ReMask(kinds, left_out, tuple(warnings), active, empty & ~skipped)


def _read(channel: Channel) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """[REs, columns]: which are not zero. [REs]: which hold a value that is not finite."""
    res, rx, columns = channel.h.shape
    active, invalid = np.empty((res, columns), np.bool_), np.empty(res, np.bool_)
    size = max(1, _VALUES_AT_ONCE // (rx * columns))
    for first in range(0, res, size):
        checkpoint()
        part = channel.h[first : first + size]
        active[first : first + size] = (part != 0).any(axis=1)
        invalid[first : first + size] = ~np.isfinite(part).all(axis=(1, 2))
    if invalid.any() and not channel.skip_invalid:
        re = int(invalid.argmax())
        where = channel.locate(re, *np.argwhere(~np.isfinite(channel.h[re]))[0])
        raise InvalidArgumentError(
            f"h: the value at {where} is not finite (NaN or infinity); such values are in "
            f"{np.count_nonzero(invalid)} of {res} REs, which skip_invalid (--skip-invalid) "
            "leaves out"
        )
    return active, invalid


def _invalid_noise(channel: Channel) -> NDArray[np.bool_]:
    invalid = np.zeros(len(channel.h), np.bool_)
    for noise in channel.varying_noise():
        invalid |= channel.part_of(~np.isfinite(noise.reshape(len(noise), -1)).all(axis=1))
    return invalid
