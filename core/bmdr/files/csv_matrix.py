"""A text table: one matrix with a row for each antenna, or whatever its header says."""

import re
from array import array
from collections.abc import Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.csv_cells import Row, read_lines
from bmdr.files.csv_columns import Column, Columns, classify
from bmdr.files.csv_grid import Key, column_grid, numbered_prbs, row_grid, user_labels
from bmdr.files.csv_numbers import ungrouped
from bmdr.files.csv_table import Table, open_table
from bmdr.files.parts import join
from bmdr.files.variable import DEFAULT_MAX_GIB, Variable

_MAX_SPARE_KEYS = 8
_SHOWN = 6
_HEXADECIMAL = re.compile(r"\d+e\d+", re.I)
"""An RNTI that looks like a number with an exponent."""


def read_csv(path: Path, max_gib: float = DEFAULT_MAX_GIB) -> list[Variable]:
    if (gib := path.stat().st_size / 2**30) > max_gib:
        raise _too_large(gib, max_gib)
    with closing(read_lines(path)) as text:
        table = open_table(text)
        columns = classify(table)
        keys = [Key(column) for column in columns.keys + _spare_keys(columns)]
        matrix, lines = _read_rows(table, columns, keys, max_gib)
    rows, used = row_grid(keys, lines)
    across = column_grid(columns.values, rows)
    warnings = _doubts(columns, matrix, used)
    values = matrix[rows.order][:, across.order].reshape(rows.shape + across.shape)
    if not values.imag.any():
        values = values.real
    kinds = {value.parts[0].kind == "real" for value in columns.values if value.parts}
    places = {key.column.place for key in used}
    skipped = [c for c in sorted(columns.keys + columns.others) if c.place not in places]
    users = user_labels(used, columns.values)
    renumbered = any(re.findall(r"\d+", user) != [str(n)] for n, user in enumerate(users))
    notes = [
        f"counted from 0, the users are the file's {_listing(users)}" * renumbered,
        f"skipped {table.skipped} line(s) of title or header" * bool(table.skipped),
        f"skipped column {_listing(skipped)}" * bool(skipped),
        f"took {table.thousands!r} to separate thousands" * _has_thousands(table),
        "paired the real and imaginary columns" * (True in kinds),
        "paired the amplitude and phase columns" * (False in kinds),
    ]
    return [
        Variable(
            "table",
            values.shape,
            values.dtype,
            lambda index: values[index],
            note="; ".join(filter(None, notes)),
            warnings=warnings,
            dims=rows.dims + across.dims,
            prbs=numbered_prbs(keys),
        )
    ]


def _has_thousands(table: Table) -> bool:
    mark = table.thousands
    return bool(mark) and any(mark in cell for row in table.head for cell in row.numbers)


def _spare_keys(columns: Columns) -> list[Column]:
    """Columns of unknown meaning that look like indices, in case the named ones do not suffice."""
    if not columns.keys and len(columns.values) > 1:
        return []
    indices = [c for c in columns.others if c.whole and (c.numbers or columns.keys)]
    return [c for c in indices if len(set(c.cells)) < len(c.cells)][:_MAX_SPARE_KEYS]


def _read_rows(
    table: Table, columns: Columns, keys: list[Key], max_gib: float
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The values, as [rows, values], and each row's line."""
    places = sorted(place for value in columns.values for place in value.places)
    widest = max(table.head, key=lambda row: len(row.cells))
    numbers, lines, marks = array("d"), array("q"), dict[str, tuple[int, str]]()
    for row in chain(table.head, table.rest):
        if len(row.cells) <= places[-1] or any(
            v is not None for v in row.values[len(table.names) :]
        ):
            raise InvalidArgumentError(
                f"line {row.line} has {len(row.cells)} values, but line {widest.line} has "
                f"{len(widest.cells)}"
            )
        for place in places:
            value = _value(row, place, marks)
            numbers.extend((value.real, value.imag))
        for key in keys:
            key.add(_label(row, key))
        lines.append(row.line)
        if (gib := len(lines) * (len(places) + len(keys)) * 8 / 2**30) > max_gib:
            raise _too_large(gib, max_gib)
    sizes = np.abs(np.frombuffer(numbers))
    if table.thousands in marks and ((sizes >= 100) & (sizes < 1000)).any():
        del marks[table.thousands]  # Among small values, 1,234 is more likely a slip.
    if len(marks) > 1:
        shown = " and ".join(f"{quoted(cell)} on line {line}" for line, cell in marks.values())
        raise InvalidArgumentError(f"it mixes decimal points and commas ({shown}); use one")
    read = dict(zip(places, np.frombuffer(numbers, "c16").reshape(len(lines), -1).T, strict=True))
    joined = []
    for _, where, parts in columns.values:
        a, b = read[where[0]], read[where[-1]]
        if parts and (a.imag.any() or b.imag.any()):
            raise InvalidArgumentError(f"column {quoted(parts[0].name)} or its partner is not real")
        joined.append(join(parts[0], a.real, parts[1], b.real) if parts else a)
    return np.stack(joined, axis=1), np.array(lines)


def _value(row: Row, place: int, marks: dict[str, tuple[int, str]]) -> complex:
    cell, value = row.cells[place], row.values[place]
    if value is None:
        raise InvalidArgumentError(
            f"line {row.line}, column {place + 1}: {quoted(cell)} is not a number such as 1.5, "
            "1+2i or 1-2e-3j"
        )
    for mark in ".,":
        if mark in cell and mark in ungrouped(cell, ""):
            marks[mark] = (row.line, cell)
    return value


def _label(row: Row, key: Key) -> float | str:
    if (place := key.column.place) >= len(row.cells):
        return ""
    value = row.values[place]
    if key.role == "user" and _HEXADECIMAL.fullmatch(row.cells[place]):
        return row.cells[place].lower()
    return row.cells[place] if value is None or value != value else value.real


def _doubts(columns: Columns, matrix: NDArray[Any], used: list[Key]) -> tuple[str, ...]:
    found = []
    places = {key.column.place for key in used}
    if strange := [column for column in columns.strange if column.place not in places]:
        found.append(f"unused_columns: column {_listing(strange)} holds numbers, and was left out")
    if used and not any(key.role for key in used):
        found.append(
            f"assumed_axes: columns {_listing([key.column for key in used])} were taken for "
            "indices, of which the last two count antennas and users. Name them, or pass --axes"
        )
    real = ~matrix.imag.any(axis=0) & matrix.real.any(axis=0)
    if real.any() and matrix.imag.any() and len(matrix) > 1:
        first = columns.values[real.argmax()].places[0] + 1
        found.append(
            f"real_values: column {first} has no imaginary part, yet it counts as a channel. If it "
            "is an index, name it in a header, such as 'antenna' or 'subcarrier'"
        )
    return tuple(found)


def _listing(items: Sequence[object]) -> str:
    more = len(items) - _SHOWN
    return ", ".join(map(str, items[:_SHOWN])) + f" and {more} more" * (more > 0)


def _too_large(gib: float, max_gib: float) -> InvalidArgumentError:
    return InvalidArgumentError(
        f"as a table it takes {gib:.3g} GiB or more, over the limit of {max_gib:g} GiB; if that is "
        "right, raise --max-gib"
    )
