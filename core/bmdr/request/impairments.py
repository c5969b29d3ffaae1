"""Checks what a request says of its subcarriers, and of what spoils a transmission."""

from typing import Any

from bmdr.request.scalars import one_of
from bmdr.request.users import amounts

DEFAULT_SPACING_KHZ = 30
_SPACINGS_KHZ = (15, 30, 60, 120, 480, 960)
_MOST_EVM = 0.5


def parse_spacing(value: Any) -> int:
    return one_of("spacing_khz", value, _SPACINGS_KHZ, DEFAULT_SPACING_KHZ)


def parse_evm(value: Any, users: int) -> list[float] | None:
    expected = f"a fraction from 0 to {_MOST_EVM}, such as 0.035 for 3.5%"
    return amounts("evm", value, users, _MOST_EVM, expected)


def parse_doppler(value: Any, users: int, spacing_khz: int) -> list[float] | None:
    most = 200 * spacing_khz
    return amounts("doppler_hz", value, users, most, f"0 to {most}, a fifth of the spacing")
