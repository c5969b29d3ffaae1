"""The number in a cell of a text table, and how the table groups its thousands."""

import re
from collections.abc import Iterable

_MAX_CELL_LENGTH = 120
_REAL = r"(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|nan|inf)"
_PLAIN = re.compile(rf"[+-]?{_REAL}")
_NUMBER = re.compile(rf"[+-]?{_REAL}(?:[ij]|[+-]{_REAL}?[ij])?")
_UNIT_FIRST = re.compile(rf"(^|[+-])[ij]\*?({_REAL})$")
_DIGITS = re.compile(r"(?<![0-9.,])[0-9](?:[0-9.,]|[ '\u2019_](?=[0-9]{3}))*")
_GROUPED = re.compile(
    r"[1-9][0-9]{0,2}(?P<mark>[., '\u2019_])[0-9]{3}(?:\1[0-9]{3})*(?!\1)([.,][0-9]+)?"
)
_EITHER = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
"""1,234 is a little over one, or over a thousand."""


def number(cell: str, thousands: str = "") -> complex | None:
    """``thousands`` is the mark that separates those where the cell alone leaves it open."""
    if len(cell) > _MAX_CELL_LENGTH:
        return None
    if thousands != "." and _PLAIN.fullmatch(cell):
        return float(cell)
    text = ungrouped(re.sub(r" *([+*-]) *", r"\1", cell.lower().strip("'\"= ")), thousands)
    if re.search("[ij]", text):  # Python brackets complex numbers; accountants, negative ones.
        text = text.strip("() ")
    text = _UNIT_FIRST.sub(r"\1\2j", text.replace(",", ".").replace("+-", "-"))
    text = re.sub(r"[* ]([ij])$", r"\1", text)
    return complex(re.sub("i$", "j", text)) if _NUMBER.fullmatch(text) else None


def ungrouped(cell: str, thousands: str) -> str:
    def plain(digits: re.Match[str]) -> str:
        found, exponent = _GROUPED.fullmatch(digits[0]), cell.startswith(("e", "E"), digits.end())
        if not found or exponent or (_EITHER.fullmatch(digits[0]) and found["mark"] != thousands):
            return digits[0]
        return digits[0].replace(found["mark"], "")

    return _DIGITS.sub(plain, cell)


def is_either(cell: str) -> bool:
    """Whether the cell alone leaves open if it has decimals or thousands."""
    return any(map(_EITHER.fullmatch, _DIGITS.findall(cell)))


def thousands_mark(cells: Iterable[str], delimiter: str) -> str:
    """Of a table with these numbers: the point, the comma, or neither."""
    decimal, either, largest = set[str](), set[str](), 0.0
    for cell in cells:
        for digits in _DIGITS.findall(cell):
            if found := _EITHER.fullmatch(digits):
                either.add(found[1])
            elif marks := re.findall("[.,]", plain := ungrouped(digits, "")):
                decimal.add(marks[0])
            elif plain != digits:
                decimal.update({",": ".", ".": ","}.get(mark, "") for mark in digits)
            else:
                largest = max(largest, float(re.sub(r"\D", "", digits)[:9]))
        if {".", ","} <= decimal:
            return ""
    if marks := [mark for mark in ".," if mark in decimal]:
        return ",."[marks[0] == ","]
    # Integer I/Q: beside whole numbers of three digits, all others would not have three decimals.
    if len(either) == 1 and largest >= 100 and (either == {","} or delimiter == ";"):
        return either.pop()
    return ""
