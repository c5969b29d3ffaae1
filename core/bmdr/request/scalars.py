"""Checks single values."""

import math
import os
from numbers import Real
from pathlib import Path
from typing import Any

from bmdr.errors import InvalidArgumentError, quoted

_MOST_DB = 100


def is_real(value: object) -> bool:
    """True and False are not: where a number is due, they are some other argument's value."""
    return type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))


def positive(name: str, value: Any, unit: str) -> float:
    if not (is_real(value) and 0 < value < math.inf):
        raise InvalidArgumentError(f"{name}: expected {unit} above 0, got {quoted(value)}")
    return float(value)


def decibels(name: str, value: Any) -> float:
    if not (is_real(value) and abs(value) <= _MOST_DB):
        raise InvalidArgumentError(f"{name}: expected dB within ±{_MOST_DB}, got {quoted(value)}")
    return float(value)


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InvalidArgumentError(f"{name}: expected a path, got {quoted(value)}")
    return Path(value)


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if type(value) is int and low <= value <= high:
        return value
    number = _plain(value)
    if not (type(number) in (int, float) and low <= number <= high and number == int(number)):
        raise InvalidArgumentError(
            f"{name}: expected a whole number from {low} to {high}, got {quoted(value)}"
        )
    return int(number)


def fraction(name: str, value: Any) -> float:
    """A number from 0 to 1; None is 0."""
    if value is None or (type(value) is float and 0 <= value <= 1):
        return value or 0.0
    number = _plain(value)
    if not (type(number) in (int, float) and 0 <= number <= 1):
        raise InvalidArgumentError(
            f"{name}: expected one number from 0 to 1 (linear, not dB), got {quoted(value)}"
        )
    return float(number)


def switch(name: str, value: Any) -> bool:
    """True or False. Text is refused, since "no" would count as true."""
    if value is None or value is False:
        return False
    plain = _plain(value)
    if not (isinstance(plain, int | float) and plain in (0, 1)):
        raise InvalidArgumentError(f"{name}: expected True or False, got {quoted(value)}")
    return bool(plain)


def one_of(name: str, value: Any, choices: tuple[int, ...], default: int) -> int:
    if value is None:
        return default
    if not (is_real(number := _plain(value)) and number in choices):
        listed = f"{', '.join(map(str, choices[:-1]))} or {choices[-1]}"
        raise InvalidArgumentError(f"{name}: expected one of {listed}, got {quoted(value)}")
    return int(number)


def _plain(value: Any) -> Any:
    """Python's own number for one of NumPy's, or for an array with no axes."""
    return value.item() if getattr(value, "ndim", None) == 0 else value
