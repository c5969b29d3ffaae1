"""Checks MCS indices, and what steers the choice of one: the error target and the offsets."""

from collections.abc import Sequence
from typing import Any

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.mcs_tables import HIGHEST_INDEX, TABLES
from bmdr.request.scalars import decibels, is_real, whole_number
from bmdr.request.users import caps, for_each_user


def parse_mcs(mcs: Any, tables: list[int], earlier: Sequence[object] | None = None) -> list[int]:
    """``tables`` has each user's. Only a user with ``earlier`` ones may have a reserved index."""
    indices = []
    for user, value in enumerate(for_each_user("mcs", mcs, len(tables))):
        if value is None:
            raise InvalidArgumentError("mcs: None is no MCS; pass 0, or give that user power 0")
        indices.append(whole_number("mcs", value, 0, HIGHEST_INDEX))
        if indices[-1] >= (count := len(TABLES[tables[user]])) and not (earlier and earlier[user]):
            raise InvalidArgumentError(
                f"mcs: index {indices[-1]} of table {tables[user]} is reserved for retransmissions "
                f"and has no code rate; use 0 to {count - 1}, or give earlier"
            )
    return indices


def parse_max_mcs(max_mcs: Any, users: int) -> list[int] | None:
    return caps("max_mcs", max_mcs, users, 0, HIGHEST_INDEX)


def parse_target(target_bler: Any) -> float:
    if not (is_real(target_bler) and 0 < target_bler < 1):
        raise InvalidArgumentError(
            f"target_bler: expected a probability between 0 and 1, such as 0.1 for 10%, got "
            f"{quoted(target_bler)}"
        )
    return float(target_bler)


def parse_offsets(offset_db: Any, users: int) -> list[float]:
    if offset_db is None:
        return [0.0] * users
    return [decibels("offset_db", each) for each in for_each_user("offset_db", offset_db, users)]
