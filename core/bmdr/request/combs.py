"""Users that were sounded on different combs, and so are zero on each other's tones."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.request.arrays import as_numbers

_FEWEST_TEETH, _WIDEST, _SYMBOLS = 3, 12, 14


class Comb(NamedTuple):
    step: int
    """In tones."""
    repeats: int
    """The REs of a tone, one for each symbol."""


def comb_of(active: NDArray[np.bool_]) -> Comb | None:
    """Of a column that is not zero on these REs. Guard carriers may leave a few gaps."""
    edges = np.flatnonzero(np.diff(active, prepend=False, append=False))
    if len(starts := edges[::2]) < _FEWEST_TEETH:
        return None
    period, repeats = (int(np.median(each)) for each in (np.diff(starts), edges[1::2] - starts))
    regular = (np.diff(starts) == period) & (edges[1::2] - starts == repeats)[1:]
    if regular.mean() < 0.75 or repeats > _SYMBOLS or period % repeats:
        return None
    return Comb(period // repeats, repeats) if period // repeats <= _WIDEST else None


def check_combs(active: NDArray[np.bool_]) -> None:
    """Of columns that are not zero on these [REs, columns]."""
    hidden = np.flatnonzero((active != active.any(axis=1, keepdims=True)).any(axis=0)).tolist()
    if combs := [comb for column in hidden if (comb := comb_of(active[:, column]))]:
        raise InvalidArgumentError(
            f"h: {len(combs)} of its {active.shape[1]} columns are zero except on a comb, such as "
            f"one tone in {combs[0].step}, but PUSCH takes every tone; fill them in with "
            "bmdr.fill_combs (--fill-combs)"
        )


def fill_combs(h: ArrayLike) -> NDArray[np.complexfloating[Any, Any]]:
    """A copy of a sounding, in which each column that is zero except on a comb has every tone.

    They are interpolated linearly, after the column's mean delay is taken out. Other columns stay
    as they are, and so do REs that are further from a sounded tone than the comb is wide.

    Args:
        h: complex [..., rx, columns], in order of frequency.

    >>> bmdr.fill_combs([[[1]], [[0]], [[2]], [[0]], [[3]], [[0]]]).real.ravel()
    array([1. , 1.5, 2. , 2.5, 3. , 3. ])
    """
    given = as_numbers("h", h)
    if given.ndim < 2 or not given.size:
        raise InvalidArgumentError(f"h: shape {given.shape} is not [..., rx, columns]")
    filled = given.astype(np.result_type(given.dtype, np.complex64), order="C")
    for column in np.moveaxis(filled.reshape(-1, *given.shape[-2:]), 2, 0):
        if comb := comb_of(column.any(axis=1)):
            for symbol in range(comb.repeats):
                _fill(column[symbol :: comb.repeats], comb.step)
    return filled


def _fill(h: NDArray[Any], step: int) -> None:
    """[tones, rx], in place."""
    known = np.flatnonzero(h.any(axis=1) & np.isfinite(h).all(axis=1))
    if not len(known):
        return
    wanted = np.flatnonzero(~h.any(axis=1))
    after = known.searchsorted(wanted)
    left, right = known[(after - 1).clip(0)], known[after.clip(max=len(known) - 1)]
    near = np.minimum(abs(wanted - left), abs(right - wanted)) < step
    wanted, left, right = wanted[near], left[near], right[near]
    values = h[known].astype(np.complex128)
    turn = np.angle(np.vdot(values[:-1], values[1:])) / step
    share = (wanted - left) / np.maximum(right - left, 1) * (right > left)
    h[wanted] = sum(
        h[tone] * (weight * np.exp(1j * turn * (wanted - tone)))[:, None]
        for tone, weight in ((left, 1 - share), (right, share))
    )
