"""An array in a file, known by its shape and type before any of it is read."""

import math
import mmap
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError, quoted

Index: TypeAlias = tuple[slice, ...]

DEFAULT_MAX_GIB = 4.0
PART_NAMES = [("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")]


@dataclass(frozen=True, slots=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    """As the program that saved it showed it."""
    dtype: np.dtype[Any]
    read: Callable[[Index], NDArray[Any]]
    matlab: bool = False
    """Whether MATLAB's or Octave's habits of layout apply."""
    note: str = ""
    """Anything assumed in reading it."""
    warnings: tuple[str, ...] = ()
    """Assumptions that may well be wrong. Each starts with its kind."""
    dims: tuple[str, ...] = ()
    """What the file calls each axis, if it says; "" for an axis that it leaves unnamed."""
    prbs: tuple[int, ...] = ()
    """The file's own numbers for its PRBs, rising, if it has them."""
    unit: str = ""
    stack: tuple[str, int] | None = None
    """In a cell or struct array: the name of all its like together, and how many there are."""
    stacked: bool = False
    """Whether its first axis counts the entries of a cell or struct array."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_matrix(self) -> bool:
        return sum(size > 1 for size in self.shape) > 1

    def __str__(self) -> str:
        return f"{quoted(self.name)} ({format_shape(self.shape)} {self.dtype.name})"


def format_shape(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape)) or "scalar"


def check_size(name: str, shape: tuple[int, ...], max_gib: float) -> None:
    gib = math.prod(shape) * 8 / 2**30 if len(shape) <= 32 else math.inf
    if gib > max_gib:
        raise InvalidArgumentError(
            f"{quoted(name)} declares a {format_shape(shape[:32])} array of {gib:.3g} GiB, over "
            f"the limit of {max_gib:g} GiB; if that is right, raise --max-gib"
        )


def mapped(file: IO[bytes]) -> mmap.mmap:
    """Map a file anew for each chunk, so that the pages read do not pile up in this process."""
    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def combine(real: NDArray[Any], imag: NDArray[Any]) -> NDArray[Any]:
    """Complex values from their parts; unlike ``real + 1j * imag``, an infinity stays put."""
    result = np.empty(real.shape, np.result_type(real.dtype, imag.dtype, np.complex64))
    result.real, result.imag = real, imag
    return result


def check_signed(dtype: np.dtype[Any]) -> None:
    if dtype.kind == "u":
        raise InvalidArgumentError(
            f"its I/Q samples are unsigned ({dtype.name}), so their zero is unknown; subtract the "
            "offset and save them as signed numbers"
        )


def numeric(variable: Variable) -> Variable | None:
    """The variable, with a real/imag compound read as complex; None if it holds no numbers."""
    dtype = variable.dtype
    if dtype.kind in "iufc":
        return variable
    fields = {name.lower(): name for name in dtype.names or ()}
    for pair in PART_NAMES:
        if set(pair) == set(fields) and all(dtype[name].kind in "if" for name in fields.values()):
            real, imag = (fields[name] for name in pair)
            break
    else:
        return None

    def read(index: Index) -> NDArray[Any]:
        values = variable.read(index)
        return combine(values[real], values[imag])

    kind = np.result_type(dtype[real], dtype[imag], np.complex64)
    return replace(variable, dtype=kind, read=read)
