"""What each column of a text table is: channel values or parts of them, an index, or an aside."""

import re
from collections import defaultdict, deque
from typing import NamedTuple

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.names import axis_role, words
from bmdr.files.parts import Part, named_part
from bmdr.files.table import Column, counts_off

_MEASUREMENT = re.compile(
    r"snr|sinr|rssi|rsrp|noise|pathloss|loss|cfo|agc|ao[ad]|azimuth|elevation|distance|dist|speed"
    r"|position|pos|lat|lon|latitude|longitude|temperature"
)
_COUNTER = re.compile(r"[ijkmnxyz]|index|idx|id|no|nr|row|col|column|unnamed( \d+)?")
_CARTESIAN = ("real", "imaginary")
_REMARK = re.compile(r"(notes?|comments?|remarks?|description|status|labels?|tags?)\W*$", re.I)
_WORDS = re.compile(
    r"(?!(n/?a|null|none|missing)$)[^\W\d]|\ufffd|\d+([-/.:])\d\d?\2|\d+[- ]\w{3}", re.I
)
"""Or a date, as opposed to a number that is damaged or missing."""


class Value(NamedTuple):
    """One column of the channel, from one or two of the table's."""

    owner: tuple[str, ...]
    places: tuple[int, ...]
    parts: tuple[Part, ...] = ()


class Columns(NamedTuple):
    values: list[Value]
    keys: list[Column]
    """Those that say which antenna, user or RE a row is for, by the name of that axis."""
    others: list[Column]
    strange: list[Column]
    """Those of the others that hold numbers of unknown meaning."""


def classify(columns: list[Column]) -> Columns:
    found, real = Columns([], [], [], []), list[Column]()
    for column in columns:
        is_for_numbers = _numbered(column.name) or named_part(column.name)
        if not any(column.cells):
            if is_for_numbers:
                raise InvalidArgumentError(f"column {column} has no values")
        elif _REMARK.match(column.name) and None in column.values:
            found.others.append(column)
        elif _is_complex(column):
            found.values.append(Value(tuple(words(column.name)), (column.place,)))
        elif column.numbers or is_for_numbers or not any(map(_WORDS.match, column.cells)):
            real.append(column)
        elif axis := _labelled_axis(column) or _axis(column):
            found.keys.append(column._replace(name=axis))
        else:
            found.others.append(column)
    parts, complete = _parts(real), len(found.values)
    used = _add_pairs(parts, found.values)
    is_paired, is_real = len(found.values) > complete, not found.values
    for column in (column for column in real if column.place not in used):
        name, axis = " ".join(words(column.name)), _axis(column)
        is_counter = not is_real and _COUNTER.fullmatch(name)
        if axis and (is_whole(column) or axis_role(axis) in ("re", "subcarrier")):
            found.keys.append(column._replace(name=axis))
        elif column.place in parts or is_counter or _is_measurement(name):
            found.others.append(column)
        elif _counts_rows(column, columns):
            continue
        elif is_paired and not _numbered(column.name):
            found.others.append(column)
            found.strange.append(column)
        else:
            found.values.append(Value(tuple(name.split()), (column.place,)))
    if not found.values:
        raise InvalidArgumentError("it has no column of channel values such as 1+2i or 1+2j")
    found.values.sort(key=lambda value: min(value.places))
    return found


def is_whole(column: Column) -> bool:
    return all(value.real.is_integer() for value in column.numbers)


def _is_complex(column: Column) -> bool:
    pairs = zip(column.cells, column.values, strict=True)
    return any(re.search("[ij](?!nf)", cell.lower()) for cell, value in pairs if value is not None)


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


def _counts_rows(column: Column, columns: list[Column]) -> bool:
    """As the index does that pandas and R write."""
    if column.place or len(column.cells) < 2 or not counts_off(column.cells):
        return False
    is_unnamed = not column.name and any(other.name for other in columns)
    holds_fractions = not all(map(is_whole, columns)) or any(map(_is_complex, columns))
    return is_unnamed or holds_fractions or bool(_COUNTER.fullmatch(column.name.lower()))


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
            if column.name.lower() in ("re", "i") and is_whole(column):  # An index after all.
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
