"""Checks what each user's phone can do, and what it has to send."""

import math
from typing import Any

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.precoders import CODEBOOKS, PORTS
from bmdr.request.scalars import is_real, switch
from bmdr.request.users import amounts, for_each_user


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
    limits = [
        math.inf if each is None or (is_real(each) and each >= 1e100) else each
        for each in for_each_user(name, value, users)
    ]
    return amounts(name, limits, users, math.inf, "0 or more (not dB), or None for no limit")
