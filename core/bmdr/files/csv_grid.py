"""Arranges a text table's rows and columns along the axes that its header names."""

import math
import re
from array import array
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.csv_columns import Column, Value
from bmdr.files.names import axis_role, axis_roles, words

_FIRST_KEYS = ("rx", "user", "stream", "receiver", "subcarrier", "re")
_PRBS, _GROUPS = {"prb", "rb"}, {"prg", "subband"}


class Key:
    """A column that may say which entry each row is for."""

    def __init__(self, column: Column) -> None:
        self.column, self.role = column, axis_role(column.name)
        self.labels: dict[float | str, int] = {}
        self.codes = array("i")

    def add(self, label: float | str) -> None:
        self.codes.append(self.labels.setdefault(label, len(self.labels)))

    def ranks(self) -> NDArray[np.intp]:
        """Of each row's label, in their natural order."""
        return np.argsort(_natural_order(list(self.labels)))[self.codes]

    def says(self, among: set[str]) -> bool:
        return not among.isdisjoint(word.removesuffix("s") for word in words(self.column.name))


class Grid(NamedTuple):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    order: NDArray[Any] | slice
    """The rows or columns of the table, in row-major order of the grid."""


def row_grid(keys: list[Key], lines: NDArray[Any]) -> tuple[Grid, list[Key]]:
    """The rows' axes, and the keys that make them. Without any, the rows are one unnamed axis."""
    groups, count, used = np.zeros(len(lines), np.int64), 1, []
    for key in sorted(
        _with_one_frequency(keys), key=lambda key: (*_FIRST_KEYS, key.role).index(key.role)
    ):
        finer = np.unique(groups * len(key.labels) + key.codes, return_inverse=True)
        if len(finer[0]) > count:  # Or it only repeats others, as a frequency does a subcarrier.
            groups, count = finer[1], len(finer[0])
            used.append(key)
    used.sort(key=lambda key: key.column.place)
    shape = tuple(len(key.labels) for key in used)
    full = count == len(lines) == math.prod(shape)
    if not (any(key.role for key in used) or (full and len(used) > 1)):
        return Grid(("",), (len(lines),), slice(None)), []
    if count < len(lines):
        first, second = np.flatnonzero(groups == np.argmax(np.bincount(groups) > 1))[:2]
        raise InvalidArgumentError(
            f"lines {lines[first]} and {lines[second]} are both for "
            f"{_entry(used, [key.codes[first] for key in used])}; add a column that tells them "
            "apart, such as 'subcarrier', 'antenna' or 'user'"
        )
    dims = tuple(key.column.name for key in used)
    if len(used) == 1 and used[0].role != "subcarrier":
        return Grid(dims, shape, slice(None)), used
    ranks = np.array([key.ranks() for key in used])
    order = np.lexsort(ranks[::-1])
    if not full:
        orders = [_natural_order(list(key.labels)) for key in used]
        gap = _first_gap(ranks[:, order], shape)
        raise InvalidArgumentError(
            f"it has no row for {_entry(used, [o[i] for o, i in zip(orders, gap, strict=True)])}, "
            "and a table with a row for each entry must be complete"
        )
    return Grid(dims, shape, order), used


def _with_one_frequency(keys: list[Key]) -> list[Key]:
    """Subcarriers may be counted within each PRB, or across the band."""
    parts = [key for key in keys if key.role == "subcarrier"]
    parts.sort(key=lambda key: (not key.says(_GROUPS), not key.says(_PRBS)))
    if len(parts) < 2:
        return keys
    ranks = [key.ranks() for key in parts]
    places = np.unique(ranks, axis=1, return_inverse=True)[1].ravel()
    if whole := [key for key, own in zip(parts, ranks, strict=True) if np.array_equal(own, places)]:
        joined = whole[0]
    else:
        joined = Key(parts[-1].column)
        for place in places.tolist():
            joined.add(float(place))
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
            labels = list(key.labels)
            order = _natural_order(labels) if len(keys) > 1 else range(len(labels))
            return [_shown(labels[place]) for place in order]
    names = [" ".join(value.owner) for value in values]
    return [quoted(name, 30) for name in names if axis_role(name) == "user"]


def _natural_order(labels: list[Any]) -> list[int]:
    """By number, for numbers and for labels such as ``ue10``; else as they first appear."""
    if all(isinstance(label, float) for label in labels):
        return sorted(range(len(labels)), key=labels.__getitem__)
    found = [re.fullmatch(r"(\D*)(\d{1,9})", str(label)) for label in labels]
    numbered = [(match[1], int(match[2])) for match in found if match]
    if len(numbered) == len(labels):
        return sorted(range(len(labels)), key=numbered.__getitem__)
    return list(range(len(labels)))


def _first_gap(ranks: NDArray[Any], shape: tuple[int, ...]) -> list[int]:
    """The first index of the grid that the sorted ``ranks``, [axes, rows], lack."""
    flat, expected = np.arange(ranks.shape[1] + 1), []
    for size in reversed(shape):
        flat, index = np.divmod(flat, size)
        expected.append(index)
    complete = np.array(expected[::-1])
    differs = np.append((complete[:, :-1] != ranks).any(axis=0), True)
    return [int(index) for index in complete[:, differs.argmax()]]


def _entry(keys: list[Key], codes: list[int]) -> str:
    pairs = zip(keys, codes, strict=True)
    return ", ".join(f"{key.column} {_shown(list(key.labels)[code])}" for key, code in pairs)


def _shown(label: float | str) -> str:
    if isinstance(label, float):
        return f"{label:.12g}"
    return label if re.fullmatch(r"[0-9a-fA-Fx]{1,6}", label) else quoted(label, 30)
