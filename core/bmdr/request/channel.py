"""Turns a caller's channel arguments into checked arrays of one layout.

Only shapes and types are checked here, with NumPy alone, so that clients can share the code.
The values of each resource element (RE) are checked as the kernels read them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from itertools import accumulate
from numbers import Real
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.arrays import as_numbers, row_major
from bmdr.request.noise import parse_noise
from bmdr.request.power import parse_power, power_for_snr
from bmdr.request.scalars import fraction, switch

MAX_STREAMS = 16
MAX_ANTENNAS = 256
MAX_CANDIDATE_STREAMS = 256
_SINGLE = np.dtype(np.complex64)
_UNIT_POWER = np.ones(MAX_CANDIDATE_STREAMS)

Selection: TypeAlias = slice | NDArray[np.intp]
"""Some of a channel's REs."""
WHOLE = slice(0, None)


class Member(NamedTuple):
    """A user of a group."""

    user: int
    columns: tuple[int, ...]
    """The channel's, one for each layer."""
    shares: tuple[float, ...]
    """Of the user's power."""


class Distortion(NamedTuple):
    """The errors that grow with the users' power."""

    biases: tuple[NDArray[np.complex64] | None, ...]
    """[REs, rx, streams], or None: of the estimate of a stream that has its pilots alone, and of
    one that shares them."""
    terms: NDArray[np.float64]
    """[terms, streams], as in :mod:`bmdr.kernels.channel_state.terms`."""
    unnoticed: bool
    """Whether the receiver leaves them out of its noise variance."""

    def at(self, chosen: NDArray[np.intp]) -> "Distortion":
        biases = tuple([None if own is None else own.take(chosen, 0) for own in self.biases])
        return Distortion(biases, *self[1:])

    def among(self, columns: list[int]) -> "Distortion":
        biases = tuple([None if own is None else own.take(columns, 2) for own in self.biases])
        return Distortion(biases, self.terms.take(columns, 1), *self[2:])


class Doubt(NamedTuple):
    """What a typical channel leaves open."""

    h: NDArray[np.complex64]
    """[3 x REs, rx, streams]: itself, another like it, and the mean of all such."""
    origin: NDArray[np.intp]
    traits: NDArray[np.float64]
    """[streams, traits], for the model of uncertainty."""
    undetected: NDArray[np.bool_]
    """[streams]: those whose sounding is no more than noise. They may disturb, but get no rate."""

    def among(self, columns: list[int]) -> "Doubt":
        own = self.traits.take(columns, 0), self.undetected.take(columns)
        return Doubt(self.h.take(columns, 2), self.origin, *own)


