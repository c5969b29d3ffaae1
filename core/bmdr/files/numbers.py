"""The real or complex number in a table's cell."""

import re
from collections.abc import Iterable

from bmdr.errors import InvalidArgumentError, quoted

_LONGEST = 120
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_THOUSAND = r"(?<=\d)[{} '\u2019\ufffd_](?=\d{{3}}(?!\d))"
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u200b": None, ",": ".", "*": None})


def number(cell: str, thousands: str = ".,") -> complex | None:
    """Such as 1.5, 1,5 or 1-2e-3i. ``thousands`` are the marks that are not decimal."""
    if thousands != "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if len(cell) > _LONGEST or not re.search(r"\d|nan|inf|^[+-]\s*[ij]$", cell, re.I):
        return None
    text = re.sub(_THOUSAND.format(thousands), "", cell.lower().strip("'\"= ")).translate(_SIGNS)
    text = re.sub(r"(^|[+-]) ?[ij]([\d.].*)", r"\1\2j", text)
    text = re.sub(r" *([+-]) *", r"\1", re.sub(r" ?i(\)?)$", r"j\1", text)).replace("+-", "-")
    if "_" in text or ("(" in text and "j" not in text):  # Accountants bracket negative numbers.
        return None
    try:
        return complex(text)
    except ValueError:
        return None


def thousands_mark(columns: Iterable[Iterable[str]]) -> str:
    """1,234 is over a thousand where decimals have points, or in a column with the like of 567."""
    decimals, among_hundreds, among_decimals = dict[str, str](), "", dict[str, str]()
    for column in columns:
        own, either, has_hundreds = dict[str, str](), dict[str, str](), False
        for cell in (cell for cell in column if number(cell) is not None):
            for digits in re.findall(r"[\d.,]+[eE]?", cell):
                has_hundreds |= len(digits) == 3 and digits.isdigit()
                if grouped := _GROUPED.fullmatch(digits):
                    either[grouped[1]] = cell
                elif marks := re.findall("[.,]", digits):
                    own[marks[-1]] = cell
                    has_hundreds |= len(re.split("[.,]", digits)[0]) >= 3 or len(marks) > 1
        decimals |= own
        among_hundreds += "".join(either) * has_hundreds
        among_decimals |= either if own and not has_hundreds else {}  # There it is a slip.
    if len(mixed := among_decimals | decimals) > 1:
        shown = " and ".join(map(quoted, mixed.values()))
        raise InvalidArgumentError(f"it mixes decimal points and commas ({shown}); use one")
    return ",."["," in decimals] if decimals else among_hundreds[:1]
