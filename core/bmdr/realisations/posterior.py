"""Draws what a channel may be when a grant is used, from a noisy sounding of some age.

Each column is taken apart into beams, the eigenvectors of its covariance over the band, and each
beam into delays. Those components are treated as independent and Gaussian, with the powers that the
sounding shows for their beam and their delay, less its error. So a realisation keeps a user's
directions and delay spread, as a moving user does, while each component fades. The draws are fixed:
the same request gives the same answer.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.linalg import lapack

from bmdr.interruption import checkpoint
from bmdr.kernels.realisations.posterior import REALISATIONS, posterior

_VALUES_AT_ONCE = 2**15
_MOST_DELAYS = 32
_NOISE_BEAMS = 0.7
_SLOWER = 1.27
"""A path changes its strength more slowly than its phase, so a small change counts for less.
This and the margin on beams of noise are fitted on moving UMa users."""
_SHORT_BAND = 128
"""Up to here, a matrix is quicker than the FFT."""


def of_the_chosen(correlation: list[float]) -> list[float]:
    """The correlations to assume where users are picked by how good their soundings look.

    Those are in part the lucky ones, and fall back further than others. Counting their change in
    full, without the allowance of ``_SLOWER``, makes up for that.
    """
    return [math.sqrt(1 - (1 - value**2) ** (1 / _SLOWER)) for value in correlation]


def draw_realisations(
    h: NDArray[np.complex64],
    error: NDArray[np.float64],
    correlation: NDArray[np.float64],
    res: NDArray[np.intp],
) -> NDArray[np.complex64]:
    """[realisations, chosen REs, rx, columns], from ``h`` [REs, rx, columns] in order of frequency.

    ``error`` and ``correlation`` are for each column. ``res`` is [combs, chosen REs], and the
    realisations take the combs in rotation.
    """
    (count, rx, columns), (combs, chosen) = h.shape, res.shape
    correlation = np.sqrt(1 - (1 - correlation**2) ** _SLOWER)
    out = np.empty((REALISATIONS // combs, combs, chosen, rx, columns), np.complex64)
    size = max(1, _VALUES_AT_ONCE // (rx * max(count, rx, 4 * _MOST_DELAYS)))
    for first in range(0, columns, size):
        checkpoint()
        part = slice(first, first + size)
        own = h[:, :, part].transpose(2, 0, 1).copy()
        found = _draw(own, error[part], correlation[part], res, first)
        out[..., part] = found.transpose(2, 1, 3, 4, 0)
    if not h[res, 0].all():
        out *= h[res].any(axis=2, keepdims=True)  # What is inactive stays so.
    return out.reshape(REALISATIONS, chosen, rx, columns)


def _draw(
    h: NDArray[np.complex64],
    error: NDArray[np.float64],
    correlation: NDArray[np.float64],
    res: NDArray[np.intp],
    first: int,
) -> NDArray[np.complex64]:
    """[columns, combs, their realisations, chosen REs, rx], from [columns, REs, rx], which it
    overwrites."""
    (columns, count, rx), (combs, chosen) = h.shape, res.shape
    scale = np.abs(h.view(np.float32)).max(axis=(1, 2), initial=1e-30)
    h.view(np.float32)[:] /= scale[:, None, None]
    noise = np.minimum(np.minimum(error, 1e200) / scale / scale + 1e-12, 1e12)
    beams = np.array([lapack.cheevd(each)[1] for each in h.conj().swapaxes(1, 2) @ h])
    short = count <= _SHORT_BAND
    parts = _transform(count) @ (h @ beams) if short else fft.fft(h @ beams, axis=1, norm="ortho")

    delays = np.empty((columns, min(count, _MOST_DELAYS)), np.intp)
    draws = _draws(delays.shape[1], rx, first, columns)
    deviations = np.empty_like(draws)
    # Some beams of pure noise look stronger than the noise, and would make users look separable.
    floor = 1 + _NOISE_BEAMS * min(rx / count, count / rx) ** 0.5
    posterior(parts, noise, correlation, floor, draws, np.empty(2 * count + rx), delays, deviations)
    if short:
        means = _transform(count)[res].conj() @ parts[:, None]
    else:
        means = fft.ifft(parts, axis=1, norm="ortho")[:, res]
    phases = _roots(count)[res[:, :, None] * delays[:, None, None] % count]
    by_comb = deviations.view(np.complex64).reshape(*delays.shape, rx, -1, combs)
    varying = by_comb.transpose(0, 4, 1, 3, 2).reshape(columns, combs, delays.shape[1], -1)
    drawn = (phases @ varying).reshape(columns, combs, chosen, -1, rx)
    drawn += means[:, :, :, None]
    back = beams.conj().swapaxes(1, 2) * scale[:, None, None]
    return np.asarray(drawn.reshape(columns, -1, rx) @ back).reshape(drawn.shape).swapaxes(2, 3)


@lru_cache(4)
def _roots(count: int) -> NDArray[np.complex64]:
    return np.asarray(np.exp(2j * np.pi * np.arange(count) / count) / np.sqrt(count), np.complex64)


@lru_cache(16)
def _transform(count: int) -> NDArray[np.complex64]:
    return _roots(count)[-np.arange(count)[:, None] * np.arange(count) % count]


@lru_cache(16)
def _draws(delays: int, rx: int, first: int, columns: int) -> NDArray[np.float32]:
    """[columns, delays, beams, 2 x realisations]: complex, each of mean 0 and variance 1."""
    shape = (delays, rx, REALISATIONS, 2)
    draws = np.array(
        [np.random.default_rng(first + i).standard_normal(shape) for i in range(columns)]
    )
    draws -= draws.mean(axis=3, keepdims=True)
    draws /= np.sqrt((draws**2).sum(axis=(3, 4), keepdims=True) / REALISATIONS)
    return draws.reshape(columns, delays, rx, -1).astype(np.float32)
