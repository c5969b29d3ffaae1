"""The delay profiles by which a channel is judged between its samples.

Most are exponential. Their spreads are in symbols: 10 to 1,500 ns at 30 kHz. A receiver's timing is
mostly on the first path, but may be nearer the middle, or early. The others have a late echo, which
sparse samples show as an early one: no path comes long before the first.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.channel_state.spreads import FLOORS, LOWEST_FLOOR

WINDOW = 6
_EARLIEST, _ECHO_SPREAD = 0.02, 0.003
_EXPONENTIAL = [
    (spread, max(start, -_EARLIEST / spread), 0.0, 0.0, prior)
    for start, prior in ((0, 2), (-0.5, 1), (-1, 1), (1, 1))
    for spread in np.geomspace(3e-4, 0.045, 20)
]
_ECHOING = [
    (spread, 0, delay, share, 0.1)
    for spread, share in ((1e-3, 0.3), (1e-3, 0.02), (4e-3, 0.3), (4e-3, 0.02))
    for delay in np.linspace(0.022, 0.07, 8)
]
_SPREADS, _STARTS, _ECHOES, _SHARES, _PRIORS = np.array(_EXPONENTIAL + _ECHOING).T
"""A profile starts after so many of its spreads. Its echo is within the cyclic prefix."""
PROFILES = len(_PRIORS)


def correlations(apart: NDArray[np.float64]) -> NDArray[np.complex128]:
    """[profiles, rows, columns], between subcarriers that are so far ``apart``."""
    turns = 2j * np.pi * apart[..., None]
    first = np.exp(-turns * _SPREADS * _STARTS) / (1 + turns * _SPREADS)
    echo = np.exp(-turns * (_ECHOES - _ECHO_SPREAD)) / (1 + turns * _ECHO_SPREAD)
    return np.asarray(np.moveaxis(first + (echo - first) * _SHARES, -1, 0))


@lru_cache(32)
def likelihoods(size: int, spacing: float) -> NDArray[np.float64]:
    """As :func:`bmdr.kernels.channel_state.spreads.hidden_bias` takes them."""
    floors = LOWEST_FLOOR * 10 ** (np.arange(FLOORS) / 2)
    apart = np.subtract.outer(np.arange(size), np.arange(size))
    covariances = correlations(apart * spacing) + floors[:, None, None, None] * np.eye(size)
    inverses = np.linalg.inv(covariances) / size
    weights = np.where(apart < 0, -2 * inverses.imag, inverses.real * (1 + (apart > 0)))
    priors = np.broadcast_to(np.log(_PRIORS), weights.shape[:2])
    parts = weights.reshape(*priors.shape, -1), np.linalg.slogdet(covariances)[1], priors
    return np.ascontiguousarray(np.dstack(parts).swapaxes(1, 2))
