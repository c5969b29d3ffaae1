"""Reads a table of a decoder's block error rates on the AWGN channel."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from bmdr.error_rates.waterfalls import CodeShape
from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files import csv_cells
from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import Allocation, transport_block
from bmdr.request.allocation import parse_allocation
from bmdr.request.mcs import parse_mcs
from bmdr.request.options import DEFAULT_SYMBOLS, DEFAULT_TABLE
from bmdr.request.scalars import whole_number

Curves: TypeAlias = str | os.PathLike[str] | Iterable[Mapping[str, Any]]

_REQUIRED = ("mcs", "prbs", "snr_db", "bler")
_DEFAULTS = {
    "table": DEFAULT_TABLE,
    "symbols": DEFAULT_SYMBOLS,
    "overhead": 0,
    "streams": 1,
    "blocks": 1000,
}
_COLUMNS = (*_REQUIRED, *_DEFAULTS)
_SPELLINGS = {
    "mcs_index": "mcs",
    "mcs_table": "table",
    "prb": "prbs",
    "layers": "streams",
    "sinr_db": "snr_db",
    "snr": "snr_db",
}
_MAX_ROWS = 50_000


class Measurement(NamedTuple):
    mcs: int
    allocation: Allocation
    code: CodeShape
    code_blocks: int
    snr_db: float
    bler: float
    blocks: int
    """Transport blocks sent."""


def read_curves(curves: Curves) -> tuple[list[Measurement], list[str]]:
    """The rows, and the names of the columns that mean nothing here."""
    source, found, unknown = "curves", list[Measurement](), dict[str, None]()
    rows: Iterable[tuple[str, Mapping[str, Any]]]
    try:
        if isinstance(curves, str | os.PathLike):
            source, rows = repr(str(curves)), _csv_rows(Path(curves))
        elif isinstance(curves, Iterable) and not isinstance(curves, Mapping | bytes):
            rows = ((f"row {number}", row) for number, row in enumerate(curves))
        else:
            raise InvalidArgumentError("expected a CSV file, or a list with a dict for each row")
        for where, row in rows:
            if len(found) == _MAX_ROWS:
                raise InvalidArgumentError(f"there are more than {_MAX_ROWS} rows")
            try:
                found.append(_measurement(row))
            except InvalidArgumentError as error:
                raise InvalidArgumentError(f"{where}: {error}") from None
            unknown.update({str(name): None for name in row if name not in _COLUMNS})
    except InvalidArgumentError as error:
        raise InvalidArgumentError(f"{source}: {error}") from None
    except OSError as error:
        raise InvalidArgumentError(f"{source}: {error.strerror}") from error
    return found, list(unknown)


def _measurement(row: Any) -> Measurement:
    if not isinstance(row, Mapping) or any(name not in row for name in _REQUIRED):
        raise InvalidArgumentError(
            f"expected a dict with {', '.join(_REQUIRED)}, got {quoted(row)}"
        )
    given = {**_DEFAULTS, **row}
    allocation = parse_allocation(*(given[n] for n in ("prbs", "symbols", "overhead", "table")))
    [index] = parse_mcs([given["mcs"]], [allocation.table])
    for name, low, high in (("snr_db", -40, 60), ("bler", 0, 1)):
        if not (isinstance(given[name], Real) and low <= given[name] <= high):
            raise InvalidArgumentError(
                f"{name}: expected a number from {low} to {high}, got {quoted(given[name])}"
            )
    mcs = TABLES[allocation.table][index]
    block = transport_block(allocation, mcs, whole_number("streams", given["streams"], 1, 4))
    return Measurement(
        index,
        allocation,
        CodeShape.of(block, mcs.bits),
        block.blocks,
        float(given["snr_db"]),
        float(given["bler"]),
        whole_number("blocks", given["blocks"], 1, 2**53),
    )


def _csv_rows(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    try:
        lines = list(islice(csv_cells.read_lines(path), 2 * _MAX_ROWS))
    except InvalidArgumentError as error:
        message = str(error) if str(error).startswith("line") else "it is no text table (CSV)"
        raise InvalidArgumentError(message) from None
    start, delimiter, names = _header(lines)
    for number, line in lines[start + 1 :]:
        if csv_cells.is_comment(line):
            continue
        row = csv_cells.split(number, line, delimiter)
        if list(map(_name, row.cells)) == names:  # Files were joined.
            continue
        if len(row.cells) > len(names):
            raise InvalidArgumentError(
                f"line {number} has {len(row.cells)} cells, but there are {len(names)} columns"
            )
        cells = row.cells + [""] * (len(names) - len(row.cells))
        yield f"line {number}", {n: _value(cell) for n, cell in zip(names, cells, strict=True) if n}


def _header(lines: list[tuple[int, str]]) -> tuple[int, str, list[str]]:
    """The place of the line that names the columns, its delimiter, and the names."""
    best: list[str] = []
    for place, (number, line) in enumerate(lines[:100]):
        for delimiter in "\t;|, ":
            names = list(map(_name, csv_cells.split(number, line, delimiter).cells))
            if set(_REQUIRED) <= set(names):
                if twice := [name for name in _COLUMNS if names.count(name) > 1]:
                    raise InvalidArgumentError(f"line {number} has two columns for {twice[0]}")
                return place, delimiter, names
            best = max(best, [name for name in _REQUIRED if name in names], key=len)
    missing = ", ".join(name for name in _REQUIRED if name not in best)
    raise InvalidArgumentError(
        f"no column for {missing}; a header must name {', '.join(_REQUIRED)}"
    )


def _name(cell: str) -> str:
    name = "_".join(re.findall(r"[^\W_]+", cell.lower()))
    return _SPELLINGS.get(name, name)


def _value(cell: str) -> float | str:
    """The number in a cell, which may be a percentage; else its text."""
    if re.fullmatch(r"[1-9][0-9]{0,2},000", cell):  # Thousands, or three decimals?
        return cell
    [value] = csv_cells.split(0, cell.removesuffix("%") or "-", "\0").values
    if not isinstance(value, float | complex) or value.imag or not math.isfinite(value.real):
        return cell
    return value.real / 100 if cell.endswith("%") else value.real
