"""Checks the size of a PUSCH allocation."""

from typing import Any

from bmdr.errors import InvalidArgumentError
from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import Allocation
from bmdr.request.impairments import parse_dmrs_symbols
from bmdr.request.scalars import whole_number
from bmdr.request.users import for_each_user

MAX_LAYERS = 8


def parse_allocation(prbs: Any, symbols: Any, overhead: Any, table: Any) -> Allocation:
    checked = whole_number("symbols", symbols, 1, 14)
    return Allocation(
        whole_number("prbs", prbs, 1, 275),
        checked,
        whole_number("overhead", overhead, 0, 12 * checked - 1),
        whole_number("table", table, 1, len(TABLES)),
    )


def parse_allocation_with_dmrs(
    prbs: Any, symbols: Any, overhead: Any, table: Any, dmrs_symbols: Any
) -> tuple[Allocation, tuple[int, ...] | None]:
    """Unless an overhead is given, it is that of whole DM-RS symbols."""
    allocation = parse_allocation(prbs, symbols, overhead, table)
    pilots = parse_dmrs_symbols(dmrs_symbols, allocation.symbols)
    if pilots and not allocation.overhead:
        allocation = allocation._replace(overhead=12 * len(pilots))
    return allocation, pilots


def parse_tables(table: Any, users: int) -> list[int]:
    if type(table) is int and table in TABLES:
        return [table] * users
    return [whole_number("table", t, 1, len(TABLES)) for t in for_each_user("table", table, users)]


def check_layers(streams: tuple[int, ...]) -> None:
    if max(streams) > MAX_LAYERS:
        raise InvalidArgumentError(
            f"streams: a user has {max(streams)}, but PUSCH carries at most {MAX_LAYERS} for one "
            "user, in two codewords"
        )
