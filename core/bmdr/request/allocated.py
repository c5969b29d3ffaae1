"""Checks which REs of a channel a grant covers."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.allocation import MAX_PRBS
from bmdr.request.arrays import as_numbers, check_count
from bmdr.request.channel import Channel
from bmdr.request.layout import FEW_RES, disorder, guard_bins, is_fft_size, misordered
from bmdr.request.scalars import whole_number

KEYWORDS = ("allocated", "allocated_prbs", "band_prbs")
_SUBCARRIERS = 12


def parse_allocated(
    given: Mapping[str, Any], channel: Channel, prbs: int
) -> NDArray[np.intp] | None:
    """Rising row-major indices of REs; None if none are named."""
    in_res, in_prbs, band = map(given.get, KEYWORDS)
    res = len(channel.h)
    if in_prbs is None:
        if band is not None:
            raise InvalidArgumentError("band_prbs: goes with allocated_prbs")
        if in_res is None:
            return None
        return indices_of("allocated", in_res, channel.re_shape, "RE")
    if in_res is not None:
        raise InvalidArgumentError("allocated and allocated_prbs: give one of them")
    if misordered(channel.re_shape, prbs):
        raise InvalidArgumentError(f"allocated_prbs: {disorder(channel.re_shape)}")
    if band is None:
        band = band_of(next((size for size in channel.re_shape if size > 1), 1), in_prbs)
    band = whole_number("band_prbs", band, 1, MAX_PRBS)
    if len(own := indices_of("allocated_prbs", in_prbs, (band,), "PRB")) != prbs:
        raise InvalidArgumentError(f"allocated_prbs: names {len(own)} PRBs, but prbs is {prbs}")
    check_prb_grid("allocated_prbs", channel, band)
    return np.unique(np.concatenate([res_of(n, 1, res, band) for n in own.tolist()]))


def check_prb_grid(name: str, channel: Channel, band: int) -> None:
    """PRBs are counted over all the REs, so none of those may be an FFT's guard."""
    res = len(channel.h)
    each, rest = divmod(max(res, band), min(res, band))
    if is_fft_size(res) or rest or (res > _SUBCARRIERS * band and each % _SUBCARRIERS):
        h = channel.h
        blank = np.asarray(~(h.any(axis=(1, 2)) & np.isfinite(h).all(axis=(1, 2))))
        # One of these two is a guard, wherever DC lies.
        if (blank[res // 2] or blank[-1]) and blank.mean() > FEW_RES:
            raise InvalidArgumentError(f"{name}: {guard_bins(blank)}")


def res_of(first: int, prbs: int, res: int, band: int) -> NDArray[np.intp]:
    """Of so many evenly spaced REs, those that overlap these PRBs of the band."""
    return np.arange(first * res // band, -(-(first + prbs) * res // band))


def band_of(frequencies: int, allocated_prbs: Any) -> int:
    """The PRBs that so many values span, if they can be only PRBs or only subcarriers."""
    bands = [frequencies] + [frequencies // _SUBCARRIERS] * (frequencies % _SUBCARRIERS == 0)
    if len(bands := [band for band in bands if band <= MAX_PRBS]) == 2:
        last = indices_of("allocated_prbs", allocated_prbs, (frequencies,), "PRB")[-1]
        bands = bands[: 1 + (last < bands[1])]
    if len(bands) != 1:
        reason = f"may be {bands[0]} PRBs or {bands[1]}" if bands else "are no band's PRBs or tones"
        raise InvalidArgumentError(
            f"band_prbs: say how many PRBs h spans (--band-prbs), as its {frequencies} REs {reason}"
        )
    return bands[0]


def indices_of(
    name: str, value: Any, shape: tuple[int, ...], unit: str, least: int = 1
) -> NDArray[np.intp]:
    """Rising and row-major, from a slice, a mask or a list."""
    size = math.prod(shape)
    chosen: NDArray[Any]
    check_count(name, value, most := size + MAX_PRBS)
    if isinstance(value, slice):
        ends = (value.start, value.stop, value.step)
        if not all(end is None or type(end) is int or isinstance(end, np.integer) for end in ends):
            raise InvalidArgumentError(f"{name}: {quoted(value)} needs whole numbers")
        if max(value.start or 0, value.stop or 0) > size or value.step == 0:
            raise InvalidArgumentError(f"{name}: {quoted(value)} does not fit the {size} {unit}s")
        chosen = np.arange(size)[value]
    elif (mask := _as_mask(value)) is not None:
        if mask.shape not in (shape, (size,)):
            raise InvalidArgumentError(
                f"{name}: a mask of shape {mask.shape} does not fit the {unit}s, {shape}"
            )
        chosen = np.flatnonzero(mask)
    else:
        chosen = as_numbers(name, value, most)
        if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
            raise InvalidArgumentError(
                f"{name}: expected indices of {unit}s, a slice or a mask, got {quoted(value)}"
            )
    if len(chosen) < least:
        raise InvalidArgumentError(f"{name}: holds no {unit}")
    chosen = np.sort(chosen)
    if len(chosen) and (chosen[0] < 0 or chosen[-1] >= size):
        wrong = chosen[0] if chosen[0] < 0 else chosen[-1]
        raise InvalidArgumentError(
            f"{name}: there are {unit}s 0 to {size - 1}, and no {unit} {wrong}"
        )
    if (twice := chosen[1:] == chosen[:-1]).any():
        raise InvalidArgumentError(
            f"{name}: names {unit} {chosen[twice.argmax()]} twice; a mask must be of True and False"
        )
    return chosen.astype(np.intp)


def _as_mask(value: Any) -> NDArray[np.bool_] | None:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        return None
    return array if array.dtype == np.bool_ else None
