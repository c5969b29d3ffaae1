"""The delay profiles by which a channel is judged between its samples.

They are exponential. Their spreads are in symbols: 10 to 1,500 ns at 30 kHz. A receiver's timing is
mostly on the first path, but may be nearer the middle, or early.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.realisations.spreads import FLOORS, LOWEST_FLOOR

WINDOW = 6
_SPREADS = np.geomspace(3e-4, 0.045, 20)
_STARTS, _PRIORS = np.array([0, -0.5, -1, 1]), np.array([2, 1, 1, 1])
"""Of a profile, in its spreads."""
PROFILES = len(_SPREADS) * len(_STARTS)


def correlations(apart: NDArray[np.float64]) -> NDArray[np.complex128]:
    """[profiles, rows, columns], between subcarriers that are so far ``apart``."""
    turns = 2j * np.pi * _SPREADS[:, None, None] * apart
    found = np.exp(-turns * _STARTS[:, None, None, None]) / (1 + turns)
    return np.asarray(found.reshape(-1, *apart.shape))


@lru_cache(32)
def likelihoods(size: int, spacing: float) -> NDArray[np.float64]:
    """As :func:`bmdr.kernels.realisations.spreads.hidden_bias` takes them."""
    floors = LOWEST_FLOOR * 10 ** (np.arange(FLOORS) / 2)
    apart = np.subtract.outer(np.arange(size), np.arange(size))
    covariances = correlations(apart * spacing) + floors[:, None, None, None] * np.eye(size)
    inverses = np.linalg.inv(covariances) / size
    weights = np.where(apart < 0, -2 * inverses.imag, inverses.real * (1 + (apart > 0)))
    priors = np.broadcast_to(np.log(_PRIORS).repeat(len(_SPREADS)), weights.shape[:2])
    parts = weights.reshape(*priors.shape, -1), np.linalg.slogdet(covariances)[1], priors
    return np.ascontiguousarray(np.dstack(parts).swapaxes(1, 2))
