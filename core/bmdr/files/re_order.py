"""The one order of a file's REs: by drop, then by frequency, then by symbol."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bmdr.files.axes import LAYOUTS, RE_AXES, Axes
from bmdr.files.names import words

_DROP, _SUBCARRIER, _UNKNOWN, _SYMBOL = range(4)
_OF_DROPS = (
    "batch drop run trial realisation realization snapshot packet slot subframe frame sfn timestamp"
)
_KINDS = {"symbol": _SYMBOL, "sym": _SYMBOL} | dict.fromkeys(_OF_DROPS.split(), _DROP)
_IN_LAYOUTS = {LAYOUTS["sionna"]: {0: _DROP, 5: _SYMBOL}}
_SYMBOLS_OF_A_SLOT = 14


class ReOrder:
    """For an array of these ``sizes``, whose ``axes`` have these ``names``, as far as known."""

    def __init__(self, axes: Axes, sizes: tuple[int, ...], names: Sequence[str]) -> None:
        kinds = {
            place: _kind(axes, place, sizes[place], "".join(names[place : place + 1]))
            for place, axis in enumerate(axes)
            if axis in RE_AXES
        }
        self.axes = sorted(kinds, key=kinds.__getitem__)
        """Their places in the file, from the slowest on."""
        self.drop_axes = [place for place in self.axes if kinds[place] == _DROP]
        self.drops = math.prod(sizes[place] for place in self.drop_axes)
        self.frequencies = sizes[axes.index("subcarrier")] if "subcarrier" in axes else 0
        """0 if no axis is known to be frequency."""
        self.sizes_in_a_drop = tuple(sizes[place] for place in self.axes if kinds[place] != _DROP)
        self._sizes = sizes

    def stored(self) -> NDArray[np.intp]:
        """Each RE's place in row-major order of the file's own axes."""
        own = sorted(self.axes)
        sizes = [self._sizes[place] for place in own]
        places = np.arange(math.prod(sizes)).reshape(sizes)
        return places.transpose([own.index(place) for place in self.axes]).ravel()


def _kind(axes: Axes, place: int, size: int, name: str) -> int:
    if axes[place] == "subcarrier":
        return _SUBCARRIER
    named = (_KINDS.get(word, _KINDS.get(word.removesuffix("s"))) for word in words(name))
    if (kind := next((each for each in named if each is not None), None)) is not None:
        return kind
    if "time" in words(name) and size != _SYMBOLS_OF_A_SLOT:
        return _DROP
    if place in (known := _IN_LAYOUTS.get(axes[: len(LAYOUTS["sionna"])], {})):
        return known[place]
    return _DROP if "subcarrier" in axes and size > _SYMBOLS_OF_A_SLOT else _UNKNOWN
