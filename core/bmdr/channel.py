"""Turns a caller's channel arguments into checked arrays of one layout.

Only shapes and types are checked here, with NumPy alone, so that clients can share the code.
The values of each resource element (RE) are checked as the kernels read them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.errors import InvalidArgumentError, quoted

MAX_STREAMS = 16
MAX_ANTENNAS = 256


@dataclass(frozen=True, eq=False)
class Channel:
    """A composite channel and its noise. The arrays may be the caller's: never write to them."""

    h: NDArray[np.complex64]
    """[REs, rx, streams], row-major."""
    re_shape: tuple[int, ...]
    """The caller's leading axes."""
    streams: tuple[int, ...]
    """Streams of each user, in column order."""
    power: NDArray[np.float64] | None
    """[users], linear, on top of ``h``."""
    noise_var: NDArray[np.float64] | None
    """[1] or [REs]."""
    covariance: NDArray[np.complexfloating[Any, Any]] | None
    """[1 or REs, rx, rx], complex64 or complex128."""
    error_covariance: NDArray[np.complexfloating[Any, Any]] | None
    """[1 or REs, rx, rx], complex64 or complex128."""

    def per_stream(self, values: Sequence[int]) -> tuple[int, ...]:
        """Repeat each user's value for each of its streams."""
        return tuple(v for v, count in zip(values, self.streams, strict=True) for _ in range(count))

    def stream_power(self) -> NDArray[np.float64]:
        """[streams]: each user's power, split equally over its streams."""
        if self.power is None:
            return np.ones(self.h.shape[2])
        return np.repeat(self.power / self.streams, self.streams)

    def locate(self, re: int, *rest: int) -> str:
        """The caller's index of a flat RE, such as ``[3, 7]``."""
        return str([*map(int, np.unravel_index(re, self.re_shape)), *map(int, rest)])


def parse_channel(
    h: ArrayLike,
    *,
    streams: ArrayLike | None = None,
    power: ArrayLike | None = None,
    noise_var: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    one_group: bool = True,
) -> Channel:
    """Check the arguments that describe a channel; see :meth:`bmdr.Predictor.predict`.

    With ``one_group=False`` the columns are candidates that do not all transmit at once, so they
    may outnumber the antennas.
    """
    array = as_numbers("h", h)
    _check_shape(array.shape, one_group)
    re_shape, (rx, columns) = array.shape[:-2], array.shape[-2:]
    if noise_var is not None and covariance is not None:
        raise InvalidArgumentError(
            "noise_var and covariance: give one of them; covariance is interference plus noise"
        )
    user_streams = parse_streams(streams, columns)
    user_power = None if power is None else _parse_power(power, len(user_streams))
    single, scale = _to_single_precision(array)
    if scale != 1:
        user_power = (np.array(user_streams) if user_power is None else user_power) * scale**2
    return Channel(
        single.reshape(-1, rx, columns),
        re_shape,
        user_streams,
        user_power,
        None if noise_var is None else _parse_noise_var(noise_var, re_shape),
        _parse_covariance("covariance", covariance, re_shape, rx),
        _parse_covariance("error_covariance", error_covariance, re_shape, rx),
    )


def as_numbers(name: str, value: Any) -> NDArray[Any]:
    """View a list, tensor or array as a numeric NumPy array."""
    if type(value) is not np.ndarray:
        if np.ma.is_masked(value):  # type: ignore[no-untyped-call, unused-ignore]
            raise InvalidArgumentError(f"{name}: has masked entries; fill or remove them")
        try:
            if hasattr(value, "resolve_conj"):  # A torch tensor, on any device and in any graph.
                value = value.numpy(force=True)
            value = np.asarray(value)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InvalidArgumentError(f"{name}: not a rectangular array of numbers") from error
    array: NDArray[Any] = value
    if array.dtype.kind not in "iufc":
        raise InvalidArgumentError(f"{name}: expected numbers, got values of type {array.dtype}")
    return array


