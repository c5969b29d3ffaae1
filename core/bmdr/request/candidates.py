"""Checks what steers the choice of a group: the weights, its size, and who must be in it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.mcs_tables import HIGHEST_INDEX, TABLES
from bmdr.request.channel import MAX_STREAMS, Channel
from bmdr.request.scalars import whole_number
from bmdr.request.users import as_list, for_each_user

_MAX_WEIGHT = 1e290
_EXPECTED = "fixed: expected {user: mcs} or {user: (mcs, ports)}, such as {3: 12, 5: (9, [0, 2])}"


class FixedUser(NamedTuple):
    user: int
    mcs: int
    ports: tuple[int, ...]


def parse_weights(weights: Any, users: int) -> list[float] | None:
    if weights is None:
        return None
    values = for_each_user("weights", weights, users)
    for user, value in enumerate(values):
        if not (isinstance(value, float | Real) and not value < 0 and value < _MAX_WEIGHT):
            raise InvalidArgumentError(
                f"weights: {quoted(value)} for user {user}; it must be finite and not negative"
            )
    return [float(value) for value in values]


def parse_max_streams(max_streams: Any) -> int | None:
    return None if max_streams is None else whole_number("max_streams", max_streams, 1, MAX_STREAMS)


def parse_fixed(
    fixed: Any, channel: Channel, tables: list[int], max_streams: int | None
) -> list[FixedUser] | None:
    """By rising user; None if there are none."""
    if fixed is None:
        return None
    if not isinstance(fixed, Mapping):
        raise InvalidArgumentError(f"{_EXPECTED}; got {quoted(fixed)}")
    found = sorted(_fixed_user(*item, channel.streams, tables) for item in fixed.items())
    streams, rx = sum(len(each.ports) for each in found), channel.h.shape[1]
    if streams > min(rx, limit := max_streams or MAX_STREAMS):
        raise InvalidArgumentError(
            f"fixed: its users have {streams} streams; there are {rx} receive antennas, and "
            f"max_streams is {limit}"
        )
    return found or None


def _fixed_user(key: Any, value: Any, streams: tuple[int, ...], tables: list[int]) -> FixedUser:
    user = whole_number("fixed: user", key, 0, len(streams) - 1)
    pair = as_list(value) or [value, range(streams[user])]
    if len(pair) != 2 or not (listed := as_list(pair[1])):
        raise InvalidArgumentError(f"{_EXPECTED}; got {quoted(value)} for user {user}")
    name = f"fixed: user {user}'s"
    mcs = whole_number(f"{name} MCS", pair[0], 0, HIGHEST_INDEX)
    if mcs >= len(TABLES[tables[user]]):
        raise InvalidArgumentError(
            f"{name} MCS, {mcs}, is reserved in table {tables[user]} and has no code rate; give "
            "that of its first transmission"
        )
    ports = sorted(whole_number(f"{name} port", port, 0, streams[user] - 1) for port in listed)
    if len(set(ports)) < len(ports):
        raise InvalidArgumentError(f"{name} ports, {quoted(ports)}, name one twice")
    return FixedUser(user, mcs, tuple(ports))
