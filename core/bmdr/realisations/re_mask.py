"""Sorts the REs of an irregular channel: not finite, empty, or with some columns silent."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.interruption import checkpoint
from bmdr.request.channel import Channel

_VALUES_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class ReMask:
    kinds: list[tuple[frozenset[int], NDArray[np.intp]]]
    """Each set of silent columns, smallest first, with the REs that have it."""
    skipped: NDArray[np.intp]
    warnings: list[str]


def survey(channel: Channel) -> ReMask:
    skip_invalid, skip_empty = channel.skip_invalid, channel.skip_empty
    res, rx, columns = channel.h.shape
    heard = np.empty((res, columns), np.bool_)
    invalid = np.zeros(res, np.bool_)
    size = max(1, _VALUES_AT_ONCE // (rx * columns))
    for first in range(0, res, size):
        checkpoint()
        part = channel.h[first : first + size]
        heard[first : first + size] = (part != 0).any(axis=1)
        invalid[first : first + size] = ~np.isfinite(part).all(axis=(1, 2))
    if invalid.any() and not skip_invalid:
        re = int(invalid.argmax())
        where = channel.locate(re, *np.argwhere(~np.isfinite(channel.h[re]))[0])
        raise InvalidArgumentError(
            f"h: the value at {where} is not finite (NaN or infinity); such values are in "
            f"{np.count_nonzero(invalid)} of {res} REs, which skip_invalid (--skip-invalid) "
            "leaves out"
        )
    for noise in (channel.noise_var, channel.covariance, channel.error_covariance):
        if skip_invalid and noise is not None and len(noise) > 1:
            invalid |= ~np.isfinite(noise.reshape(res, -1)).all(axis=1)
    empty = ~heard.any(axis=1) & ~invalid
    skipped = invalid | (empty & skip_empty)
    if skipped.all():
        raise InvalidArgumentError(f"h: all {res} REs are all zero or not finite, so none is left")

    warnings = []
    if skipped.any():
        warnings.append(
            f"skipped_res: left out {np.count_nonzero(skipped)} of {res} REs "
            f"({np.count_nonzero(invalid)} not finite, "
            f"{np.count_nonzero(empty & skipped)} all zero)"
        )
    if empty.any() and not skip_empty:
        warnings.append(
            f"empty_res: {np.count_nonzero(empty)} of {res} REs are all zero and count as a BMDR "
            "of 0; if they are guard carriers, skip_empty (--skip-empty) leaves them out"
        )
    kept = np.flatnonzero(~skipped)
    silent = np.packbits(~(heard[kept] & (channel.stream_power() > 0)), axis=1)
    _, kind_of, counts = np.unique(
        silent.view(f"V{silent.shape[1]}").ravel(), return_inverse=True, return_counts=True
    )
    kinds = [
        (frozenset(np.flatnonzero(np.unpackbits(silent[members[0]])).tolist()), kept[members])
        for members in np.split(np.argsort(kind_of, kind="stable"), np.cumsum(counts)[:-1])
    ]
    return ReMask(sorted(kinds, key=lambda kind: len(kind[0])), np.flatnonzero(skipped), warnings)
