"""Channels that a sounding does not show, drawn from what is assumed of any channel."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.realisations.draws import strata
from bmdr.kernels.realisations.posterior import HALF, REALISATIONS
from bmdr.realisations.beams import exponential_quantiles
from bmdr.realisations.sampled_band import mean_power
from bmdr.realisations.sampling import Sampling

_PATHS = 12
_DELAYS = exponential_quantiles(_PATHS)
"""Of equal paths, in delay spreads."""
_SHORT_SPREAD_S = 100e-9
"""TR 38.901's nominal one. A short spread gives little diversity, so it is the careful choice."""
_BEAMS = 8


def draw_blind(
    h: NDArray[np.complex64],
    error: NDArray[np.float64],
    res: NDArray[np.intp],
    apart_hz: float,
    others: NDArray[np.complex64] | None = None,
) -> tuple[NDArray[np.complex64], NDArray[np.bool_]]:
    """As ``draw_realisations``, for columns of which only the level is known.

    They are Rayleigh on a few beams, each with half the power of the last. Nothing is taken to be
    separable without evidence: columns are as alike as they are in ``h`` beyond its error, and the
    beams are those of the ``others`` [REs, rx, columns], if any were drawn.
    """
    (_, rx, columns), shown = h.shape, h[res[0, res.shape[1] // 2]].astype(np.complex128)
    mixing, beams, shares = _prior(rx)
    if others is not None:
        rows = (others / np.sqrt(mean_power(others))).swapaxes(1, 2).reshape(-1, rx)
        beams = np.linalg.eigh(rows.T @ rows.conj())[1].T[::-1][: len(beams)].astype(np.complex64)
    phases = _phases(res * apart_hz * _SHORT_SPREAD_S)
    paths = (mixing @ _directions(shown, error)).transpose(3, 0, 1, 2)
    drawn = np.asarray(phases @ paths.reshape(columns, 2, _PATHS, -1), np.complex64)
    drawn = drawn.reshape(columns, *res.shape, HALF, -1)
    variance = np.mean(np.abs(phases[0] @ phases[0].conj().T) ** 2) * (shares @ shares)
    moments = np.tile([res.shape[1] * rx, res.shape[1] * rx, variance], (columns, 1))
    energies = np.square(np.abs(drawn), dtype=float).sum(axis=(2, 4)).swapaxes(1, 2).copy()
    gains = np.empty(energies.shape, np.float32)
    strata(energies, moments, gains)
    drawn *= gains.swapaxes(1, 2)[:, :, None, :, None]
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
    signal, share = max(mean_power(values[..., None])[0] - error[column], 0), sampled.shares[column]
    found *= np.sqrt(share * signal / mean_power(found[..., None]))
    steady = values[0] * np.sqrt((1 - share) * signal / mean_power(values[:1, :, None]))
    return np.asarray(found + steady, np.complex64)


def _directions(h: NDArray[np.complex128], error: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Of ``h`` [rx, columns], with norm 1, and without what its error could have made."""
    h = h / np.sqrt(np.maximum(error, 1e-12 * np.abs(h).max(axis=0) ** 2) + 1e-300)
    left, sizes, right = np.linalg.svd(h, full_matrices=False)
    kept = (sizes**2 - (len(h) ** 0.5 + h.shape[1] ** 0.5) ** 2).clip(0)
    found = left * np.sqrt(kept) @ right + 1e-3 * left[:, :1]
    return np.asarray(found / (np.linalg.norm(found, axis=0) + 1e-300))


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
