"""Checks where an allocation's DM-RS are, what they take, and how many streams they hold."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.dmrs import X_OVERHEADS, Dmrs, are_double, standard_symbols
from bmdr.nr.dmrs_ports import MAX_PORTS, Layouts, assign_first, most_ports
from bmdr.nr.transport_blocks import Allocation
from bmdr.request.scalars import whole_number
from bmdr.request.users import as_list

Symbols = tuple[int, ...]
_MOST_SYMBOLS, _SLOT = 4, 14
_USUAL = (2, 7, 11)
"""In a whole slot, where RRC names no ``dmrs-AdditionalPosition``."""


def parse_dmrs_symbols(value: Any, symbols: int) -> Symbols | None:
    """Rising, and counted from the allocation's first symbol."""
    if value is None:
        return None
    listed = None if isinstance(value, Mapping) else as_list("dmrs_symbols", value)
    if not listed or len(listed) > _MOST_SYMBOLS:
        raise InvalidArgumentError(
            f"dmrs_symbols: expected a list of which 1 to {_MOST_SYMBOLS} symbols carry "
            f"DM-RS, such as [2, 11], not their number; got {quoted(value)}"
        )
    found = sorted(whole_number("dmrs_symbols", each, 0, 13) for each in listed)
    if len(set(found)) < len(found):
        raise InvalidArgumentError(f"dmrs_symbols: {found} names a symbol twice")
    if found[-1] >= symbols or len(found) == symbols:
        raise InvalidArgumentError(
            f"dmrs_symbols: {found} leaves no room in an allocation of {symbols} symbols; they "
            "count from 0 at its start, and symbols includes them"
        )
    return tuple(found)


def parse_mapping_type(value: Any) -> str | None:
    if not (value is None or (isinstance(value, str) and value.upper() in ("A", "B"))):
        raise InvalidArgumentError(f"mapping_type: expected 'A' or 'B', got {quoted(value)}")
    return value and value.upper()


def moved(pilots: Symbols, length: int, symbols: int, mapping_type: str | None) -> Symbols:
    """Those of an allocation of ``symbols``, in a cell that has these in one of another ``length``.

    A mapping type that is not given is theirs, unless only B is short enough.
    """
    double, own = are_double(pilots), pilots[0] if pilots[0] in (0, 3) else 2
    first = {"A": own or 2, "B": 0, None: own * (symbols > 3)}[mapping_type]
    if (symbols, first) == (length, own):
        return pilots
    if symbols < (least := max(first + 1 + double, 4) if first else 5 if double else 2):
        raise InvalidArgumentError(
            f"symbols: {'double' if double else 'single'} DM-RS symbols of mapping type "
            f"{'A' if first else 'B'} need {least} or more, not {symbols}; give dmrs_symbols"
        )
    alike = [n for n in range(4) if len(standard_symbols(length, own, n, double)) == len(pilots)]
    positions = alike or [len(pilots) // (1 + double) - 1]
    found = sorted({standard_symbols(symbols, first, n, double) for n in positions})
    if len(found) > 1:
        raise InvalidArgumentError(
            f"dmrs_symbols: give them, as the profile's, {list(pilots)} of {length} symbols, may "
            f"become {list(found[0])} or {list(found[-1])} of {symbols}"
        )
    return found[0]


def with_dmrs(
    allocation: Allocation, dmrs: Dmrs, pilots: Symbols | None
) -> tuple[Allocation, Dmrs, Symbols | None]:
    """With the symbols that its mapping type gives, and the overheads and CDM groups of those."""
    symbols, mapping_type = allocation.symbols, allocation.mapping_type
    if pilots and mapping_type and (pilots[0] == 0) != (mapping_type == "B"):
        raise InvalidArgumentError(
            f"mapping_type: {mapping_type} cannot have the dmrs_symbols {list(pilots)}; give one"
        )
    if mapping_type:
        pilots = pilots or moved(_USUAL, _SLOT, symbols, mapping_type)
    elif symbols == _SLOT and not allocation.overhead:  # No PUSCH is without DM-RS.
        pilots = pilots or _USUAL[:1]
    x_overhead, overhead = allocation.x_overhead, allocation.overhead
    if not pilots:
        dmrs = dmrs.with_groups(dmrs.cdm_groups)
    elif overhead:
        dmrs = dmrs.with_groups(_groups_within(overhead, dmrs, pilots, x_overhead))
        x_overhead = overhead - dmrs.overhead(pilots) or x_overhead
    overhead = dmrs.overhead(pilots) if pilots else overhead
    if overhead + x_overhead >= 12 * symbols:
        raise InvalidArgumentError(f"x_overhead: {x_overhead} leaves no REs of {symbols} symbols")
    settled = allocation._replace(overhead=overhead, x_overhead=x_overhead, mapping_type=None)
    return settled, dmrs, pilots


def dmrs_overheads(dmrs: Dmrs, pilots: Symbols) -> dict[int, int]:
    """The REs of a PRB that they may take, by falling number of CDM groups without data."""
    counts = [dmrs.cdm_groups] if are_double(pilots) else range(dmrs.cdm_groups, 0, -1)
    return {count: dmrs.with_groups(count).overhead(pilots) for count in counts}


def _groups_within(overhead: int, dmrs: Dmrs, pilots: Symbols, x_overhead: int) -> int:
    each = dmrs_overheads(dmrs, pilots)
    for count, own in each.items():
        if overhead - own in ((0, x_overhead) if x_overhead else X_OVERHEADS):
            return count
    taken = " or ".join(map(str, each.values()))
    raise InvalidArgumentError(
        f"overhead: DM-RS on the symbols {list(pilots)} take {taken} REs of a PRB, which no "
        f"xOverhead makes {overhead}; leave it out, and give x_overhead (--x-overhead)"
    )


@lru_cache(256)
def possible_layouts(dmrs: Dmrs, symbols: int, overhead: int) -> Layouts:
    """Where nothing says which DM-RS there are: those that an allocation has room for."""
    if (room := overhead or 12 * (_SLOT - symbols)) >= dmrs.overhead((2, 3)):
        return (dmrs, False), (dmrs, True), (Dmrs(2, 3, 3), True)
    groups = min(max(room // len(dmrs.subcarriers), 1), dmrs.cdm_groups)
    return ((dmrs.with_groups(groups), False),)


def check_ports(name: str, layouts: Layouts | None, ranks: tuple[int, ...]) -> None:
    """Without ``layouts``, the DM-RS may be any."""
    if layouts and assign_first(layouts, ranks) is None:
        raise InvalidArgumentError(
            f"{name}: the DM-RS have {most_ports(layouts)} ports, among which no DCI can name any "
            f"for {sum(ranks)} streams of the ranks {list(ranks)}; double symbols, as in "
            "dmrs_symbols=[2, 3, 10, 11], have more"
        )
    if sum(ranks) > MAX_PORTS:
        raise InvalidArgumentError(
            f"{name}: {sum(ranks)} streams cannot be sent, as DM-RS have {MAX_PORTS} ports at most"
        )
