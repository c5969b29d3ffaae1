"""The directions that a column's sounding shows: the eigenvectors of its covariance."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from bmdr.channel_state.delay_profile import Profile
from bmdr.kernels.channel_state.beams import beam_powers
from bmdr.kernels.channel_state.eigen import eigenvectors

_MOST_IN_LANES, _FEWEST_COLUMNS = 16, 4
"""Antennas. With more, or with fewer columns, most lanes are idle, and LAPACK is quicker."""


class Beams(NamedTuple):
    vectors: NDArray[np.complex64]
    """[columns, rx, beams]."""
    shares: NDArray[np.float64]
    gains: NDArray[np.float64]
    """Both as in :func:`bmdr.kernels.channel_state.beams.beam_powers`."""
    signal: NDArray[np.float64]
    """[columns]: the mean power of the delays that count."""


def find_beams(profile: Profile) -> Beams:
    parts, weights = profile.parts, profile.weights()
    sums = (parts.conj() * weights.astype(np.float32)[:, :, None]).swapaxes(1, 2) @ parts
    values, vectors = np.empty(sums.shape[:2], np.float32), np.empty_like(sums)
    if sums.shape[1] <= _MOST_IN_LANES and len(sums) >= _FEWEST_COLUMNS:
        eigenvectors(sums, values, vectors)
    else:
        for column, own in enumerate(sums):
            values[column], vectors[column], _ = lapack.cheevd(own)
    total = weights.sum(axis=1)
    values /= total[:, None]
    signal = (weights * profile.powers).sum(axis=1) / total
    shares, gains = np.empty((2, *sums.shape[:2]))
    beam_powers(values, signal, total**2 / (weights**2).sum(axis=1), shares, gains)
    return Beams(vectors, shares, gains, signal)
