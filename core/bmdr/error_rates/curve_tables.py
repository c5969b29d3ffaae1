"""The rows of a text table of error rates, by the names that bmdr has for its columns."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files import csv_cells, csv_numbers

MAX_ROWS = 50_000
NEEDED = (("mcs",), ("prbs", "tb_size", "tb_bytes"), ("snr_db", "ebn0_db"), ("bler", "errors"))
"""One of each."""
OPTIONAL = ("table", "symbols", "overhead", "streams", "blocks", "modulation", "code_rate")
COLUMNS = (*(name for names in NEEDED for name in names), *OPTIONAL)
_SPELLINGS = {
    "mcs": "mcs_?(index|idx)|i_?mcs",
    "table": "mcs_?table",
    "prbs": "((n|num)_?)?p?rbs?",
    "tb_size": "tbs(_?bits)?|tb_?size(_?bits)?",
    "tb_bytes": "(tbs?|tb_?size)_?(in_)?bytes",
    "modulation": "q_?m|(qam_?)?mod(ulation)?(_?order)?",
    "code_rate": "(target_?)?cod(e|ing)_?rate(_?x?_?10240?)?",
    "streams": "((n|num)_?)?layers",
    "snr_db": "(si?nr|es_?n[0o])(_?db)?",
    "ebn0_db": "eb_?n[0o](_?db)?",
    "bler": "(tb_?)?bler(_?(pct|percent))?",
    "errors": "((n|num)_?)?((block|tb)_?)?(errors|errs?0?)|failed|failures",
    "blocks": "((n|num)_?)?(blocks|trials0?)|sent",
}
_COUNTS = ("errors", "blocks", "tb_size", "tb_bytes")
_PERCENT = re.compile("%|pct|percent", re.I)


def table_rows(path: Path) -> Iterator[tuple[str, dict[str, float | str]]]:
    """Each with its place. A cell that holds no number stays text, and an empty one is left out."""
    try:
        lines = list(islice(csv_cells.read_lines(path), 2 * MAX_ROWS))
    except InvalidArgumentError as error:
        message = str(error) if str(error).startswith("line") else "it is no text table (CSV)"
        raise InvalidArgumentError(message) from None
    delimiter, header = _header(lines)
    names = list(map(_name, header.cells))
    rows = [
        csv_cells.split(number, line, delimiter)
        for number, line in lines
        if number > header.line and not csv_cells.is_comment(line)
    ]
    rows = [row for row in rows if list(map(_name, row.cells)) != names]  # Files were joined.
    units = dict(zip(names, header.cells, strict=True))
    if rows and not rows[0].numbers:
        below = rows[0].cells
        units |= {n: f"{units[n]} {unit}" for n, unit in zip(names, below, strict=False)}
        rows = [row for row in rows if row.cells != below]
    if linear := [n for n in NEEDED[2] if re.search(r"(?i)\blin", units.get(n, ""))]:
        raise InvalidArgumentError(f"column {quoted(units[linear[0]])} is linear; give it in dB")
    for row in rows:
        if len(row.cells) > len(names):
            raise InvalidArgumentError(
                f"line {row.line} has {len(row.cells)} cells, but there are {len(names)} columns"
            )
    cells = [dict(zip(names, row.cells, strict=False)) for row in rows]
    in_percent = bool(_PERCENT.search(units.get("bler", "")))
    decimals = " ".join(own.get(n, "") for own in cells for n in (*NEEDED[2], "bler"))
    for row, own in zip(rows, cells, strict=True):
        values = {
            n: _value(cell, n == "bler" and in_percent) for n, cell in own.items() if n and cell
        }
        for name in _COUNTS:
            if csv_numbers.is_either(own.get(name, "")) and not csv_numbers.is_either(own["mcs"]):
                values[name] = _count(own[name], decimals, f"line {row.line}: {name}")
        yield f"line {row.line}", values


def _header(lines: list[tuple[int, str]]) -> tuple[str, csv_cells.Row]:
    """The table's delimiter, and the line that names its columns."""
    missing = list(NEEDED)
    for number, line in lines[:100]:
        for delimiter in "\t;|, ":
            row = csv_cells.split(number, line.lstrip("#% ") or line, delimiter)
            names = list(map(_name, row.cells))
            missing = min(missing, [n for n in NEEDED if not {*n} & {*names}], key=len)
            if not missing:
                if twice := [name for name in COLUMNS if names.count(name) > 1]:
                    raise InvalidArgumentError(f"line {number} has two columns for {twice[0]}")
                return delimiter, row
    raise InvalidArgumentError(
        f"no column for {', '.join(names[0] for names in missing)}; a header must name {needs()}"
    )


def needs() -> str:
    return ", ".join(" or ".join(names) for names in NEEDED)


def column_of(name: str) -> str:
    """The column that a name in lower case stands for, or else the name."""
    return next((own for own, spelt in _SPELLINGS.items() if re.fullmatch(spelt, name)), name)


def _name(cell: str) -> str:
    return column_of("_".join(re.findall(r"[^\W_]+", cell.lower())))


def _value(cell: str, in_percent: bool) -> float | str:
    value = csv_numbers.number(re.sub(r"(?i) ?(%|db)$", "", cell))
    if value is None or value.imag or not math.isfinite(value.real):
        return cell
    return value.real / 100 if in_percent or cell.endswith("%") else value.real


def _count(cell: str, decimals: str, where: str) -> float | str:
    """Such as 1.000, by the mark that the table's ``decimals`` have."""
    mark = "." if "." in cell else ","
    if mark in decimals:
        raise InvalidArgumentError(
            f"{where}: {quoted(cell)} may have thousands, but {mark!r} marks decimals elsewhere; "
            "write it with no separator"
        )
    return _value(csv_numbers.ungrouped(cell, mark), False)
