"""A CSV file as named columns, without its titles and comments."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import accumulate, zip_longest
from pathlib import Path
from typing import NamedTuple

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.numbers import number, thousands_mark
from bmdr.text import decode_text

_SEPARATORS = ";\t,| "
"""In order of precedence: beside a semicolon, a comma is a decimal mark."""
_COMMENT = re.compile(r'[\s"]*(#(?!N/A|[A-Z/0]{3,9}[!?]|##+[,;\t])|%|sep=|```)')
_UNIT = re.compile("db|deg|rad|°|lin|%", re.I)
"""Those that change what a value means."""
_HELD_BYTES = 16
"""For each byte of the file."""


class NoTableError(InvalidArgumentError):
    """The file is not text."""


class Column(NamedTuple):
    place: int
    name: str
    cells: list[str]
    values: list[complex | None]

    @property
    def numbers(self) -> list[complex]:
        return [value for value in self.values if value is not None]

    def __str__(self) -> str:
        return quoted(self.name, 40) if self.name else str(self.place + 1)


def read_table(
    path: Path, is_name: Callable[[str], object], max_gib: float
) -> tuple[list[int], list[Column]]:
    """Each row's line, and the columns. The header is the line that ``is_name`` knows best."""
    _check_size(size := path.stat().st_size, max_gib)
    text = unicodedata.normalize("NFKC", decode_text(path.read_bytes()))
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise NoTableError("it is no text table (CSV)")
    rows = _rows(["" if _COMMENT.match(line) else line for line in text.split("\n")])
    first = _first_row(list(rows.values()))
    header, lines = list(rows.values())[:first], list(rows)[first:]
    lines = [line for line in lines if rows[line] not in header]  # Files may have been joined.
    width = max(len(rows[line]) for line in lines)
    _check_size(size + width * len(lines), max_gib)
    if not header and lines[0] > 1:  # numpy.savetxt writes its header as a comment.
        said = re.split(r"[,;\t| ]+", text.split("\n", lines[0])[lines[0] - 2].strip("#% "))
        header = [said] * (len(said) == width and all(map(is_name, said)))
    names = _names(header, len(rows[lines[0]]), is_name)
    for line in lines if names else ():
        if any(number(cell) is not None for cell in rows[line][len(names) :]):
            raise InvalidArgumentError(
                f"line {line} has {len(rows[line])} cells, but there are {len(names)} columns"
            )
    columns = list(zip_longest(names, *(rows[line] for line in lines), fillvalue=""))
    thousands = thousands_mark(column[1:] for column in columns)
    return lines, [
        Column(place, name, cells, [number(cell, thousands) for cell in cells])
        for place, (name, *cells) in enumerate(columns)
    ]


def counts_off(cells: list[str]) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _check_size(size: int, max_gib: float) -> None:
    if (gib := _HELD_BYTES * size / 2**30) > max_gib:
        raise InvalidArgumentError(
            f"as a table it takes {gib:.3g} GiB, over the limit of {max_gib:g} GiB (--max-gib)"
        )


def _rows(lines: list[str]) -> dict[int, list[str]]:
    """By their lines, without empty rows and the empty cells at their ends."""
    filled = [line for line in lines if line.strip(_SEPARATORS + '"')]
    sample = "\n".join(line[:2000] for line in filled[2 * len(filled) // 3 :][-10:])
    sniffer, rows = csv.Sniffer(), {}
    sniffer.preferred = list(_SEPARATORS)
    try:
        separator = sniffer.sniff(sample, _SEPARATORS).delimiter
    except csv.Error:  # One column, or rows of several lengths.
        separator = next((each for each in _SEPARATORS if each in sample), ",")
    if separator == " ":  # MATLAB shows 1+2i as 1 + 2i.
        lines = [re.sub(r" +([+-]) +", r"\1", line).strip() for line in lines]
    elif filled and re.search(r"\d[+-]\d+,\d", filled[-1]) and number(filled[-1]) is not None:
        separator = ";"  # One column, with decimal commas.
    reader = csv.reader(map("{}\n".format, lines), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if any(cell.count("\n") > 20 or cell.endswith("\n") for cell in row):
                raise csv.Error("a quotation mark is never closed")
            if filled_cells := [place for place, cell in enumerate(row) if cell.strip()]:
                rows[reader.line_num] = [cell.strip() for cell in row[: filled_cells[-1] + 1]]
    except csv.Error as error:
        raise InvalidArgumentError(f"after line {max(rows, default=0)}: {error}") from error
    return rows


def _first_row(rows: list[list[str]]) -> int:
    """Before it are words, titles with a number in them, and columns that are counted off."""
    is_counted = False
    for first, row in enumerate(rows):
        numbers = [cell for cell in row if number(cell) is not None and cell[0] not in "Ii"]
        if not numbers and re.fullmatch(r"[-+()\d.,e ]{2,99}[ij]\)?", "".join(row)):
            return first  # A damaged number is no title.
        is_labelled = number(row[0]) is None
        if not numbers or (is_labelled and len(row) < len(rows[-1]) and _are_real(numbers)):
            continue
        counts = row[is_labelled:]
        is_corner = is_labelled and not re.search(r"\d", row[0])
        if is_counted or not (counts_off(counts) and (len(counts) > 1 or is_corner)):
            return first
        if all(re.fullmatch(r"-?\d+", cell) for below in rows[first + 1 :] for cell in below[1:]):
            return first
        is_counted = True
    raise InvalidArgumentError("it holds no rows of numbers")


def _are_real(numbers: list[str]) -> bool:
    return not re.search("[ij]", "".join(numbers), re.I)


def _names(header: list[list[str]], width: int, is_name: Callable[[str], object]) -> list[str]:
    """A header may take several lines: users above their parts, or names above their units."""
    known = {n: sum(bool(is_name(cell)) for cell in row) for n, row in enumerate(header)}
    wide = [n for n, row in enumerate(header) if len(row) >= width - 1 and len(row) > (width > 1)]
    if not wide:
        return []
    best = max(wide, key=known.__getitem__) if any(known.values()) else wide[-1]
    names = header[best]
    for below in header[best + 1 :]:
        said = [cell if _UNIT.search(cell) or is_name(cell) else "" for cell in below]
        names = [" ".join(both).strip() for both in zip_longest(names, said, fillvalue="")]
    if best and len(set(names)) < len(names) and len(above := header[best - 1]) > 1:
        spans: Iterable[str] = accumulate(
            above + [""] * len(names), lambda left, cell: cell or left
        )
        names = [" ".join(both).strip() for both in zip(spans, names, strict=False)]
    return names
