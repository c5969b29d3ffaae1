"""Arranges a text table's rows and columns along the axes that its header names."""

import math
import re
from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.names import axis_role, axis_roles, words
from bmdr.files.table import Column
from bmdr.files.table_columns import Value

_FIRST_KEYS = ("rx", "user", "stream", "receiver", "subcarrier", "re", "delay", None)
_PRBS, _GROUPS = {"prb", "rb"}, {"prg", "subband"}


class Key:
    """A column that may say which entry each row is for."""

    def __init__(self, column: Column) -> None:
        self.column, self.role = column, axis_role(column.name)
        own: list[Any] = [
            cell.lower() if value is None or self._is_rnti(cell) else value.real
            for cell, value in zip(column.cells, column.values, strict=True)
        ]
        self.appearing = list(dict.fromkeys(own))
        self.labels = _in_natural_order(self.appearing)
        places = {label: place for place, label in enumerate(self.labels)}
        self.ranks = np.array([places[label] for label in own])

    def _is_rnti(self, cell: str) -> bool:
        """One such as 4e21 looks like a number."""
        return self.role == "user" and bool(re.fullmatch(r"\d+e\d+", cell, re.I))

    def says(self, among: set[str]) -> bool:
        return not among.isdisjoint(word.removesuffix("s") for word in words(self.column.name))


class Grid(NamedTuple):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    order: NDArray[Any] | slice
    """The rows or columns of the table, in row-major order of the grid."""


def row_grid(keys: list[Key], lines: list[int]) -> tuple[Grid, list[Key]]:
    """The rows' axes, and the keys that make them. Without any, the rows are one unnamed axis."""
    groups, count, used = np.zeros(len(lines), np.int64), 1, []
    for key in sorted(_with_one_frequency(keys), key=lambda key: _FIRST_KEYS.index(key.role)):
        distinct, finer = np.unique(groups * len(key.labels) + key.ranks, return_inverse=True)
        if len(distinct) > count:  # Or it only repeats others, as a frequency does a subcarrier.
            groups, count = finer, len(distinct)
            used.append(key)
    used.sort(key=lambda key: key.column.place)
    dims, shape = tuple(key.column.name for key in used), tuple(len(key.labels) for key in used)
    is_full = count == len(lines) == math.prod(shape)
    if not (any(key.role for key in used) or (is_full and len(used) > 1)):
        return Grid(("",), (len(lines),), slice(None)), []
    ranks = np.array([key.ranks for key in used])
    if count < len(lines):
        first, second = np.flatnonzero(groups == np.argmax(np.bincount(groups) > 1))[:2]
        raise InvalidArgumentError(
            f"lines {lines[first]} and {lines[second]} are both for {_entry(used, ranks[:, first])}"
            "; add a column that tells them apart, such as 'subcarrier', 'antenna' or 'user'"
        )
    if not is_full:
        present = set(map(tuple, ranks.T.tolist()))
        gap = next(index for index in product(*map(range, shape)) if index not in present)
        raise InvalidArgumentError(
            f"it has no row for {_entry(used, gap)}, and a table with a row for each entry must be "
            "complete"
        )
    keeps_order = len(used) == 1 and used[0].role != "subcarrier"
    return Grid(dims, shape, slice(None) if keeps_order else np.lexsort(ranks[::-1])), used


def _with_one_frequency(keys: list[Key]) -> list[Key]:
    """Subcarriers may be counted within each PRB, or across the band."""
    parts = [key for key in keys if key.role == "subcarrier"]
    parts.sort(key=lambda key: (not key.says(_GROUPS), not key.says(_PRBS)))
    if len(parts) < 2:
        return keys
    places = np.unique([key.ranks for key in parts], axis=1, return_inverse=True)[1].ravel()
    counted = Key(parts[-1].column._replace(values=places.astype(float).tolist()))
    joined = next((key for key in parts if np.array_equal(key.ranks, places)), counted)
    return [joined, *(key for key in keys if key not in parts)]


def numbered_prbs(keys: list[Key]) -> tuple[int, ...]:
    """The table's own numbers for its PRBs. Other subcarriers than a PRB's are just counted."""
    for key in sorted(keys, key=lambda key: not key.says(_PRBS)):
        whole = [int(own) for own in key.labels if isinstance(own, float) and own.is_integer()]
        if key.role == "subcarrier" and len(whole) == len(key.labels):
            if key.says(_PRBS):
                return tuple(sorted(whole))
            if key.says({"subcarrier", "sc", "carrier", "tone"}) and _starts_a_prb(min(whole)):
                return tuple(sorted({(own - min(whole) % 12) // 12 for own in whole}))
    return ()


def _starts_a_prb(subcarrier: int) -> bool:
    return subcarrier >= 12 and subcarrier % 12 <= 1


def column_grid(values: list[Value], rows: Grid) -> Grid:
    """The axes that names such as ``ue0``, ``ant3`` or ``rx1_tx0`` count."""
    row_roles = axis_roles(rows.dims)
    counted = [re.findall(r"(\D+) (\d+) ", " ".join(value.owner) + " ") for value in values]
    stems = {tuple(stem.strip() for stem, _ in pairs) for pairs in counted}
    dims = stems.pop() if len(stems) == 1 else ()
    roles = axis_roles(dims)
    # With unnamed rows, ue0_ant1 is more likely a user's own antenna than the base station's.
    if (
        len(dims) > 1
        and all(roles)
        and "rx" not in row_roles
        and (any(row_roles) or "user" not in roles)
    ):
        indices = [tuple(int(number) for _, number in pairs) for pairs in counted]
        shape = tuple(len(set(numbers)) for numbers in zip(*indices, strict=True))
        if len(set(indices)) == len(indices) == math.prod(shape):
            return Grid(dims, shape, np.array(sorted(range(len(indices)), key=indices.__getitem__)))
    if len(values) == 1 and len(rows.dims) > 1:
        return Grid((), (), slice(None))
    named = len(dims) == 1 and len(values) > 1 and roles[0] not in (None, *row_roles)
    return Grid(dims if named else ("",), (len(values),), slice(None))


def user_labels(keys: list[Key], values: list[Value]) -> list[str]:
    """What the file calls the users, in the order in which they are read."""
    for key in keys:
        if key.role == "user":
            return list(map(_shown, key.labels if len(keys) > 1 else key.appearing))
    names = [" ".join(value.owner) for value in values]
    return [quoted(name, 30) for name in names if axis_role(name) == "user"]


def _in_natural_order(labels: list[Any]) -> list[Any]:
    """By number, for numbers and for labels such as ``ue10``; else as they first appear."""
    if all(isinstance(label, float) for label in labels):
        return sorted(labels)
    if all(re.fullmatch(r"\D*\d{1,9}", str(label)) for label in labels):
        return sorted(labels, key=lambda label: int(re.sub(r"\D", "", label)))
    return labels


def _entry(keys: list[Key], ranks: Iterable[int]) -> str:
    pairs = zip(keys, ranks, strict=True)
    return ", ".join(f"{key.column} {_shown(key.labels[rank])}" for key, rank in pairs)


def _shown(label: float | str) -> str:
    if isinstance(label, float):
        return f"{label:.12g}"
    return label if re.fullmatch(r"[0-9a-fA-Fx]{1,6}", label) else quoted(label, 30)
