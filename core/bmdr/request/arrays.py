"""Reads whatever array-like a caller has, without changing it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.errors import InvalidArgumentError

MAX_VALUES = 2**31
_MOST_LISTED, _MOST_AXES = 2**26, 32


def as_numbers(name: str, value: Any, most: int = MAX_VALUES) -> NDArray[Any]:
    """View a list, tensor or array of so many values at ``most`` as a numeric NumPy array."""
    if type(value) is not np.ndarray:
        check_count(name, value, min(most, _MOST_LISTED))
        if np.ma.is_masked(value):  # type: ignore[no-untyped-call, unused-ignore]
            raise InvalidArgumentError(f"{name}: has masked entries; fill or remove them")
        try:
            if hasattr(value, "resolve_conj"):  # A torch tensor, on any device and in any graph.
                value = value.numpy(force=True)
            value = np.asarray(value)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InvalidArgumentError(f"{name}: not a rectangular array of numbers") from error
    array: NDArray[Any] = value
    if array.size > most:
        raise InvalidArgumentError(f"{name}: has more than {most} values, which is the limit")
    if array.dtype.kind not in "iufc":
        raise InvalidArgumentError(f"{name}: expected numbers, got values of type {array.dtype}")
    return array


def check_count(name: str, value: Any, most: int) -> None:
    """Of nested lists and ranges, before they are read."""
    count = 1
    for _ in range(_MOST_AXES):
        if not (isinstance(value, list | tuple | range) and value):
            return
        count *= len(value[: most + 1] if isinstance(value, range) else value)
        if count > most:
            raise InvalidArgumentError(f"{name}: has more than {most} values, which is the limit")
        value = value[0]


def row_major(array: NDArray[Any]) -> NDArray[Any]:
    """The array itself if kernels can read it, else a copy."""
    flags = array.flags
    return array if flags.c_contiguous and flags.aligned else array.copy()


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Numba compiles apart for writable and read-only arrays, so kernels get only the latter."""
    array = array.view()
    array.setflags(write=False)
    return array


def as_reals(name: str, value: ArrayLike, most: int) -> NDArray[np.float64]:
    array = as_numbers(name, value, most)
    if array.dtype.kind == "c":
        if array.imag.any():
            raise InvalidArgumentError(f"{name}: must be real, got complex values")
        array = array.real
    return array.astype(np.float64)


def from_decibels(name: str, value: ArrayLike, most: int) -> NDArray[np.float64]:
    """Linear values. A NaN passes, for the check that knows its place."""
    decibels = as_reals(name, value, most)
    if (np.abs(decibels) > 3000).any():
        raise InvalidArgumentError(f"{name}: must be within ±3000 dB")
    return np.asarray(10 ** (decibels / 10))
