"""The lines of a text table, its delimiter, and its cells."""

import csv
import re
import unicodedata
from collections.abc import Generator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from bmdr.errors import InvalidArgumentError
from bmdr.files import csv_numbers
from bmdr.text import encoding_of

_MAX_LINE = 2**21
_MAX_LINES_IN_A_CELL = 20
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]{3,9}[!?]|#{3}(?=[,;\t])")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_DATE = r"\d{1,4}(?:([-/.])\d\d?\1|[- ][^\W\d_]{3,9}\.?[- ])\d|\d\d?:\d\d"
_TEXT = re.compile(rf"[\s\"'(\[<#]*(?:[^\W\d_]|\ufffd)|{_DATE}")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) ?"(?:[^"]|"")*+$')
_MISSING = re.compile(r"n/?a|n\.a\.|null|none|missing|<na>", re.I)
# A byte of a legacy code page is part of some word, but these mean the same in most of them.
_LEGACY_SIGN = re.compile(r"(?<![\udc80-\udcff])[\udc96\udca0\udcb0](?![\udc80-\udcffA-Za-z])")
_SIGNS = {0xDC96: "-", 0xDCA0: " ", 0xDCB0: "°"}
_PLAINER = {0x2212: "-", 0x2013: "-", 0x200B: None, 0xFEFF: None}
_PLAINER |= dict.fromkeys(range(0xDC80, 0xDD00), "\ufffd")


class Row(NamedTuple):
    line: int
    cells: list[str]
    values: list[complex | None]
    width: int
    """Cells before the empty ones at the end were dropped."""

    @property
    def numbers(self) -> list[str]:
        """The cells that hold one."""
        return [cell for cell, own in zip(self.cells, self.values, strict=True) if own is not None]


def read_lines(path: Path) -> Generator[tuple[int, str]]:
    """Each line that is not blank, with its number. A quoted cell may run over several."""
    with closing(_clean_lines(path)) as lines:
        for number, line in lines:
            whole = line
            if line.count('"') % 2 and _OPEN_QUOTE.search(line) and not is_comment(line):
                for _, more in islice(lines, _MAX_LINES_IN_A_CELL):
                    whole += " " + more
                    if more.count('"') % 2:
                        break
                else:
                    raise InvalidArgumentError(f"line {number}: a quotation mark is never closed")
            if whole.strip(' \t,;|"'):
                yield number, whole


def _clean_lines(path: Path) -> Generator[tuple[int, str]]:
    with path.open("rb") as start:
        encoding = encoding_of(start.read(400))
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    with path.open(encoding=encoding, errors=errors) as file:
        for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE), ""), start=1):
            endless = len(line) == _MAX_LINE
            line = line.rstrip("\x1a\0").rstrip("\n")
            if endless or _CONTROL.search(line):
                raise InvalidArgumentError(
                    "it is no .npy, .npz, MATLAB (v5 to v7.3), HDF5, NetCDF, FAPI or CSV file; if "
                    "it is raw complex64 or 16-bit I/Q samples, give their --shape"
                )
            if not line.isascii():
                line = _LEGACY_SIGN.sub(lambda sign: _SIGNS[ord(sign[0])], line)
                line = unicodedata.normalize("NFKC", line).translate(_PLAINER)
            if found := _SPREADSHEET_ERROR.search(line):  # Or it would pass for a comment.
                raise InvalidArgumentError(f"line {number}: {found[0]} is a spreadsheet's error")
            yield number, line


def is_comment(line: str) -> bool:
    return line.lstrip()[:4].lower().startswith(("#", "%", "sep=", "```"))


def is_text(cell: str) -> bool:
    """Words, a date or a time, as opposed to a number that is damaged or missing."""
    return bool(_TEXT.match(cell)) and not _MISSING.fullmatch(cell)


def is_date(cell: str) -> bool:
    return bool(re.match(_DATE, cell))


def is_whole(cell: str) -> bool:
    return cell.lstrip("-").isdigit()


def is_complex(cell: str) -> bool:
    """Of a cell that holds a number."""
    return bool(re.search("[ij](?!nf)", cell, re.I))


def counts_off(cells: list[str]) -> bool:
    return len(cells) > 1 and any(
        cells == [str(i + start) for i in range(len(cells))] for start in (0, 1)
    )


def find_delimiter(sample: list[str]) -> str:
    """The one under which the sample's cells are most often whole numbers or whole words."""

    def score(delimiter: str) -> tuple[int, int, int]:
        clean = numeric = digits = 0
        for line in sample:
            row = split(0, line[:2000], delimiter)
            cells = list(zip(row.cells, row.values, strict=True))
            if numbers := "".join(cell for cell, value in cells if value is not None):
                clean += all(value is not None or is_text(cell) for cell, value in cells[1:])
                numeric += 1
                digits += sum(map(str.isdigit, numbers))
        return clean, numeric, digits * (delimiter != "\0")  # Or 1,5 would be one number.

    present = [d for d in "\t;|, " if any(d in line.strip() for line in sample)]
    return max([*present, "\0"], key=score)


def split(number: int, line: str, delimiter: str, thousands: str = "") -> Row:
    if delimiter == " ":
        cells = re.sub(r" ([+-]) ", r"\1", " ".join(line.split())).split()
    else:
        try:
            cells = [
                c.strip()
                for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            ]
        except csv.Error as error:
            raise InvalidArgumentError(f"line {number}: {error}") from error
    width = len(cells)
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return Row(number, cells, [csv_numbers.number(cell, thousands) for cell in cells], width)