def parse_streams(streams: ArrayLike | None, columns: int) -> tuple[int, ...]:
    """Streams of each user: one each by default, and one number stands for every user."""
    if streams is None:
        return (1,) * columns
    array = as_numbers("streams", streams)
    counts = array.ravel().tolist()
    if array.ndim > 1 or not all(isinstance(c, Real) and float(c).is_integer() for c in counts):
        raise InvalidArgumentError(
            f"streams: expected a whole number for each user, got {quoted(streams)}"
        )
    for user, count in enumerate(counts):
        if count < 1:
            raise InvalidArgumentError(
                f"streams: user {user} has {count:g} streams; leave that user out, or keep its "
                "column and give it power 0"
            )
    if array.ndim == 0:
        counts *= max(1, columns // int(counts[0]))
    if sum(counts) != columns:
        raise InvalidArgumentError(
            f"streams: {quoted(counts)} adds up to {sum(counts):g}, but h has {columns} columns"
        )
    return tuple(int(c) for c in counts)


def _check_shape(shape: tuple[int, ...], one_group: bool) -> None:
    if len(shape) < 2:
        problem = "needs at least two axes (for one user, add an axis: h[:, None])"
    elif shape[-1] == 0:
        problem = "has no streams"
    elif shape[-2] == 0:
        problem = "has no receive antennas"
    elif 0 in shape:
        problem = "has no resource elements (REs)"
    elif one_group and shape[-1] > shape[-2]:
        problem = f"has more streams ({shape[-1]}) than receive antennas ({shape[-2]})"
    elif one_group and shape[-1] > MAX_STREAMS:
        problem = f"has {shape[-1]} streams, and the limit is {MAX_STREAMS}"
    elif shape[-2] > MAX_ANTENNAS:
        problem = f"has {shape[-2]} receive antennas, and the limit is {MAX_ANTENNAS}"
    else:
        return
    raise InvalidArgumentError(f"h: shape {shape} {problem}; the axes are [..., rx, streams]")


def _to_single_precision(h: NDArray[Any]) -> tuple[NDArray[np.complex64], float]:
    """``h`` as complex64, and a factor taken out of it if it would not fit that range."""
    if h.dtype == np.complex64:
        return np.require(h, requirements="CA"), 1.0
    with np.errstate(over="raise", under="raise"):
        try:
            return h.astype(np.complex64, order="C"), 1.0
        except FloatingPointError:
            pass
    with np.errstate(all="ignore"):
        peak = float(np.abs(h).max(where=np.isfinite(h), initial=0))
        if not 1e-150 < peak < 1e150:
            raise InvalidArgumentError(
                f"h: its largest magnitude, {peak:.3g}, is outside 1e-150 to 1e150; scale the "
                "channel and the noise together"
            )
        scale = 2.0 ** round(math.log2(peak))
        return (h / scale).astype(np.complex64, order="C"), scale


def _as_reals(name: str, value: ArrayLike) -> NDArray[np.float64]:
    array = as_numbers(name, value)
    if array.dtype.kind == "c":
        if array.imag.any():
            raise InvalidArgumentError(f"{name}: must be real, got complex values")
        array = array.real
    return array.astype(np.float64)


def _parse_power(power: ArrayLike, users: int) -> NDArray[np.float64]:
    array = _as_reals("power", power)
    if array.ndim > 1 or array.size not in (1, users):
        raise InvalidArgumentError(
            f"power: shape {array.shape} for {users} users; give one for each user or one for all"
        )
    array = np.full(users, array)
    for user, value in enumerate(array.tolist()):
        if not 0 <= value < math.inf:
            raise InvalidArgumentError(
                f"power: {value:g} for user {user}; it is linear, not dB, and must be finite "
                "and not negative"
            )
    return array


def _parse_noise_var(noise_var: ArrayLike, re_shape: tuple[int, ...]) -> NDArray[np.float64]:
    array = _as_reals("noise_var", noise_var)
    if array.size == 1:
        value = array.item()
        if not 0 < value < math.inf:
            raise InvalidArgumentError(
                f"noise_var: must be positive and finite (linear, not dB), got {value:g}"
            )
        return array.reshape(1)
    return _spread_over_res("noise_var", array, re_shape, ())


def _parse_covariance(
    name: str, value: ArrayLike | None, re_shape: tuple[int, ...], rx: int
) -> NDArray[Any] | None:
    if value is None:
        return None
    array = as_numbers(name, value)
    if array.shape[-2:] != (rx, rx):
        raise InvalidArgumentError(
            f"{name}: shape {array.shape} must end in [rx, rx] = {[rx, rx]} to match h"
        )
    dtype = np.complex64 if array.dtype in (np.complex64, np.float32) else np.complex128
    array = np.require(array, dtype, "CA")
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
