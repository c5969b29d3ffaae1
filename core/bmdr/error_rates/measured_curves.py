"""Reads and checks a decoder's block error rates on the AWGN channel."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from bmdr.error_rates.curve_tables import COLUMNS, MAX_ROWS, NEEDED, NEEDS, column_of, table_rows
from bmdr.error_rates.waterfalls import CodeShape
from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.mcs_tables import HIGHEST_INDEX, TABLES
from bmdr.nr.transport_blocks import Allocation, transport_block
from bmdr.request.allocation import MAX_PRBS, parse_allocation
from bmdr.request.mcs import parse_mcs
from bmdr.request.modulation import bits_per_symbol
from bmdr.request.options import DEFAULT_SYMBOLS
from bmdr.request.scalars import is_real, whole_number

_File: TypeAlias = str | os.PathLike[str]
Curves: TypeAlias = _File | Iterable[_File | Mapping[str, Any]]

_DEFAULTS = {"symbols": DEFAULT_SYMBOLS, "overhead": 0, "streams": 1}
_USUAL_BLOCKS = 1000
_TABLE_NAMES = {"qam64": 1, "qam256": 2, "qam64lowse": 3, "1": 1, "2": 2, "3": 3}
_TABLE_NAMES |= {"64qam": 1, "256qam": 2, "64qamlowse": 3}
_ORDERS: dict[Any, int] = {16: 4, 64: 6, 256: 8}
_SCALES, _RATE_TOLERANCE = (1, 1024, 10240), 0.08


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
    row: Mapping[str, Any]


class _NoSuchBlockError(InvalidArgumentError):
    """Its curve is left out, if there are others."""


def read_curves(curves: Curves) -> tuple[list[Measurement], list[str]]:
    """The rows, and warnings of the columns and the curves that are left out."""
    found, unknown, unsized = list[Measurement](), dict[str, None](), dict[str, str]()
    for count, (where, row) in enumerate(_rows(curves)):
        try:
            if count == MAX_ROWS:
                raise InvalidArgumentError(f"there are more than {MAX_ROWS} rows")
            if not isinstance(row, Mapping):
                raise InvalidArgumentError(f"expected a dict with {NEEDS}, got {quoted(row)}")
            named = {column_of(str(name).lower()): value for name, value in row.items()} | {**row}
            found.append(_measurement(named))
        except _NoSuchBlockError as error:
            unsized.setdefault(str(error), f"{where}: {error}")
            continue
        except InvalidArgumentError as error:
            raise InvalidArgumentError(f"{where}: {error}") from None
        unknown.update({str(n): None for n in row if column_of(str(n).lower()) not in COLUMNS})
    if unsized and len(unsized) >= len({row.of for row in found}):
        raise InvalidArgumentError(next(iter(unsized.values())))
    ignored = [f"ignored_column: {', '.join(map(quoted, unknown))}"] if unknown else []
    return found, ignored + [f"unused_curve: {cause}" for cause in unsized.values()]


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
        raise InvalidArgumentError(f"has no {missing[0]}; each row needs {NEEDS}")
    sent, axis = transmission(row), "snr_db" if "snr_db" in row else "ebn0_db"
    snr_db = _number(axis, row[axis], -40, 60) + sent.bits_db * (axis == "ebn0_db")
    if "errors" in row and "blocks" not in row and "bler" not in row:
        raise InvalidArgumentError("errors: goes with blocks, the number that were sent")
    blocks = whole_number("blocks", row.get("blocks", _USUAL_BLOCKS), 1, 2**53)
    if "bler" in row:
        bler = _number("bler", row["bler"], 0, 1)
    else:
        bler = whole_number("errors", row["errors"], 0, blocks) / blocks
    return Measurement(sent, snr_db, bler, blocks, axis == "ebn0_db", row)


def _number(name: str, value: Any, low: int, high: int) -> float:
    if not (is_real(value) and low <= value <= high):
        raise InvalidArgumentError(
            f"{name}: expected a number from {low} to {high}, got {quoted(value)}"
        )
    return float(value)


def transmission(row: Mapping[str, Any]) -> Transmission:
    given = {**_DEFAULTS, "prbs": 1, **row}
    allocation = parse_allocation(given["prbs"], given["symbols"], given["overhead"], _table(row))
    [index] = parse_mcs([given["mcs"]], [allocation.table])
    mcs, streams = TABLES[allocation.table][index], whole_number("streams", given["streams"], 1, 4)
    if "prbs" not in row:
        name, bits = ("tb_size", 1) if "tb_size" in row else ("tb_bytes", 8)
        size = bits * whole_number(name, row[name], 24 // bits, 2**21 // bits)
        allocation = _holding(size, allocation, index, streams, "symbols" not in row)
    block = transport_block(allocation, mcs, streams)
    bits_db = 10 * math.log10(block.size * mcs.bits / block.coded_bits)
    return Transmission(index, allocation, CodeShape.of(block, mcs.bits), block.blocks, bits_db)


def _table(row: Mapping[str, Any]) -> int:
    """The one that the row names, or else the first that has its modulation and code rate."""
    tables = list(TABLES)
    if "table" in row:
        named = re.sub(r"[\W_]|table", "", str(row["table"]).lower())
        tables = [whole_number("table", _TABLE_NAMES.get(named, row["table"]), 1, len(TABLES))]
    index = whole_number("mcs", row["mcs"], 0, HIGHEST_INDEX)
    if "modulation" not in row and "code_rate" not in row:
        return tables[0]
    order = row.get("modulation")
    bits = _ORDERS.get(order) if is_real(order) else None
    bits = bits or (None if order is None else bits_per_symbol(order))
    rate = _number("code_rate", row["code_rate"], 0, 10240) if "code_rate" in row else None
    for table in tables:
        for own in TABLES[table][index : index + 1]:
            # It may be a fraction, times 1024, or times 10240 as in FAPI.
            rates = (abs(rate / scale / own.code_rate - 1) for scale in _SCALES if rate is not None)
            if bits in (None, own.bits) and min(rates, default=0) < _RATE_TOLERANCE:
                return table
    raise InvalidArgumentError(
        f"MCS {index} has another modulation or code rate in table {' and '.join(map(str, tables))}"
    )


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
        raise _NoSuchBlockError(
            f"tb_size: no allocation has {size} bits at MCS {index} of table {given.table}; "
            "check the table, and give it without its CRC, or as tb_bytes, or give prbs"
        )
    return min(found, key=lambda a: abs(size / (a.data_res * mcs.bits * streams) - mcs.code_rate))
