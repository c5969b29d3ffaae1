"""Checks groups of candidate users."""

from typing import Any

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.channel import MAX_STREAMS, Channel
from bmdr.request.scalars import whole_number
from bmdr.request.users import as_list

MAX_GROUPS = 2**16


def parse_groups(groups: Any, channel: Channel) -> list[tuple[int, ...]]:
    """The users of each group, checked against the channel's candidates and antennas."""
    listed = as_list("groups", groups, MAX_GROUPS)
    if not listed:
        raise InvalidArgumentError("groups: expected a list of groups, such as [[0, 1], [0, 2]]")
    candidates, rx = len(channel.streams), channel.h.shape[1]
    known, parsed = frozenset(range(candidates)), []
    for number, group in enumerate(listed):
        users = as_list(f"groups[{number}]", group)
        if not users:
            raise InvalidArgumentError(
                f"groups[{number}]: expected a list of at least one user, got {quoted(group)}"
            )
        if set(map(type, users)) != {int} or not known.issuperset(users):
            users = [whole_number(f"groups[{number}]", u, 0, candidates - 1) for u in users]
        if len(set(users)) < len(users):
            raise InvalidArgumentError(f"groups[{number}]: {quoted(users)} names a user twice")
        streams = sum(map(channel.streams.__getitem__, users))
        if streams > min(rx, MAX_STREAMS):
            raise InvalidArgumentError(
                f"groups[{number}]: has {streams} streams; there are {rx} receive antennas, and "
                f"the limit is {MAX_STREAMS}"
            )
        parsed.append(tuple(users))
    return parsed
