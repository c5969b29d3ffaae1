"""Channels that a sounding does not show, drawn from what is assumed of any channel."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.realisations.posterior import REALISATIONS
from bmdr.kernels.realisations.strata import HALF, stratify
from bmdr.realisations.sampled_band import mean_power
from bmdr.realisations.sampling import Sampling

_PATHS = 12
_DELAYS = -np.log((np.arange(_PATHS) + 0.5) / _PATHS)
"""Of equal paths, in delay spreads: quantiles of the exponential distribution."""
_SHORT_SPREAD_S = 100e-9
"""TR 38.901's nominal one. A short spread gives little diversity, so it is the careful choice."""
_BEAMS = 8


def draw_blind(
    h: NDArray[np.complex64], error: NDArray[np.float64], res: NDArray[np.intp], apart_hz: float
) -> tuple[NDArray[np.complex64], NDArray[np.bool_]]:
    """As ``draw_realisations``, for columns of which only the level is known.

    They are Rayleigh on a few beams, each with half the power of the last. Columns are as alike
    as they are in ``h``, so those that it does not tell apart are not taken to be separable.
    """
    (_, rx, columns), shown = h.shape, h[res[0, res.shape[1] // 2]].astype(np.complex128)
    mixing, beams, shares = _prior(rx)
    phases = _phases(res * apart_hz * _SHORT_SPREAD_S)
    paths = (mixing @ (shown / (np.linalg.norm(shown, axis=0) + 1e-300))).transpose(3, 0, 1, 2)
    drawn = np.asarray(phases @ paths.reshape(columns, 2, _PATHS, -1), np.complex64)
    drawn = drawn.reshape(columns, *res.shape, HALF, -1)
    variance = np.mean(np.abs(phases[0] @ phases[0].conj().T) ** 2) * (shares @ shares)
    moments = np.tile([res.shape[1] * rx, res.shape[1] * rx, variance], (columns, 1))
    means = np.zeros((columns, res.size, len(shares)), np.complex64)
    turns = np.ones(drawn.shape[:-1], np.complex64)
    stratify(drawn, means, np.zeros(columns), moments, turns, np.empty(HALF))
    signal = (mean_power(h) - error).clip(0) * shown.any(axis=0)
    found = (drawn @ beams).transpose(3, 1, 2, 4, 0) * np.sqrt(signal).astype(np.float32)
    # Noise alone hardly ever has three deviations more than its mean power.
    undetected = (signal < 3 * error * (rx**-0.5 + 1 / rx)) & shown.any(axis=0)
    return found.reshape(REALISATIONS, -1, rx, columns), undetected


def plausible(
    h: NDArray[np.complex64],
    error: NDArray[np.float64],
    sampled: Sampling,
    column: int,
    apart_hz: float,
) -> NDArray[np.complex64]:
    """[REs, rx]: a channel with a column's power, directions and delay spread, but no error."""
    values, (mixing, beams, _) = sampled.values(h, column), _prior(h.shape[1])
    if sampled.blind[column]:
        paths = (mixing[0, :, : len(beams)] @ values[0]) @ beams
    else:
        paths = mixing[0, :, :1, 0] * values[np.arange(_PATHS) % len(values)]
    found = _phases(np.arange(len(h)) * apart_hz * sampled.spreads_s[column]) @ paths
    signal = max(float(mean_power(values[..., None])[0] - error[column]), 0)
    return np.asarray(found * np.sqrt(signal / mean_power(found[..., None])), np.complex64)


def _phases(turns: NDArray[np.float64]) -> NDArray[np.complex128]:
    """[..., paths], for frequencies times the delay spread."""
    return np.asarray(np.exp(-2j * np.pi * turns[..., None] * _DELAYS) / _PATHS**0.5)


@lru_cache(4)
def _prior(rx: int) -> tuple[NDArray[np.complex128], NDArray[np.complex64], NDArray[np.float64]]:
    """[2, paths, realisations / 2 x beams, rx] that mix a direction into each path's beams; those
    beams [beams, rx]; and their shares of the power."""
    rng, shares = np.random.default_rng(0), 0.5 ** np.arange(min(rx, _BEAMS))
    shares /= shares.sum()
    mixing = rng.standard_normal((2, _PATHS, HALF, len(shares), 2 * rx)).view(np.complex128)
    beams, _ = np.linalg.qr(rng.standard_normal((rx, len(shares), 2)) @ [1, 1j])
    mixing *= np.sqrt(shares / 2)[:, None]
    return mixing.reshape(2, _PATHS, -1, rx), beams.T.astype(np.complex64), np.asarray(shares)
