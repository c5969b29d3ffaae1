"""The rows of a text table of error rates, by the names that bmdr has for its columns."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.numbers import number
from bmdr.files.table import Column, read_table

MAX_ROWS, _MAX_GIB = 50_000, 0.25
NEEDED = (("mcs",), ("prbs", "tb_size", "tb_bytes"), ("snr_db", "ebn0_db"), ("bler", "errors"))
"""One of each."""
NEEDS = ", ".join(" or ".join(names) for names in NEEDED)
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
    lines, columns = read_table(path, lambda name: _name(name) in COLUMNS, _MAX_GIB)
    names = [_name(column.name) for column in columns]
    if missing := [either[0] for either in NEEDED if not {*either} & {*names}]:
        raise InvalidArgumentError(
            f"no column for {', '.join(missing)}; a header must name {NEEDS}"
        )
    if twice := [name for name in COLUMNS if names.count(name) > 1]:
        raise InvalidArgumentError(f"it has two columns for {twice[0]}")
    named = {name: column for name, column in zip(names, columns, strict=True) if name}
    for name in named.keys() & NEEDED[2]:
        if "lin" in named[name].name.lower():
            raise InvalidArgumentError(f"column {named[name]} is linear; give it in dB")
    for row, line in enumerate(lines):
        for name in named.keys() & _COUNTS:
            cell, value = named[name].cells[row], named[name].values[row]
            is_either = re.fullmatch(r"[1-9]\d*[.,]000", cell) and abs(value or 0) < 1000
            if is_either and named["mcs"].cells[row].isdigit():
                raise InvalidArgumentError(
                    f"line {line}: {name}: {quoted(cell)} may have thousands; write no separator"
                )
        yield f"line {line}", {n: _value(n, own, row) for n, own in named.items() if own.cells[row]}


@lru_cache(256)
def column_of(name: str) -> str:
    """The column that a name in lower case stands for, or else the name."""
    return next((own for own, spelt in _SPELLINGS.items() if re.fullmatch(spelt, name)), name)


def _name(header: str) -> str:
    """Without the unit that may follow it."""
    words = re.findall(r"[^\W_]+", header.lower())
    whole, bare = column_of("_".join(words)), column_of("_".join(words[:-1]))
    return bare if bare in NEEDED[2] and words[-1] in ("db", "lin", "linear") else whole


def _value(name: str, column: Column, row: int) -> float | str:
    cell, value = column.cells[row], column.values[row]
    value = number(re.sub(r"(?i) ?(%|db)$", "", cell), "") if value is None else value
    if value is None or value.imag or not math.isfinite(value.real):
        return cell
    is_percent = cell.endswith("%") or (name == "bler" and _PERCENT.search(column.name))
    return value.real / 100 if is_percent else value.real
