"""Takes each column of a sounding apart into delays, and tells their signal from their error."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from bmdr.kernels.channel_state.delays import align, centre, delay_powers, gather_error

_FALSE_ALARM = 8e-4
"""About how often noise alone is taken for a user."""
_FALSE_WINDOWS = 2.0
"""Of each width, so many windows of noise alone add a little to a column's power."""
_ONE_DEVIATION = 0.16
_SHORT_BAND = 128
"""Up to here, a matrix is quicker than the FFT."""


class Profile(NamedTuple):
    """Of some columns. Neither their timing nor their phase has any part in it."""

    parts: NDArray[np.complex64]
    """[columns, delays, rx], with an error of variance 1."""
    powers: NDArray[np.float64]
    """[columns, delays]: the signal's, on an antenna."""
    size: NDArray[np.float64]
    """What each was divided by."""
    detected: NDArray[np.bool_]
    """Whether it is more than noise."""
    aligned: NDArray[np.complex64]
    """[columns, REs, rx]: the sounding in its own units, with its strongest path at delay 0."""

    def weights(self) -> NDArray[np.float64]:
        """How much each delay tells of the beams: the share of it that is signal."""
        return self.powers / (1 + self.powers)


def profile(h: NDArray[np.complex64], error: NDArray[np.float64]) -> Profile:
    """``h`` is [REs, rx, columns], in order of frequency."""
    count, rx, columns = h.shape
    own, size = h.transpose(2, 0, 1).copy(), np.empty(columns)
    centre(own, error, size)
    align(own, _to_delays(own))
    found = Profile(_to_delays(own), np.empty((columns, count)), size, np.empty(columns, bool), own)
    gather_error(found.parts, own, size, found.powers)
    limits = _limits(count, rx)
    delay_powers(found.parts, limits, np.empty((3, count)), found.powers, found.detected)
    return found


def without_error(
    filtered: NDArray[np.complex64], error: NDArray[np.float64], passed: NDArray[np.float64]
) -> tuple[NDArray[np.complex64], NDArray[np.float64], NDArray[np.float64]]:
    """Keep at each delay the power that is signal, of a sounding [REs, rx, columns] whose filter
    has ``passed`` so much of its error there.

    Also returns each column's mean power, and its correlation with the true one.
    """
    count, rx, columns = filtered.shape
    parts = _to_delays(filtered.reshape(1, count, -1))[0].reshape(filtered.shape)
    seen = np.square(np.abs(parts), dtype=np.float64).sum(axis=1)
    noise = np.maximum(passed[:, None] * error, 1e-12 * seen.max(axis=0) + 1e-70)
    scaled = np.ascontiguousarray(
        (parts * (noise**-0.5).astype(np.float32)[:, None]).transpose(2, 0, 1)
    )
    powers, detected = np.empty((columns, count)), np.empty(columns, np.bool_)
    delay_powers(scaled, _limits(count, rx), np.empty((3, count)), powers, detected)
    # Beside a strong delay, a wide window finds power that this one does not have.
    kept = np.minimum(powers.T * noise * rx, seen)
    parts *= np.sqrt(kept / (seen + 1e-300)).astype(np.float32)[:, None]
    energy = kept.sum(axis=0) + 1e-300
    trust = np.sqrt((kept * powers.T / (1 + powers.T)).sum(axis=0) / energy)
    cleaned = on_res(parts.reshape(1, count, -1))
    return cleaned.reshape(filtered.shape), energy / (count * rx), trust


def concentration(powers: NDArray[np.float64]) -> NDArray[np.float64]:
    """One over the number of those that share each row's power."""
    shares = (powers + 1e-300) / (powers + 1e-300).sum(axis=1, keepdims=True)
    return np.asarray(np.square(shares).sum(axis=1))


def on_res(parts: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """[columns, REs, ...] from [columns, delays, ...]."""
    short = (count := parts.shape[1]) <= _SHORT_BAND
    return np.asarray(
        _transform(count, -1) @ parts if short else fft.ifft(parts, axis=1, norm="ortho")
    )


def _to_delays(h: NDArray[np.complex64]) -> NDArray[np.complex64]:
    short = (count := h.shape[1]) <= _SHORT_BAND
    return np.asarray(_transform(count, 1) @ h if short else fft.fft(h, axis=1, norm="ortho"))


@lru_cache(32)
def _transform(count: int, way: int) -> NDArray[np.complex64]:
    transform = fft.fft if way > 0 else fft.ifft
    return np.asarray(transform(np.eye(count), norm="ortho"), np.complex64)


@lru_cache(64)
def _limits(count: int, rx: int) -> NDArray[np.float64]:
    """Those of the kernel. The power of noise in a window has a gamma distribution."""
    widths = np.unique(np.rint(count ** np.linspace(0, 1, 1 + round(1.5 * math.log2(count)))))
    # Each of the overlapping windows is a chance for noise, though not an independent one.
    chances = np.c_[_FALSE_WINDOWS * widths, _FALSE_ALARM * widths**0.5 / len(widths)] / count
    entries = (widths * rx)[:, None]
    excess = special.gammainccinv(entries, chances.clip(max=_ONE_DEVIATION)) / entries - 1
    return np.ascontiguousarray(np.c_[widths, excess])
