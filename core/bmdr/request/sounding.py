"""Checks what a request says of its sounding: its error, its age and its stack."""

from collections.abc import Mapping
from typing import Any

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.channel import Channel
from bmdr.request.profile import updated
from bmdr.request.scalars import fraction
from bmdr.request.users import amounts, for_each_user, in_order

STACKS = ("aerial", "oai", "ocudu")
USUAL_CORRELATION = 0.9
"""Of a report: that of a UE at 1 m/s and 3.5 GHz, 12 ms after its SRS."""


def parse_stack(stack: Any) -> str:
    if not (isinstance(stack, str) and stack.lower() in STACKS):
        raise InvalidArgumentError(
            f"stack: expected one of {', '.join(STACKS)}, got {quoted(stack)}"
        )
    return stack.lower()


def with_stack(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """A stack's report implies its receiver and the usual age, unless those are given."""
    if given.get("stack") is None:
        return given
    stack, correlation = parse_stack(given["stack"]), given.get("correlation")
    each = in_order("correlation", correlation)
    usual = [USUAL_CORRELATION if own is None else own for own in each or [correlation]]
    profile = stack if given.get("profile") is None else given["profile"]
    return updated(given, {"profile": profile, "correlation": usual})


def parse_sounding_error(value: Any, channel: Channel) -> list[float] | None:
    """For each user, in the units of ``channel.h`` squared; None if there is no error."""
    expected = "a variance of 0 or more (linear, not dB)"
    values = amounts("sounding_error", value, len(channel.streams), 1e300, expected)
    scaled = [min(each / channel.h_scale**2, 1e299) for each in values or ()]
    return scaled if any(scaled) else None


def check_antennas(channel: Channel, errors: list[float]) -> None:
    """Each antenna of a sounding has an error of its own, so no two are equal."""
    h, noisy = channel.h, channel.per_stream([error > 0 for error in errors])
    if not any(noisy) or len({*h[len(h) // 2, :, noisy.index(True)].tolist()}) == h.shape[1]:
        return
    h = h.compress(noisy, axis=2)
    if not h.imag.any() and (h == h[0]).all():  # Numbers that stand for a flat channel.
        return
    seen: dict[bytes, int] = {}
    firsts = [seen.setdefault(h[:, n].tobytes(), n) for n in range(h.shape[1])]
    if copies := [(n, first) for n, first in enumerate(firsts) if first < n and h[:, n].any()]:
        raise InvalidArgumentError(
            f"h: {', '.join(f'antenna {n} is a copy of {first}' for n, first in copies[:4])}, "
            "error and all, though sounding_error is each antenna's own; leave the copies out"
        )


def parse_correlation(value: Any, users: int) -> list[float] | None:
    """For each user; None if no channel has changed."""
    if value is None:
        return None
    each_user = for_each_user("correlation", value, users)
    values = [1.0 if each is None else fraction("correlation", each) for each in each_user]
    return values if min(values) < 1 else None
