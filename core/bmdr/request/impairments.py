"""Checks what a request says of its subcarriers, and of what spoils a transmission."""

from typing import Any

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.scalars import is_real
from bmdr.request.users import for_each_user

DEFAULT_SPACING_KHZ = 30
_SPACINGS_KHZ = (15, 30, 60, 120, 480, 960)
_MOST_EVM = 0.5


def parse_spacing(value: Any) -> int:
    if value is None:
        return DEFAULT_SPACING_KHZ
    number = value.item() if getattr(value, "ndim", None) == 0 else value
    if not (type(number) in (int, float) and number in _SPACINGS_KHZ):
        raise InvalidArgumentError(
            f"spacing_khz: expected one of {', '.join(map(str, _SPACINGS_KHZ))}, "
            f"got {quoted(value)}"
        )
    return int(number)


def parse_evm(value: Any, users: int) -> list[float] | None:
    expected = f"a fraction from 0 to {_MOST_EVM}, such as 0.035 for 3.5%"
    return _for_each("evm", value, users, _MOST_EVM, expected)


def parse_doppler(value: Any, users: int, spacing_khz: int) -> list[float] | None:
    most = 200 * spacing_khz
    return _for_each("doppler_hz", value, users, most, f"0 to {most}, a fifth of the spacing")


def _for_each(name: str, value: Any, users: int, most: float, expected: str) -> list[float] | None:
    values = [] if value is None else for_each_user(name, value, users)
    for each in values:
        if not (is_real(each) and 0 <= each <= most):
            raise InvalidArgumentError(f"{name}: expected {expected}; got {quoted(each)}")
    return [float(each) for each in values] or None
