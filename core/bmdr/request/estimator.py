"""Checks the description of a receiver's channel estimator."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.scalars import is_real
from bmdr.request.users import in_order

IDEAL = "ideal"
"""The name that sets a profile's estimator aside."""
MAX_TAPS = 32
_CHOICES = {
    "pairs": ("shared", "always"),
    "edges": ("line", "cut"),
    "time": ("average", "linear", "latest"),
    "noise": ("measured", "known"),
}


class Estimator(NamedTuple):
    """Least squares on each pilot, then these steps. ``docs/receivers.md`` describes them."""

    taps: tuple[float, ...] = (1.0,)
    pairs: str = "shared"
    edges: str = "line"
    time: str = "average"
    noise: str = "measured"


def parse_estimator(value: Any) -> Estimator | str | None:
    """A name is left for the engine to look up."""
    if value is None or isinstance(value, Estimator):
        return value
    if isinstance(value, str) and value:
        return value.lower()
    if not isinstance(value, Mapping):
        raise InvalidArgumentError(
            'estimator: expected a name, or a description such as {"taps": [3, 2, 1]}; got '
            + quoted(value)
        )
    for key, choice in value.items():
        if key not in Estimator._fields:
            raise InvalidArgumentError(
                f"estimator: has no {quoted(key)}; there are {', '.join(Estimator._fields)}"
            )
        if key != "taps" and not (isinstance(choice, str) and choice in _CHOICES[key]):
            raise InvalidArgumentError(
                f"estimator: {key} is {' or '.join(map(repr, _CHOICES[key]))}, not {quoted(choice)}"
            )
    return Estimator(**{**value, "taps": _parse_taps(value.get("taps", [1]))})


def _parse_taps(value: Any) -> tuple[float, ...]:
    taps = in_order("estimator: taps", value)
    if not (taps and len(taps) <= MAX_TAPS and all(is_real(t) and abs(t) < 1e100 for t in taps)):
        raise InvalidArgumentError(
            f"estimator: taps are 1 to {MAX_TAPS} real numbers, from the filter's centre outwards; "
            f"got {quoted(value)}"
        )
    # A narrow allocation cuts the filter, so each part from the centre must pass a flat channel.
    sums = [2 * math.fsum(taps[: end + 1]) - taps[0] for end in range(len(taps))]
    if max(map(abs, taps)) > taps[0] or min(sums) <= taps[0] / 2:
        raise InvalidArgumentError(
            f"estimator: the taps {quoted(taps)} are not half of a smoothing filter; list them "
            "from the centre, which is the largest, outwards"
        )
    return tuple(map(float, taps))
