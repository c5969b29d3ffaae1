"""Headerless dumps of complex64 or 16-bit I/Q samples, little-endian and in row-major order."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.variable import Index, Variable, format_shape, mapped
from bmdr.request.scalars import whole_number

_FLOATS, _INTEGERS = "complex64", "16-bit I/Q"
_TYPES = {_FLOATS: np.dtype("<c8"), _INTEGERS: np.dtype([("i", "<i2"), ("q", "<i2")])}
_SUFFIXES = {
    **dict.fromkeys((".cf32", ".fc32", ".c64", ".cfile"), _FLOATS),
    **dict.fromkeys((".sc16", ".cs16", ".ci16", ".iq16"), _INTEGERS),
}
_BLOCK = 2**16


def parse_shape(shape: str | Sequence[int]) -> tuple[int, ...]:
    try:
        sizes = list(
            map(int, shape.lower().replace("x", " ").replace(",", " ").split())
            if isinstance(shape, str)
            else islice(shape, 33)
        )
    except (ValueError, TypeError):
        sizes = []
    checked = tuple(whole_number("--shape", size, -1, 2**40) for size in sizes)
    if not 0 < len(checked) <= 32 or 0 in checked or checked.count(-1) > 1:
        raise InvalidArgumentError(
            f"--shape: expected sizes such as 6,8,4, of which one may be -1, got {quoted(shape)}"
        )
    return checked


def read_raw(path: Path, stack: ExitStack, shape: tuple[int, ...]) -> list[Variable]:
    """The length alone cannot tell the type: a shape twice too large would pass for 16 bits."""
    file, size = stack.enter_context(path.open("rb")), path.stat().st_size
    count = abs(math.prod(shape))
    kind = _SUFFIXES.get(path.suffix.lower()) or _kind_by_content(file)
    if kind is None:
        kind = _INTEGERS if size == count * _TYPES[_INTEGERS].itemsize else _FLOATS
    dtype = _TYPES[kind]
    repeats, rest = divmod(size, count * dtype.itemsize)
    named = path.suffix.lower() in _SUFFIXES
    if rest or (repeats != 1 and -1 not in shape):
        raise InvalidArgumentError(
            f"--shape: {format_shape(shape)} is {'a multiple of ' * (-1 in shape)}{count} complex "
            f"samples, but its {size} bytes hold {size / dtype.itemsize:.12g} of {kind}"
            + ", as its values suggest; to state the type, name it .cf32 or .sc16"
            * (not named)
        )
    warnings = (
        "assumed_type: its values are not complex64, so they were taken for 16-bit I/Q, which a "
        "shape with -1 cannot confirm. Give every size, or name the file .sc16",
    ) * (kind == _INTEGERS and -1 in shape and not named)
    shape = tuple(repeats if length == -1 else length for length in shape)

    def read(index: Index) -> NDArray[Any]:
        return np.array(np.ndarray(shape, dtype, mapped(file))[index])

    note = f"raw {kind}" + ", so give the noise in the same units" * (kind == _INTEGERS)
    return [Variable("samples", shape, dtype, read, note=note, warnings=warnings)]


def _kind_by_content(file: IO[bytes]) -> str | None:
    """Read as floats, pairs of integers scatter over 70 decades. None if all are zero."""
    while block := file.read(_BLOCK):
        bits = np.frombuffer(block, "<u4", len(block) // 4) & 0x7FFFFFFF
        sizes = bits[~np.isin(bits, [0, 0x7F800000, 0x7FC00000])].view("<f4")
        if sizes.size:
            with np.errstate(invalid="ignore"):
                moderate = np.mean((sizes > 1e-20) & (sizes < 1e12))
            return _FLOATS if moderate > 0.9 else _INTEGERS
    return None
