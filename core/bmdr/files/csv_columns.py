"""What each column of a text table is: channel values or parts of them, an index, or an aside."""

import re
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files import csv_cells as cells
from bmdr.files.csv_table import REMARK, Table
from bmdr.files.names import axis_role, words
from bmdr.files.parts import Part, named_part

_MEASUREMENT = re.compile(
    r"snr|sinr|rssi|rsrp|noise|pathloss|loss|cfo|agc|ao[ad]|azimuth|elevation|distance|dist|speed"
    r"|position|pos|lat|lon|latitude|longitude|temperature"
)
_COUNTER = re.compile(r"[ijkmnxyz]|index|idx|id|no|nr|row|col|column|unnamed( \d+)?")
_CARTESIAN = ("real", "imaginary")


class Column(NamedTuple):
    place: int
    name: str
    cells: list[str]
    """Those of the table's first rows."""
    numbers: list[str]
    whole: bool
    """Whether all of its numbers are whole."""

    def __str__(self) -> str:
        return quoted(self.name, 40) if self.name else str(self.place + 1)


class Value(NamedTuple):
    """One column of the channel, from one or two of the table's."""

    owner: tuple[str, ...]
    places: tuple[int, ...]
    parts: tuple[Part, ...] = ()


@dataclass
class Columns:
    values: list[Value] = field(default_factory=list)
    keys: list[Column] = field(default_factory=list)
    """Those that say which antenna, user or RE a row is for, by the name of that axis."""
    others: list[Column] = field(default_factory=list)
    strange: list[Column] = field(default_factory=list)
    """Those of the others that hold numbers of unknown meaning."""


def classify(table: Table) -> Columns:
    result, complete, real = Columns(), list[Column](), list[Column]()
    for column in _columns(table):
        remarks = REMARK.match(column.name) and column.numbers != column.cells
        if not column.cells:
            result.others.append(column)
        elif any(map(cells.is_complex, column.numbers)) and not remarks:
            complete.append(column)
        elif not _is_text(column, table):
            real.append(column)
        elif axis := _labelled_axis(column) or _axis(column):
            result.keys.append(column._replace(name=axis))
        else:
            result.others.append(column)
    parts = _parts(real)
    result.values = [Value(tuple(words(column.name)), (column.place,)) for column in complete]
    used = _add_pairs(parts, result.values)
    paired, purely_real = len(result.values) > len(complete), not result.values
    for column in real:
        name = " ".join(words(column.name))
        if column.place in used:
            continue
        aside = _is_measurement(name) or (not purely_real and _COUNTER.fullmatch(name))
        if (axis := _axis(column)) and (column.whole or axis_role(axis) in ("re", "subcarrier")):
            result.keys.append(column._replace(name=axis))
        elif column.place in parts or aside or _counts_rows(column, table):
            result.others.append(column)
        elif paired and not _numbered(column.name):
            result.others.append(column)
            result.strange.append(column)
        else:
            result.values.append(Value(tuple(name.split()), (column.place,)))
    if not result.values:
        raise InvalidArgumentError("it has no column of channel values such as 1+2i or 1+2j")
    result.values.sort(key=lambda value: min(value.places))
    result.keys.sort()
    if _only_dated(result):
        result.others.append(result.keys.pop())
    return result


def _only_dated(columns: Columns) -> bool:
    """Times beside rows that must be antennas, as nothing else counts those, are only a log."""
    if len(columns.keys) != 1 or axis_role(columns.keys[0].name) != "re":
        return False
    antennas = any(axis_role(word) == "rx" for value in columns.values for word in value.owner)
    return not antennas and all(map(cells.is_date, columns.keys[0].cells))


def _columns(table: Table) -> list[Column]:
    """An empty one is refused only if its name says that it should hold some of the channel."""
    found: list[Column] = []
    for place, name in enumerate(table.names):
        rows = [row for row in table.head if place < len(row.cells) and row.cells[place]]
        numbers = [row.cells[place] for row in rows if row.values[place] is not None]
        whole = all((row.values[place] or 0.0).real.is_integer() for row in rows)
        if not rows and found and (named_part(name) or _numbered(name) or len(name) == 1):
            raise InvalidArgumentError(f"column {quoted(name)} has no values")
        if rows or found:
            found.append(Column(place, name, [row.cells[place] for row in rows], numbers, whole))
    return found


