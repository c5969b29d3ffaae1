"""Refuses the zeros of a channel that stand for what was not measured, and not for a fade."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.re_mask import ReMask
from bmdr.errors import InvalidArgumentError
from bmdr.request.channel import Channel
from bmdr.request.combs import check_combs
from bmdr.request.layout import FEW_RES, guard_bins, is_fft_size, runs


def check_gaps(mask: ReMask, allocated: NDArray[np.intp] | None = None) -> None:
    """Guard carriers and combs. A channel that is zero throughout has only inactive users."""
    if mask.active is None or mask.empty is None or mask.empty.all():
        return
    check_combs(mask.active)
    own = _rated(mask, allocated)
    if (empty := mask.empty & own).sum() > FEW_RES * own.sum():
        raise InvalidArgumentError(
            f"h: the REs {runs(empty)} are all zero, as guard bins and unsounded tones are, which "
            "is no channel; skip_empty (--skip-empty) leaves them out"
        )


def check_fft_order(mask: ReMask) -> None:
    """For an answer that depends on the order of the REs: an FFT's upper half comes first."""
    if mask.active is not None and is_fft_size(res := len(mask.active)):
        blank = np.asarray(~mask.active.any(axis=1))
        if blank[res // 2 - 2 : res // 2 + 2].all() and not (blank[1] or blank[-1]):
            raise InvalidArgumentError(f"h: {guard_bins(blank)}")


def unsounded(channel: Channel, mask: ReMask, allocated: NDArray[np.intp] | None) -> dict[int, str]:
    """The users that are zero on some of these REs, though not on all of ``h``; and on which."""
    if mask.active is None:
        return {}
    own = _rated(mask, allocated)
    missing = ~mask.active & mask.active.any(axis=0) & own[:, None]
    columns = np.flatnonzero(missing.sum(axis=0) > FEW_RES * own.sum()).tolist()
    owners = channel.per_stream(range(len(channel.streams)))
    return {owners[column]: runs(missing[:, column]) for column in columns}


def check_sounded(missing: dict[int, str], users: Iterable[int]) -> None:
    if missing and (user := min(missing.keys() & users, default=None)) is not None:
        raise InvalidArgumentError(
            f"h: user {user} is unsounded (zero) on the grant's REs {missing[user]}, where it will "
            "send too; name PRBs that it has sounded with allocated_prbs (--allocated-prbs), or "
            "leave it out"
        )


def _rated(mask: ReMask, allocated: NDArray[np.intp] | None) -> NDArray[np.bool_]:
    assert mask.active is not None
    own = np.zeros(len(mask.active), np.bool_)
    own[slice(None) if allocated is None else allocated] = True
    own[list(mask.skipped)] = False
    return own
