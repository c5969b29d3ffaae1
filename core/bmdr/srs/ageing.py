"""The ``correlation`` between a user's channel when it was sounded and when it is used."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.arrays import as_numbers, as_reals
from bmdr.request.scalars import is_real
from bmdr.request.users import as_list
from bmdr.results import Sounding

_LIGHT_MPS = 299_792_458
_WAVELENGTHS = 0.2
_OVERSAMPLING = 16
_LEAST_SEEN = 0.25
_LEAST = 1e-9
_MOST_VALUES = 2**20


def correlation_from_speed(
    speed_mps: ArrayLike, carrier_hz: ArrayLike, age_s: ArrayLike
) -> NDArray[np.float64]:
    """The ``correlation``, 0 to 1, of an urban user without line of sight.

    It is ``(1 + (d / 0.2)^2)^(-1/4)`` after d wavelengths, which follows TR 38.901 UMa's users.
    That is above Clarke's J0, as much of a real user's change is only a common phase.

    Args:
        speed_mps: in metres a second. Each argument is [users] or one for all.
        carrier_hz: the carrier frequency in Hz.
        age_s: the seconds from the sounding to the use of the grant.

    >>> bmdr.correlation_from_speed([1, 3, 30], carrier_hz=3.5e9, age_s=0.02).round(2)
    array([0.81, 0.52, 0.17])
    """
    given = {"speed_mps": speed_mps, "carrier_hz": carrier_hz, "age_s": age_s}
    arrays = {name: as_reals(name, value, _MOST_VALUES) for name, value in given.items()}
    for name, values in arrays.items():
        least = 1e6 if name == "carrier_hz" else 0
        if not ((values >= least) & (values < 1e13)).all():
            raise InvalidArgumentError(
                f"{name}: expected {least:g} or more, in the unit that its name ends with; got "
                f"{quoted(given[name])}"
            )
    try:
        moved = math.prod(arrays.values()) / _LIGHT_MPS
    except ValueError:
        raise InvalidArgumentError("give each argument once, or once for each user") from None
    return np.asarray(np.hypot(1, moved / _WAVELENGTHS) ** -0.5, np.float64)


def correlation_from_soundings(
    older: ArrayLike | Sounding,
    newer: ArrayLike | Sounding,
    interval_s: float,
    age_s: float,
    sounding_error: ArrayLike = 0.0,
) -> NDArray[np.float64]:
    """The ``correlation``, 0 to 1, of each column of a channel, from its last two soundings.

    A phase, a gain or a delay common to a whole sounding does not count as change, so neither does
    a step of the timing advance. The correlation over the interval is carried to ``age_s`` along
    the curve of :func:`correlation_from_speed`.

    Args:
        older: complex [..., rx, columns], evenly spaced in frequency. Or a
            :class:`Sounding`, which has its own errors; the result is then for each user.
        newer: the same, ``interval_s`` later.
        interval_s: in seconds.
        age_s: the seconds from the newer sounding to the use of the grant.
        sounding_error: the linear variance of each entry's error, [columns] or one for all.

    >>> newer = 0.8 * h + 0.6 * h[::-1]
    >>> bmdr.correlation_from_soundings(h, newer, interval_s=0.02, age_s=0.01).round(1)
    array([0.9, 0.9, 0.9, 0.9])
    """
    if isinstance(older, Mapping) or isinstance(newer, Mapping):
        return _of_users(older, newer, interval_s, age_s)
    return _of_columns(older, newer, interval_s, age_s, (sounding_error, sounding_error))


def _of_users(older: Any, newer: Any, interval_s: float, age_s: float) -> NDArray[np.float64]:
    try:
        streams, others = (as_list("streams", each["streams"]) or [] for each in (newer, older))
        errors = [np.repeat(each["sounding_error"], streams) for each in (older, newer)]
        channels = older["h"], newer["h"]
    except (TypeError, KeyError, IndexError, ValueError):
        streams, others = [], []
    if not streams or streams != others:
        raise InvalidArgumentError(
            "older and newer: expected soundings of the same users and ports"
        )
    found = _of_columns(*channels, interval_s, age_s, errors)
    return np.asarray(np.add.reduceat(found, np.cumsum([0, *streams[:-1]])) / streams)


def _of_columns(
    older: Any, newer: Any, interval_s: float, age_s: float, given_errors: Sequence[Any]
) -> NDArray[np.float64]:
    a, b = (_sounding(name, h) for name, h in (("older", older), ("newer", newer)))
    if a.shape != b.shape:
        raise InvalidArgumentError(f"older and newer: shapes {a.shape} and {b.shape} differ")
    for name, value in (("interval_s", interval_s), ("age_s", age_s)):
        if not (is_real(value) and 0 <= value < 1e9):
            raise InvalidArgumentError(f"{name}: expected seconds, got {quoted(value)}")
    if interval_s < 1e-9:
        raise InvalidArgumentError("interval_s: the soundings must be some time apart")
    errors = np.empty((2, a.shape[-1]))
    for own, given in zip(errors, given_errors, strict=True):
        error = as_reals("sounding_error", given, _MOST_VALUES)
        if error.shape not in ((), (1,), a.shape[-1:]) or not (error >= 0).all():
            raise InvalidArgumentError(
                "sounding_error: expected 0 or more, once or for each column"
            )
        own[:] = error
    measured = np.array([_measured(a[..., i], b[..., i], own) for i, own in enumerate(errors.T)])
    return np.asarray(np.hypot(1, np.sqrt(measured**-4 - 1) * age_s / interval_s) ** -0.5)


def _measured(a: NDArray[Any], b: NDArray[Any], errors: NDArray[np.float64]) -> float:
    """The correlation of one column's two soundings, [..., rx]."""
    if a.ndim == 2:  # Values that are repeated over a group of PRBs count once.
        fresh = np.r_[True, (a[1:] != a[:-1]).any(axis=1) | (b[1:] != b[:-1]).any(axis=1)]
        a, b = a[fresh], b[fresh]
    powers = np.array([np.mean(np.abs(h) ** 2) + 1e-300 for h in (a, b)])
    if not (signal := np.prod(np.maximum(powers - errors, 0) / powers)) > 0:
        return _LEAST
    a, b = a / np.sqrt(powers[0]), b / np.sqrt(powers[1])
    products = (a.conj() * b).mean(axis=-1)
    # The best of many delays is in part the errors' luck.
    luck = (1 - signal) * (1 + math.log(products.size)) / a.size
    alike = min(max((_aligned(products) ** 2 - luck) / signal, 0), 1)
    # With few paths, much of a change looks like a gain or a phase, and has been taken out.
    return max(float(alike ** (0.5 / max(1 - _concentration(b) ** 2, _LEAST_SEEN))), _LEAST)