def _is_text(column: Column, table: Table) -> bool:
    """A column meant for numbers is never text, so that a word in it is reported."""
    if REMARK.match(column.name):
        return True
    if column.numbers or _numbered(column.name) or named_part(column.name):
        return False
    return any(map(cells.is_text, column.cells)) and (len(table.head) > 1 or bool(column.name))


def _is_measurement(name: str) -> bool:
    """As ``snr_db`` and ``aoa_deg`` are, but not ``pos1`` or ``position_re``."""
    part, said = named_part(name), words(name)
    if (part and part.kind in (*_CARTESIAN, "amplitude")) or "phase" in said:
        return False
    if said[:1] in (["pos"], ["position"]) and any(map(str.isdigit, said)):
        return False
    return any(map(_MEASUREMENT.fullmatch, said))


def _numbered(name: str) -> bool:
    """Whether it is named for one user or antenna, as ``ue1`` is."""
    return bool(axis_role(name)) and any(map(str.isdigit, words(name)))


def _axis(column: Column) -> str | None:
    name = re.split(r"[/\\]", column.name)[0]  # A corner such as "rx/tx" names the rows first.
    return name if axis_role(name) not in (None, "iq") and not _numbered(name) else None


def _labelled_axis(column: Column) -> str | None:
    """The axis that labels such as ``ant0`` and ``ant1`` count."""
    stems = {" ".join(word for word in words(cell) if not word.isdigit()) for cell in column.cells}
    return stems.pop() if len(stems) == 1 and all(map(_numbered, column.cells)) else None


def _counts_rows(column: Column, table: Table) -> bool:
    if any(cell for row in table.head for cell in row.cells[: column.place]):
        return False
    after = (cell for row in table.head for cell in row.cells[column.place + 1 :])
    named = bool(_COUNTER.fullmatch(column.name.lower())) or (any(table.names) and not column.name)
    return cells.counts_off(column.cells) and (named or not all(map(cells.is_whole, after)))


def _parts(columns: list[Column]) -> dict[int, Part]:
    names = {c.place: c.name for c in columns if not _is_measurement(c.name)}
    last = [words(name)[-1:] for name in names.values()]
    if ["r"] in last and ["i"] in last and ["q"] not in last:  # Here i is the imaginary part.
        spelled = {"r": "re", "i": "im"}
        names = {p: " ".join(spelled.get(w, w) for w in words(name)) for p, name in names.items()}
    parts = {place: part for place, name in names.items() if (part := named_part(name))}
    kinds = [part.kind for part in parts.values()]
    if kinds.count("real") > kinds.count("imaginary"):
        for column in columns:
            if column.name.lower() in ("re", "i") and column.whole:  # An index after all.
                parts.pop(column.place, None)
                break
    return parts


def _add_pairs(parts: dict[int, Part], values: list[Value]) -> set[int]:
    """Add the parts in pairs, and return their places. Polar repeats of a value are left out."""

    def digits(owner: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(word for word in owner if word.isdigit())

    left = dict(parts)
    for second in ("imaginary", "phase"):
        known = {digits(value.owner) for value in values} | ({()} if values else set())
        left = {
            p: x for p, x in left.items() if x.kind in _CARTESIAN or digits(x.owner) not in known
        }
        # By the rest of their names, then by their numbers, then as in "ue0 re, im, ue1 re, im".
        for key in (tuple, digits, None):
            waiting = defaultdict[object, deque[int]](deque)
            for place, part in left.items():
                if part.kind == second and (key or not digits(part.owner)):
                    waiting[key and key(part.owner)].append(place)
            for place, part in list(left.items()):
                if part.partner == second and (queue := waiting[key and key(part.owner)]):
                    places = (place, queue.popleft())
                    values.append(Value(part.owner, places, tuple(map(left.pop, places))))
    for part in left.values():
        if part.kind not in ("power", "gain") or digits(part.owner) or not values:
            partner = part.partner + " part" * (part.kind in _CARTESIAN)
            raise InvalidArgumentError(
                f"column {quoted(part.name)} has no partner: a column for its {partner} is missing"
            )
    return {place for value in values for place in value.places}
