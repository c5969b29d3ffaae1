"""A channel in a CSV file: one matrix with a row for each antenna, or whatever its header says."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.names import axis_role
from bmdr.files.parts import join, named_part
from bmdr.files.table import Column, NoTableError, read_table
from bmdr.files.table_columns import Columns, Value, classify, is_whole
from bmdr.files.table_grid import Key, column_grid, numbered_prbs, row_grid, user_labels
from bmdr.files.variable import DEFAULT_MAX_GIB, Variable

_MAX_SPARE_KEYS = 8
_SHOWN = 6


def read_csv(path: Path, max_gib: float = DEFAULT_MAX_GIB) -> list[Variable]:
    try:
        lines, table = read_table(path, lambda name: axis_role(name) or named_part(name), max_gib)
    except NoTableError:
        raise InvalidArgumentError(
            "it is no .npy, .npz, MATLAB (v5 to v7.3), HDF5, NetCDF, FAPI or CSV file; if it is "
            "raw complex64 or 16-bit I/Q samples, give their --shape"
        ) from None
    columns = classify(table)
    matrix = np.stack([_joined(value, table, lines) for value in columns.values], axis=1)
    keys = [Key(column) for column in columns.keys + _spare_keys(columns)]
    rows, used = row_grid(keys, lines)
    across = column_grid(columns.values, rows)
    values = matrix[rows.order][:, across.order].reshape(rows.shape + across.shape)
    values = values if values.imag.any() else values.real
    places = {key.column.place for key in used}
    skipped = [c for c in sorted(columns.keys + columns.others) if c.place not in places]
    users = user_labels(used, columns.values)
    renumbered = any(re.findall(r"\d+", user) != [str(n)] for n, user in enumerate(users))
    notes = [
        f"counted from 0, the users are the file's {_listing(users)}" * renumbered,
        f"its rows start on line {lines[0]}",
        f"skipped column {_listing(skipped)}" * bool(skipped),
    ]
    return [
        Variable(
            "table",
            values.shape,
            values.dtype,
            values.__getitem__,
            note="; ".join(filter(None, notes)),
            warnings=_doubts(columns, matrix, skipped),
            dims=rows.dims + across.dims,
            prbs=numbered_prbs(keys),
        )
    ]


def _spare_keys(columns: Columns) -> list[Column]:
    """Columns of unknown meaning that look like indices, in case the named ones do not suffice."""
    if not columns.keys and len(columns.values) > 1:
        return []
    indices = [c for c in columns.others if is_whole(c) and (c.numbers or columns.keys)]
    return [c for c in indices if len(set(c.cells)) < len(c.cells)][:_MAX_SPARE_KEYS]


def _joined(value: Value, table: list[Column], lines: list[int]) -> NDArray[Any]:
    for column in (table[place] for place in value.places):
        if None in column.values:
            row = column.values.index(None)
            raise InvalidArgumentError(
                f"line {lines[row]}, column {column.place + 1}: {quoted(column.cells[row])} is not "
                "a number such as 1.5, 1+2i or 1-2e-3j"
            )
    own = np.array([table[place].values for place in value.places], complex)
    return join(value.parts[0], own[0].real, value.parts[1], own[1].real) if value.parts else own[0]


def _doubts(columns: Columns, matrix: NDArray[Any], skipped: list[Column]) -> tuple[str, ...]:
    found = []
    if strange := [column for column in columns.strange if column in skipped]:
        found.append(f"unused_columns: column {_listing(strange)} holds numbers, and was left out")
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
