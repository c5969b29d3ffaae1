"""Checks what steers the choice of a group: the weights, its size, and who must be in it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.mcs_tables import HIGHEST_INDEX, TABLES
from bmdr.nr.precoders import Precoder, on_ports, precoder_of
from bmdr.request.channel import MAX_STREAMS, Channel
from bmdr.request.harq import Earlier, parse_earlier, parse_rv
from bmdr.request.scalars import whole_number
from bmdr.request.users import as_list, for_each_user

_MAX_WEIGHT = 1e290
_HIGHEST_TPMI = 27
_EXPECTED = (
    "fixed: expected {user: mcs}, {user: (mcs, ports)} or {user: (mcs, rank, tpmi)}, such as "
    "{3: 12, 5: (9, [0, 2])}"
)


class FixedUser(NamedTuple):
    user: int
    mcs: int
    ports: tuple[int, ...]
    rank: int
    tpmi: int | None = None
    """Unless it has a layer on each of its ``ports``."""

    def precoder(self, ports: int) -> Precoder:
        """For a user that has so many."""
        named = None if self.tpmi is None else precoder_of(ports, self.rank, self.tpmi)
        found = named or on_ports(ports, self.ports)
        assert found
        return found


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


def parse_most(name: str, value: Any) -> int | None:
    """Of a group's streams or users."""
    return None if value is None else whole_number(name, value, 1, MAX_STREAMS)


def parse_fixed(
    fixed: Any, channel: Channel, max_streams: int | None, max_users: int | None
) -> list[FixedUser] | None:
    """By rising user; None if there are none."""
    if fixed is None:
        return None
    if not isinstance(fixed, Mapping):
        raise InvalidArgumentError(f"{_EXPECTED}; got {quoted(fixed)}")
    found = sorted(_fixed_user(*item, channel.streams) for item in fixed.items())
    streams, rx = sum(each.rank for each in found), channel.h.shape[1]
    if streams > min(rx, limit := max_streams or MAX_STREAMS):
        raise InvalidArgumentError(
            f"fixed: its users have {streams} streams; there are {rx} receive antennas, and "
            f"max_streams is {limit}"
        )
    if max_users and len(found) > max_users:
        raise InvalidArgumentError(f"fixed: has {len(found)} users, and max_users is {max_users}")
    return found or None


def parse_histories(
    rv: Any, earlier: Any, fixed: list[FixedUser] | None, tables: list[int]
) -> tuple[list[int] | None, Earlier | None]:
    """``rv`` and ``earlier`` for each candidate. Only a fixed one can be retransmitting."""
    ranks = {each.user: each.rank for each in fixed or ()}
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
    for user, mcs, *_ in fixed or ():
        if mcs >= len(TABLES[tables[user]]) and not (sent and sent[user]):
            raise InvalidArgumentError(
                f"fixed: user {user}'s MCS, {mcs}, is reserved in table {tables[user]} and has no "
                "code rate; give earlier, or the MCS of its first transmission"
            )
    return versions, sent


def _fixed_user(key: Any, value: Any, streams: tuple[int, ...]) -> FixedUser:
    user = whole_number("fixed: user", key, 0, len(streams) - 1)
    parts = as_list("fixed", value) or [value, range(streams[user])]
    listed = (as_list("fixed: ports", parts[1]) if len(parts) == 2 else None) or []
    if len(parts) != 3 and (len(parts) != 2 or not listed):
        raise InvalidArgumentError(f"{_EXPECTED}; got {quoted(value)} for user {user}")
    name = f"fixed: user {user}'s"
    mcs = whole_number(f"{name} MCS", parts[0], 0, HIGHEST_INDEX)
    if len(parts) == 3:
        rank = whole_number(f"{name} rank", parts[1], 1, streams[user])
        tpmi = whole_number(f"{name} TPMI", parts[2], 0, _HIGHEST_TPMI)
        if (precoder := precoder_of(streams[user], rank, tpmi)) is None:
            raise InvalidArgumentError(
                f"{name} {streams[user]} ports have no TPMI {tpmi} of rank {rank}"
            )
        return FixedUser(user, mcs, precoder.ports, rank, tpmi)
    ports = sorted(whole_number(f"{name} port", port, 0, streams[user] - 1) for port in listed)
    if len(set(ports)) < len(ports):
        raise InvalidArgumentError(f"{name} ports, {quoted(ports)}, name one twice")
    if on_ports(streams[user], tuple(ports)) is None:
        raise InvalidArgumentError(
            f"{name} ports, {ports}, have no TPMI: no precoder for {streams[user]} ports has a "
            "layer on each of them"
        )
    return FixedUser(user, mcs, tuple(ports), len(ports))