def _aligned(products: NDArray[np.complex128]) -> float:
    """The size of their mean, once the best turn of phase from one to the next is taken out along
    each axis."""
    for axis in np.argsort(products.shape)[::-1].tolist():
        lines = np.moveaxis(products, axis, -1)
        line, places = lines.reshape(-1, lines.shape[-1]), np.arange(lines.shape[-1])
        spectrum = (np.abs(np.fft.fft(line, _OVERSAMPLING * len(places))) ** 2).sum(axis=0)
        peak = int(spectrum.argmax())
        early, at, late = spectrum.take([peak - 1, peak, peak + 1], mode="wrap")
        turn = peak + ((early - late) / (early - 2 * at + late) / 2 if early + late < 2 * at else 0)
        turned = lines * np.exp(-2j * np.pi * turn / len(spectrum) * places)
        products = np.moveaxis(turned, -1, axis)
    return float(abs(products.mean()))


def _concentration(h: NDArray[np.complex128]) -> float:
    """The sum of the squares of its paths' shares of the power, as far as either the antennas or
    the delays tell them apart."""
    h = h.reshape(-1, h.shape[-1])
    by_beam, count = np.abs(h.conj().T @ h) ** 2, len(h)
    by_delay = (np.abs(np.fft.fft(h, 2 * count, axis=0)) ** 2).sum(axis=1) ** 2
    one_path = 2 * count * (2 * count**2 + 1) * count / 3
    energy = np.vdot(h, h).real + 1e-100
    return float(min(by_beam.sum(), by_delay.sum() * count**2 / one_path) / energy**2)


def _sounding(name: str, value: ArrayLike) -> NDArray[Any]:
    h = as_numbers(name, value).astype(np.complex128)
    if h.ndim < 2 or not h.size or not (np.abs(h) < 1e150).all():
        raise InvalidArgumentError(f"{name}: expected finite values of shape [..., rx, columns]")
    return h
