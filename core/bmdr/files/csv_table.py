"""Separates a text table's titles and header from its rows, which it then streams."""

import re
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from bmdr.errors import InvalidArgumentError
from bmdr.files import csv_cells as cells
from bmdr.files.csv_cells import Row
from bmdr.files.csv_numbers import thousands_mark
from bmdr.files.names import axis_role
from bmdr.files.parts import named_part

_HEAD_LINES = 4096
_HEAD_CHARACTERS = 2**20
_MAX_COLUMNS = 2**14
_UNIT = re.compile(
    r"|[(\[](\D*|1)[)\]]|db(m|fs)?|deg\w*|rad\w*|°|lin\w*|-+|[kmg]?hz|[mun\u03bc]?[sv]|[#%]"
    r"|a\.?u\.?|index|idx|id|no\.?|counts?|lsb|units?|unitless|n/?a|none|int\w*|float\w*|text",
    re.I,
)
_SCALE = re.compile(r"db|deg|rad|°|lin", re.I)
"""The units that change what a value means."""
REMARK = re.compile(r"(notes?|comments?|remarks?|description|status|labels?|tags?)\W*$", re.I)


class Table(NamedTuple):
    names: list[str]
    """Of each column; "" where there is none."""
    head: list[Row]
    """The first rows, from which the columns are judged."""
    rest: Iterator[Row]
    skipped: int
    """Lines of title or header."""
    thousands: str
    """The mark that separates them, if a point or a comma does."""


def open_table(lines: Iterator[tuple[int, str]]) -> Table:
    head, comments, characters = [], dict[int, str](), 0
    for number, line in lines:
        if not cells.is_comment(line):
            head.append((number, line))
            characters += len(line)
        elif not head:
            comments = {number: line}
        if len(head) == _HEAD_LINES or (characters > _HEAD_CHARACTERS and len(head) > 8):
            break
    delimiter = cells.find_delimiter([line for _, line in head[-3:]])
    header, rows = _split_header([_split(number, line, delimiter) for number, line in head])
    if header:
        names = _names(header, rows, delimiter)
    else:
        names = _commented_names("".join(comments.values()), max(len(row.cells) for row in rows))
    numbers = [cell for row in rows for cell in row.numbers]
    mark = thousands_mark(numbers, delimiter)
    if mark and any(mark in cell for cell in numbers):
        rows = [_split(number, line, delimiter, mark) for number, line in head[len(header) :]]
    rest = (_split(n, line, delimiter, mark) for n, line in lines if not cells.is_comment(line))
    return Table(names, rows, rest, len(header), mark)


def _split(number: int, line: str, delimiter: str, thousands: str = "") -> Row:
    if (
        len(line) > _MAX_COLUMNS
        and len(re.findall(re.escape(delimiter) + "+", line)) > _MAX_COLUMNS
    ):
        raise InvalidArgumentError(f"line {number} has too many cells for a channel matrix")
    return cells.split(number, line, delimiter, thousands)


def _split_header(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Lines before the matrix: words, a title with a number in it, or columns counted off."""
    counted = False
    for first, row in enumerate(rows):
        start, found = row.cells[0], row.numbers
        worded = bool(re.search(r"[^\W\deEijIJ]|\ufffd", start)) or not start
        if any(re.fullmatch(r"[qQ]\d+", cell) for cell in row.cells):  # Here I0 is no number.
            found = [cell for cell in found if not re.fullmatch(r"[iI]\d+", cell)]
        if not found:
            units = first > 0 and all(map(_UNIT.fullmatch, row.cells))
            if worded or units or start[0].isalpha() or any(map(cells.is_text, row.cells)):
                continue
        elif row.values[0] is None and worded and not any(map(cells.is_complex, found)):
            last = rows[-1]
            if len(row.cells) < len(last.cells) and len(found) < len(last.numbers):
                continue
        names = row.cells[1:] if row.values[0] is None else row.cells
        if len(names) > 2 and REMARK.match(names[-1]):
            names = names[:-1]
        below = (
            cell for later in rows[first + 1 :] for cell in later.numbers[1:] or later.cells[1:]
        )
        # Columns are counted off only once; a second such line is a row.
        counted = not counted and (cells.counts_off(names) or _heads_one_column(row, rows[-1]))
        if not counted or all(map(cells.is_whole, below)):
            return rows[:first], rows[first:]
    raise InvalidArgumentError("it holds no rows of numbers such as 1+2i or 1+2j")


def _heads_one_column(row: Row, last: Row) -> bool:
    """As pandas writes ",0" above numbered rows. A bare 0 or 1 may be a value."""
    corner, label = (any(map(str.isdigit, r.cells[0])) for r in (row, last))
    return row.cells[1:] in (["0"], ["1"]) and row.values[0] is None and label and not corner


def _names(header: list[Row], rows: list[Row], delimiter: str) -> list[str]:
    width, names = max(len(row.cells) for row in rows), _merged(header)
    while len(names) > width and (not names[-1] or REMARK.match(names[-1])):
        names.pop()
    if len(names) > width:
        if len(names) <= rows[0].width or (delimiter != " " and all(map(named_part, names[-2:]))):
            return names
        if delimiter != " " and all(map(_is_known, names[:width])):  # No title, then.
            return names
        return names[-width:] if delimiter == " " else [""] * width
    spare = [""] * (width - len(names))
    if all(value is None for row in rows for value in row.values[len(names) :]):
        return names + spare
    # R leaves the column of labels out of its header. Any shorter line is a title.
    return spare + names if len(spare) == 1 and len(names) > 1 else [""] * width


def _is_known(name: str) -> bool:
    return bool(named_part(name) or axis_role(name))


def _merged(header: list[Row]) -> list[str]:
    """A header may take several lines: users above their parts, or names above their units."""
    names = header[-1].cells + [""] * (header[-1].width - len(header[-1].cells))
    if len(header) > 1 and all(map(_UNIT.fullmatch, names)):
        names = [name if _SCALE.search(name) else "" for name in names]
        names += [""] * (header[-2].width - len(names))
    for above in reversed(header[-3:-1]):
        complete = len(set(names)) == len(names) and not all(map(_UNIT.fullmatch, names))
        if complete or above.width != len(names) or sum(map(bool, above.cells)) < 2:
            break
        padded = above.cells + [""] * (above.width - len(above.cells))
        spans: Iterator[str] = accumulate(padded, lambda left, cell: cell or left)
        names = [f"{upper} {lower}".strip() for upper, lower in zip(spans, names, strict=True)]
    return names


def _commented_names(comment: str, width: int) -> list[str]:
    """``numpy.savetxt`` writes its header as a comment."""
    names = re.split(
        r"\s*[,;\t|]\s*" if re.search("[,;\t|]", comment) else " +", comment.strip("#% ")
    )
    if len(names) == width and all(map(_is_known, names)):
        return names
    return [""] * width
