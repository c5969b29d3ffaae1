"""Checks the size of a PUSCH allocation."""

from typing import Any

from bmdr.errors import InvalidArgumentError
from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import Allocation
from bmdr.request.scalars import whole_number
from bmdr.request.users import in_order, integers

MAX_PRBS = 275
MAX_LAYERS = 8
MAX_ALLOCATIONS = 64


def parse_allocation(prbs: Any, symbols: Any, overhead: Any, table: Any) -> Allocation:
    checked = whole_number("symbols", symbols, 1, 14)
    return Allocation(
        whole_number("prbs", prbs, 1, MAX_PRBS),
        checked,
        whole_number("overhead", overhead, 0, 12 * checked - 1),
        whole_number("table", table, 1, len(TABLES)),
    )


def parse_reserved(value: Any, users: int, allocation: Allocation) -> list[int] | None:
    if value is None:
        return None
    counts = integers("reserved_res", value, users, 0, 2**31)
    if max(counts) >= allocation.data_res:
        raise InvalidArgumentError(
            f"reserved_res: {max(counts)} leaves no data, as {allocation.prbs} PRBs have "
            f"{allocation.data_res} REs beside their overhead"
        )
    return counts if any(counts) else None


def parse_allocations(value: Any, band: int) -> list[tuple[int, int]]:
    """Each one's first PRB and number of PRBs, within a ``band`` of so many."""
    listed = in_order("allocations", value)
    pairs = [in_order("allocations", each) or [] for each in listed or ()]
    if not 0 < len(pairs) <= MAX_ALLOCATIONS or set(map(len, pairs)) != {2}:
        raise InvalidArgumentError(
            f"allocations: expected 1 to {MAX_ALLOCATIONS} pairs of a first PRB and a number of "
            "PRBs, such as [(0, 24), (24, 8)]"
        )
    found = []
    for number, (start, prbs) in enumerate(pairs):
        first = whole_number(f"allocations[{number}]: first PRB", start, 0, band - 1)
        name = f"allocations[{number}]: PRBs from {first} on, in a band of {band}"
        found.append((first, whole_number(name, prbs, 1, band - first)))
    return found


def parse_tables(table: Any, users: int) -> list[int]:
    return integers("table", table, users, 1, len(TABLES))


def check_layers(streams: tuple[int, ...]) -> None:
    if max(streams) > MAX_LAYERS:
        raise InvalidArgumentError(
            f"streams: a user has {max(streams)}, but PUSCH carries at most {MAX_LAYERS} for one "
            "user, in two codewords"
        )
