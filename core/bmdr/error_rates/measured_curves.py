"""Reads and checks a decoder's block error rates on the AWGN channel."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from bmdr.error_rates.curve_tables import COLUMNS, MAX_ROWS, NEEDED, column_of, needs, table_rows
from bmdr.error_rates.waterfalls import CodeShape
from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import Allocation, transport_block
from bmdr.request.allocation import MAX_PRBS, parse_allocation
from bmdr.request.mcs import parse_mcs
from bmdr.request.options import DEFAULT_SYMBOLS, DEFAULT_TABLE
from bmdr.request.scalars import is_real, whole_number

_File: TypeAlias = str | os.PathLike[str]
Curves: TypeAlias = _File | Iterable[_File | Mapping[str, Any]]

_DEFAULTS = {"table": DEFAULT_TABLE, "symbols": DEFAULT_SYMBOLS, "overhead": 0, "streams": 1}
_USUAL_BLOCKS = 1000


class Transmission(NamedTuple):
    """What one curve is of."""

    mcs: int
    allocation: Allocation
    code: CodeShape
    code_blocks: int
    bits_db: float
    """Es/N0 over Eb/N0."""

    def __str__(self) -> str:
        return f"MCS {self.mcs} of table {self.allocation.table} on {self.allocation.prbs} PRBs"


class Measurement(NamedTuple):
    of: Transmission
    snr_db: float
    """Es/N0."""
    bler: float
    blocks: int
    """Transport blocks sent."""
    was_ebn0: bool


def read_curves(curves: Curves) -> tuple[list[Measurement], list[str]]:
    """The rows, and the names of the columns that mean nothing here."""
    found, unknown = list[Measurement](), dict[str, None]()
    for where, row in _rows(curves):
        try:
            if len(found) == MAX_ROWS:
                raise InvalidArgumentError(f"there are more than {MAX_ROWS} rows")
            if not isinstance(row, Mapping):
                raise InvalidArgumentError(f"expected a dict with {needs()}, got {quoted(row)}")
            named = {column_of(str(name).lower()): value for name, value in row.items()} | {**row}
            found.append(_measurement(named))
        except InvalidArgumentError as error:
            raise InvalidArgumentError(f"{where}: {error}") from None
        unknown.update({str(n): None for n in row if column_of(str(n).lower()) not in COLUMNS})
    return found, list(unknown)


def _rows(curves: Curves) -> Iterator[tuple[str, object]]:
    if isinstance(curves, Mapping | bytes) or not isinstance(curves, os.PathLike | Iterable):
        raise InvalidArgumentError("curves: expected CSV files, or a list with a dict for each row")
    for number, each in enumerate([curves] if isinstance(curves, str | os.PathLike) else curves):
        if not isinstance(each, str | os.PathLike):
            yield f"curves: row {number}", each
            continue
        try:
            rows = list(table_rows(Path(each)))
        except (InvalidArgumentError, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise InvalidArgumentError(f"{str(each)!r}: {cause}") from None
        yield from ((f"{str(each)!r}: {where}", row) for where, row in rows)


def _measurement(row: Mapping[str, Any]) -> Measurement:
    if missing := [names[0] for names in NEEDED if not any(name in row for name in names)]:
        raise InvalidArgumentError(f"has no {missing[0]}; each row needs {needs()}")
    sent, axis = transmission(row), "snr_db" if "snr_db" in row else "ebn0_db"
    snr_db = _number(axis, row[axis], -40, 60) + sent.bits_db * (axis == "ebn0_db")
    if "errors" in row and "blocks" not in row and "bler" not in row:
        raise InvalidArgumentError("errors: goes with blocks, the number that were sent")
    blocks = whole_number("blocks", row.get("blocks", _USUAL_BLOCKS), 1, 2**53)
    if "bler" in row:
        bler = _number("bler", row["bler"], 0, 1)
    else:
        bler = whole_number("errors", row["errors"], 0, blocks) / blocks
    return Measurement(sent, snr_db, bler, blocks, axis == "ebn0_db")


def _number(name: str, value: Any, low: int, high: int) -> float:
    if not (is_real(value) and low <= value <= high):
        raise InvalidArgumentError(
            f"{name}: expected a number from {low} to {high}, got {quoted(value)}"
        )
    return float(value)


def transmission(row: Mapping[str, Any]) -> Transmission:
    given = {**_DEFAULTS, "prbs": 1, **row}
    allocation = parse_allocation(*(given[n] for n in ("prbs", "symbols", "overhead", "table")))
    [index] = parse_mcs([given["mcs"]], [allocation.table])
    mcs, streams = TABLES[allocation.table][index], whole_number("streams", given["streams"], 1, 4)
    if "prbs" not in row:
        size = whole_number("tb_size", row["tb_size"], 24, 2**21)
        allocation = _holding(size, allocation, index, streams, "symbols" not in row)
    block = transport_block(allocation, mcs, streams)
    bits_db = 10 * math.log10(block.size * mcs.bits / block.coded_bits)
    return Transmission(index, allocation, CodeShape.of(block, mcs.bits), block.blocks, bits_db)


@lru_cache(1024)
def _holding(size: int, given: Allocation, index: int, streams: int, free: bool) -> Allocation:
    """Of the allocations with such a block, the one whose code rate is nearest to the MCS's."""
    mcs = TABLES[given.table][index]
    every = (
        given._replace(prbs=prbs, symbols=symbols)
        for symbols in (range(13, 0, -1) if free else [given.symbols])
        for prbs in range(1, MAX_PRBS + 1)
    )
    found = [a for a in every if a.data_res > 0 and transport_block(a, mcs, streams).size == size]
    if not found:
        raise InvalidArgumentError(
            f"tb_size: no allocation has {size} bits at MCS {index} of table {given.table}; "
            "give prbs"
        )
    return min(found, key=lambda a: abs(size / (a.data_res * mcs.bits * streams) - mcs.code_rate))