@dataclass(eq=False, slots=True)
class Channel:
    """A composite channel and its noise. The arrays may be the caller's: never write to them."""

    h: NDArray[np.complex64]
    """[REs, rx, streams], row-major."""
    re_shape: tuple[int, ...]
    """The caller's leading axes."""
    streams: tuple[int, ...]
    """Streams of each user, in column order."""
    power: NDArray[np.float64] | None
    """[users] or [streams], linear, on top of ``h``."""
    noise_var: NDArray[np.float64] | None
    """[1] or [REs]."""
    covariance: NDArray[np.complexfloating[Any, Any]] | None
    """[1 or REs, rx, rx], complex64 or complex128."""
    error_covariance: NDArray[np.complexfloating[Any, Any]] | None
    """[1 or REs, rx, rx], complex64 or complex128."""
    dmrs_error: float
    skip_invalid: bool
    skip_empty: bool
    h_scale: float = 1.0
    """What the caller's ``h`` was divided by, to fit single precision. It is in ``power``."""
    origin: NDArray[np.intp] | None = None
    """[REs]: each one's place among the caller's, unless that is its own. Noise that is given for
    each RE stays in the caller's places."""
    doubt: Doubt | None = None
    distortion: Distortion | None = None

    def per_stream(self, values: Sequence[int]) -> tuple[int, ...]:
        """Repeat each user's value for each of its streams."""
        return tuple(v for v, count in zip(values, self.streams, strict=True) for _ in range(count))

    def by_user(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """Each user's part of the streams' values."""
        return np.split(values, list(accumulate(self.streams[:-1])))

    def user_power(self) -> list[float]:
        return list(self.streams) if self.power is None else self.power.tolist()

    def stream_power(self) -> NDArray[np.float64]:
        """[streams]: each user's power, split equally over its streams."""
        if self.power is None:
            return _UNIT_POWER[: self.h.shape[2]]
        if len(self.power) == self.h.shape[2]:
            return self.power
        return np.repeat(self.power / self.streams, self.streams)

    def varying_noise(self) -> list[NDArray[Any]]:
        """Those of its arrays of noise that are given for each RE."""
        noises = (self.noise_var, self.covariance, self.error_covariance)
        return [noise for noise in noises if noise is not None and len(noise) > 1]

    def part_of(self, noise: NDArray[Any], chosen: Selection = WHOLE) -> NDArray[Any]:
        """What one of its arrays of noise has for these REs."""
        if len(noise) == 1:
            return noise
        return noise[chosen if self.origin is None else self.origin[chosen]]

    def holding(self, h: NDArray[np.complex64]) -> "Channel":
        """A copy with other values of ``h``. ``dataclasses.replace`` takes eight times as long."""
        return Channel(h, *_ALL_BUT_H(self))

    def at(self, chosen: NDArray[np.intp], h: NDArray[np.complex64] | None = None) -> "Channel":
        """These REs; and perhaps with other values of ``h``."""
        channel = self.holding(self.h.take(chosen, 0) if h is None else h)
        channel.origin = chosen if self.origin is None else self.origin[chosen]
        channel.distortion = self.distortion and self.distortion.at(chosen)
        return channel

    def among(self, members: Sequence[Member]) -> "Channel":
        """With these as its users."""
        columns, power = [c for member in members for c in member.columns], self.user_power()
        channel = self.holding(self.h.take(columns, axis=2))
        channel.streams = tuple([len(member.columns) for member in members])
        channel.power = np.array([power[m.user] * share for m in members for share in m.shares])
        channel.doubt = self.doubt and self.doubt.among(columns)
        channel.distortion = self.distortion and self.distortion.among(columns)
        return channel

    def locate(self, re: int, *rest: int) -> str:
        """The caller's index of a flat RE, such as ``[3, 7]``."""
        re = re if self.origin is None else int(self.origin[re])
        return str([*map(int, np.unravel_index(re, self.re_shape)), *map(int, rest)])


_ALL_BUT_H = attrgetter(*(field.name for field in fields(Channel)[1:]))


@lru_cache(64)
def evenly_spaced(count: int, length: int) -> NDArray[np.intp]:
    """The middles of ``count`` equal parts of ``range(length)``."""
    return (2 * np.arange(count) + 1) * length // (2 * count)


@lru_cache(64)
def scattered(count: int, length: int) -> NDArray[np.intp]:
    """Places in ``range(length)``. Golden-ratio steps keep them off any period of the grid."""
    return (np.arange(count) * 0.6180339887 % 1 * length).astype(np.intp)


def parse_channel(
    h: ArrayLike, options: Mapping[str, Any] | None = None, one_group: bool = True
) -> Channel:
    """Check the arguments that describe a channel.

    With ``one_group=False`` the columns are candidates that do not all transmit at once, so they
    may outnumber the antennas.
    """
    options = options or {}
    array = as_numbers("h", h)
    _check_shape(shape := array.shape, one_group)
    re_shape, rx, columns = shape[:-2], shape[-2], shape[-1]
    streams = parse_streams(options.get("streams"), columns)
    noise_var, covariance, error_covariance = parse_noise(options, re_shape, rx)
    single, scale = _to_single_precision(array)
    if len(shape) != 3:
        single = single.reshape(-1, rx, columns)
    given, target = options.get("power"), options.get("target_snr_db")
    power = None if given is None else parse_power(given, len(streams))
    if target is not None:
        if given is not None:
            raise InvalidArgumentError("power and target_snr_db: give one of them")
        power = power_for_snr(target, [single], streams, noise_var, covariance)
        if noise_var is None and covariance is None:
            noise_var = np.ones(1)  # An SNR states the noise.
    elif scale != 1:
        with np.errstate(over="ignore"):  # What is too strong is refused where it is rated.
            power = (np.array(streams) if power is None else power) * scale**2
    return Channel(
        single,
        re_shape,
        streams,
        power,
        noise_var,
        covariance,
        error_covariance,
        fraction("dmrs_error", options.get("dmrs_error")),
        switch("skip_invalid", options.get("skip_invalid")),
        switch("skip_empty", options.get("skip_empty")),
        scale,
    )


def parse_streams(streams: ArrayLike | None, columns: int) -> tuple[int, ...]:
    """Streams of each user: one each by default, and one number stands for every user."""
    if streams is None:
        return (1,) * columns
    array = as_numbers("streams", streams, MAX_CANDIDATE_STREAMS)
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


@lru_cache(256)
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
    elif shape[-1] > (limit := MAX_STREAMS if one_group else MAX_CANDIDATE_STREAMS):
        problem = f"has {shape[-1]} streams, and the limit is {limit}"
    elif shape[-2] > MAX_ANTENNAS:
        problem = f"has {shape[-2]} receive antennas, and the limit is {MAX_ANTENNAS}"
    else:
        return
    raise InvalidArgumentError(f"h: shape {shape} {problem}; the axes are [..., rx, streams]")


def _to_single_precision(h: NDArray[Any]) -> tuple[NDArray[np.complex64], float]:
    """``h`` as complex64, and a factor taken out of it if it would not fit that range."""
    if h.dtype == _SINGLE:
        return row_major(h), 1.0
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
