"""Checks what each user's phone can do, and what it has to send."""

import math
from typing import Any

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.precoders import CODEBOOKS, PORTS
from bmdr.request.allocation import MAX_LAYERS
from bmdr.request.scalars import is_real, switch, whole_number
from bmdr.request.users import for_each_user


def parse_codebook(value: Any, streams: tuple[int, ...]) -> list[str] | None:
    if value is None:
        return None
    names = for_each_user("codebook", value, len(streams))
    for user, (name, ports) in enumerate(zip(names, streams, strict=True)):
        if not (isinstance(name, str) and name.lower() in CODEBOOKS):
            raise InvalidArgumentError(
                f"codebook: expected one of {', '.join(CODEBOOKS)}, got {quoted(name)}"
            )
        if name.lower() != CODEBOOKS[0] and ports not in PORTS:
            raise InvalidArgumentError(
                f"codebook: user {user} has {ports} ports, and only 1, 2 and 4 have a "
                f"{name.lower()} one"
            )
    return [name.lower() for name in names]


def parse_max_rank(value: Any, users: int) -> list[int] | None:
    if value is None:
        return None
    return [
        MAX_LAYERS if each is None else whole_number("max_rank", each, 1, MAX_LAYERS)
        for each in for_each_user("max_rank", value, users)
    ]


def parse_switches(name: str, value: Any, users: int) -> list[bool] | None:
    if value is None:
        return None
    values = for_each_user(name, value, users)
    if any(each is None for each in values):
        raise InvalidArgumentError(f"{name}: expected True or False for each user, got None")
    return [switch(name, each) for each in values]


def parse_limits(name: str, value: Any, users: int) -> list[float] | None:
    """Infinite for a user that has None."""
    if value is None:
        return None
    limits = [math.inf if each is None else each for each in for_each_user(name, value, users)]
    for user, each in enumerate(limits):
        if not (is_real(each) and each >= 0):
            raise InvalidArgumentError(
                f"{name}: {quoted(each)} for user {user}; expected 0 or more (not dB), or None for "
                "no limit"
            )
    return [float(each) if each < 1e100 else math.inf for each in limits]
