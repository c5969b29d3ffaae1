"""Checks the shapes of the arguments that describe noise."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.request.arrays import as_numbers, as_reals, from_decibels, row_major


def parse_noise(
    options: Mapping[str, Any], re_shape: tuple[int, ...], rx: int
) -> tuple[NDArray[np.float64] | None, NDArray[Any] | None, NDArray[Any] | None]:
    """The noise variance, covariance and error covariance, each for all REs or for each."""
    noise_var, decibels = options.get("noise_var"), options.get("noise_var_db")
    covariance, error = options.get("covariance"), options.get("error_covariance")
    if (noise_var is None) + (decibels is None) + (covariance is None) < 2:
        names = ("noise_var", "noise_var_db", "covariance")
        raise InvalidArgumentError(
            f"{' and '.join(n for n in names if options.get(n) is not None)}: give one of them; a "
            "covariance is interference plus noise"
        )
    if decibels is not None:
        noise_var = from_decibels("noise_var_db", decibels, _most(re_shape))
    return (
        None if noise_var is None else _parse_noise_var(noise_var, re_shape),
        None if covariance is None else _parse_covariance("covariance", covariance, re_shape, rx),
        None if error is None else _parse_covariance("error_covariance", error, re_shape, rx),
    )


def _most(re_shape: tuple[int, ...]) -> int:
    """With room for a mistake, so that its error can tell the shapes."""
    return math.prod(re_shape) + 2**12


def _parse_noise_var(noise_var: ArrayLike, re_shape: tuple[int, ...]) -> NDArray[np.float64]:
    array = as_reals("noise_var", noise_var, _most(re_shape))
    if array.size == 1:
        value = array.item()
        if not 0 < value < math.inf:
            raise InvalidArgumentError(
                f"noise_var: must be positive and finite, got {value:g} (noise_var_db takes dB)"
            )
        return array.reshape(1)
    return _spread_over_res("noise_var", array, re_shape, ())


def _parse_covariance(
    name: str, value: ArrayLike, re_shape: tuple[int, ...], rx: int
) -> NDArray[Any]:
    array = as_numbers(name, value, _most(re_shape) * rx * rx)
    if array.shape[-2:] != (rx, rx):
        raise InvalidArgumentError(
            f"{name}: shape {array.shape} must end in [rx, rx] = {[rx, rx]} to match h"
        )
    dtype = np.complex64 if array.dtype in (np.complex64, np.float32) else np.complex128
    array = row_major(array.astype(dtype, copy=False))
    if array.size == rx * rx:
        return array.reshape(1, rx, rx)
    return _spread_over_res(name, array, re_shape, (rx, rx))


def _spread_over_res(
    name: str, array: NDArray[Any], re_shape: tuple[int, ...], item: tuple[int, ...]
) -> NDArray[Any]:
    """One item for each RE, from a flat list of them or from h's own leading axes.

    Axes of length 1 are repeated. Fewer axes than h has are refused, since they could be
    meant for either end.
    """
    leading = array.shape[: array.ndim - len(item)]
    if leading != (math.prod(re_shape),):
        if len(leading) != len(re_shape) or any(
            size not in (1, wanted) for size, wanted in zip(leading, re_shape, strict=True)
        ):
            raise InvalidArgumentError(
                f"{name}: shape {array.shape} is neither one value for all REs nor "
                f"{(*re_shape, *item)}, one for each RE of h"
            )
        array = np.broadcast_to(array, (*re_shape, *item))
    return np.ascontiguousarray(array).reshape(-1, *item)
