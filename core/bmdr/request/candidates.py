"""Checks what steers the choice of a group: the weights, its size, and who must be in it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.mcs_tables import HIGHEST_INDEX, TABLES
from bmdr.request.channel import MAX_STREAMS, Channel
from bmdr.request.harq import Earlier, parse_earlier, parse_rv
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


def parse_fixed(fixed: Any, channel: Channel, max_streams: int | None) -> list[FixedUser] | None:
    """By rising user; None if there are none."""
    if fixed is None:
        return None
    if not isinstance(fixed, Mapping):
        raise InvalidArgumentError(f"{_EXPECTED}; got {quoted(fixed)}")
    found = sorted(_fixed_user(*item, channel.streams) for item in fixed.items())
    streams, rx = sum(len(each.ports) for each in found), channel.h.shape[1]
    if streams > min(rx, limit := max_streams or MAX_STREAMS):
        raise InvalidArgumentError(
            f"fixed: its users have {streams} streams; there are {rx} receive antennas, and "
            f"max_streams is {limit}"
        )
    return found or None


def parse_histories(
    rv: Any, earlier: Any, fixed: list[FixedUser] | None, tables: list[int]
) -> tuple[list[int] | None, Earlier | None]:
    """``rv`` and ``earlier`` for each candidate. Only a fixed one can be retransmitting."""
    ranks = {each.user: len(each.ports) for each in fixed or ()}
    streams = tuple([ranks.get(user, 1) for user in range(len(tables))])
    versions, sent = parse_rv(rv, streams), parse_earlier(earlier, streams)
    if versions:
        versions = [version * (user in ranks) for user, version in enumerate(versions)]
        if not any(versions):
            raise InvalidArgumentError("rv: applies only to the users in fixed, and none has one")
    for user, own in enumerate(sent or ()):
        if own and user not in ranks:
            raise InvalidArgumentError(
                f"earlier: user {user} is not in fixed, so it would send a new block; fix it, or "
                "give None in its place"
            )
    for user, mcs, _ in fixed or ():
        if mcs >= len(TABLES[tables[user]]) and not (sent and sent[user]):
            raise InvalidArgumentError(
                f"fixed: user {user}'s MCS, {mcs}, is reserved in table {tables[user]} and has no "
                "code rate; give earlier, or the MCS of its first transmission"
            )
    return versions, sent


def _fixed_user(key: Any, value: Any, streams: tuple[int, ...]) -> FixedUser:
    user = whole_number("fixed: user", key, 0, len(streams) - 1)
    pair = as_list(value) or [value, range(streams[user])]
    if len(pair) != 2 or not (listed := as_list(pair[1])):
        raise InvalidArgumentError(f"{_EXPECTED}; got {quoted(value)} for user {user}")
    name = f"fixed: user {user}'s"
    mcs = whole_number(f"{name} MCS", pair[0], 0, HIGHEST_INDEX)
    ports = sorted(whole_number(f"{name} port", port, 0, streams[user] - 1) for port in listed)
    if len(set(ports)) < len(ports):
        raise InvalidArgumentError(f"{name} ports, {quoted(ports)}, name one twice")
    return FixedUser(user, mcs, tuple(ports))
