"""Checks what each user's phone can do, and what it has to send."""

import math
from typing import Any

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.precoders import CODEBOOKS, PORTS
from bmdr.request.allocation import MAX_LAYERS
from bmdr.request.scalars import is_real, switch, whole_number
from bmdr.request.users import for_each_user


def parse_codebook(value: Any, streams: tuple[int, ...]) -> list[str] | None:
    for user, ports in enumerate(streams):
        if ports not in PORTS:
            raise InvalidArgumentError(
                f"streams: user {user} has {ports} ports, but a DCI names a precoder only for 1, 2 "
                "or 4; give the columns of the ports that its PUSCH is configured with"
            )
    if value is None:
        return None
    names = for_each_user("codebook", value, len(streams))
    for name in names:
        if not (isinstance(name, str) and name.lower() in CODEBOOKS):
            raise InvalidArgumentError(
                f"codebook: expected one of {', '.join(CODEBOOKS)}, got {quoted(name)}"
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
