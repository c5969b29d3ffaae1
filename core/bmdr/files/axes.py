"""The names of axes and of whole layouts, as ``--axes`` spells them."""

import math
import re
from collections.abc import Sequence
from typing import TypeAlias

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.variable import Variable

Axes: TypeAlias = tuple[str, ...]

RE_AXES = ("re", "subcarrier")
LAYOUTS: dict[str, Axes] = {
    "sionna": ("re", "receiver", "rx", "user", "stream", "re", "subcarrier"),
    "sionna-rt": ("receiver", "rx", "user", "stream", "re", "subcarrier"),
    "deepmimo": ("user", "stream", "rx", "subcarrier"),
    "5g-toolbox": ("subcarrier", "re", "rx", "stream"),
}
_NAMES = {
    **{name: name for name in (*RE_AXES, "receiver", "rx", "user", "stream", "iq")},
    **dict.fromkeys(("drop", "batch", "symbol", "time", "realisation", "realization"), "re"),
    **dict.fromkeys(("freq", "frequency", "sc"), "subcarrier"),
    "antenna": "rx",
    "tx": "stream",
}


def axis_words(axes: str | Sequence[str]) -> list[str]:
    """One for each axis, as it was given."""
    text = axes if isinstance(axes, str) else ",".join(axes)
    words = re.split(r"[\s,]+", text.lower().strip())
    return [each for word in words for each in LAYOUTS.get(word, [word])]


def parse_axes(axes: str | Sequence[str], variable: Variable) -> Axes:
    names: list[str] = []
    for word in axis_words(axes):
        if (name := _NAMES.get(word) or _NAMES.get(word.removesuffix("s"))) is None:
            raise InvalidArgumentError(
                f"--axes: {quoted(word)} is not one of "
                f"{', '.join(dict.fromkeys(_NAMES.values()))}, drop, symbol, or a layout: "
                f"{', '.join(LAYOUTS)}"
            )
        names.append(name)
    count = len(variable.shape)
    if len(names) == count - 1 and variable.dtype.kind != "c" and variable.shape[-1] == 2:
        names.append("iq")
    # MATLAB drops trailing axes of length 1.
    if len(names) != count and not (variable.matlab and len(names) > count):
        raise InvalidArgumentError(f"--axes: names {len(names)} axes, but {variable} has {count}")
    for name in ("receiver", "user", "stream", "iq", "subcarrier"):
        if names.count(name) > 1:
            raise InvalidArgumentError(f"--axes: '{name}' may stand only once")
    if "rx" not in names:
        raise InvalidArgumentError("--axes: name the axis of receive antennas 'rx'")
    if "iq" in names and (
        variable.dtype.kind == "c" or (*variable.shape, *[1] * 32)[names.index("iq")] != 2
    ):
        raise InvalidArgumentError(
            f"--axes: 'iq' is for a real axis of length 2, not for {variable}"
        )
    return tuple(names)


def sizes(axes: Axes, shape: tuple[int, ...], *names: str) -> list[int]:
    return [size for axis, size in zip(axes, shape, strict=False) if axis in names]


def matrix_size(axes: Axes, shape: tuple[int, ...]) -> tuple[int, int]:
    """The antennas and the streams of a reading."""
    return math.prod(sizes(axes, shape, "rx")), math.prod(sizes(axes, shape, "user", "stream"))


def spelled(axes: Axes, shape: tuple[int, ...]) -> str:
    """A reading as its flag, with the sizes that it gives."""
    text = ",".join(axes)
    for name, layout in LAYOUTS.items():
        if axes in (layout, (*layout, "iq")):
            text = name
    rx, columns = matrix_size(axes, shape)
    return f"--axes {text} ({rx} antennas, {columns} streams)"
