"""The directions that a sounding shows: each column's own, and those of all of them together."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from bmdr.interruption import checkpoint
from bmdr.kernels.realisations.eigen import eigenvectors
from bmdr.kernels.realisations.posterior import REALISATIONS, beam_powers
from bmdr.realisations.delay_profile import Profile

_HALF_KNOWN, _KNOWN = 10.0, 40.0
"""As a column's signal passes these, its own sounding shows its beams, and it is damped no more."""
_MOST_IN_LANES = 16
"""Antennas. With more, few columns fill the lanes at a time, and LAPACK is quicker."""


def exponential_quantiles(count: int) -> NDArray[np.float64]:
    return -np.log((np.arange(count) + 0.5) / count)


_STRENGTHS = exponential_quantiles(REALISATIONS // 2)
"""Of the damping in each realisation."""


class Beams(NamedTuple):
    vectors: NDArray[np.complex64]
    """[columns, rx, beams]."""
    shares: NDArray[np.float64]
    gains: NDArray[np.float64]
    """Both as in :func:`bmdr.kernels.realisations.posterior.beam_powers`."""
    signal: NDArray[np.float64]
    """[columns]: the mean power of the delays that count."""


def covariances(
    parts: NDArray[np.complex64], weights: NDArray[np.float64]
) -> NDArray[np.complex64]:
    """Of ``parts`` [columns, delays, rx], as sums with these ``weights`` [columns, delays]."""
    return np.asarray(
        (parts.conj() * weights.astype(np.float32)[:, :, None]).swapaxes(1, 2) @ parts
    )


def find_beams(
    sums: NDArray[np.complex64], weights: NDArray[np.float64], powers: NDArray[np.float64]
) -> Beams:
    """From :func:`covariances`, and the signal's ``powers`` at the delays."""
    total = weights.sum(axis=1)
    values, vectors = np.empty(sums.shape[:2], np.float32), np.empty_like(sums)
    if sums.shape[1] <= _MOST_IN_LANES:
        eigenvectors(sums, values, vectors)
    else:
        for column, own in enumerate(sums):
            values[column], vectors[column], _ = lapack.cheevd(own)
    values /= total[:, None]
    signal, samples = (weights * powers).sum(axis=1) / total, total**2 / (weights**2).sum(axis=1)
    shares, gains = np.empty((2, *sums.shape[:2]))
    beam_powers(values, signal, samples, shares, gains)
    return Beams(vectors, shares, gains, signal)


class CellBeams(NamedTuple):
    """The users of a cell may share their directions, and noise would make them look separable.

    So a weak column is damped on the beams where no sounding shows more than noise: hardly in some
    realisations, and much in others.
    """

    beams: NDArray[np.complex64]
    exponents: NDArray[np.float64]
    """[beams, realisations / 2]: the log of what a column of unknown beams keeps of each."""

    def damping(
        self, back: NDArray[np.complex64], shares: NDArray[np.float64], signal: NDArray[np.float64]
    ) -> tuple[NDArray[np.complex64], NDArray[np.float32]]:
        """For columns whose own beams go ``back`` [columns, rx, beams] to the antennas: what takes
        them to these beams instead, and the gains [columns, beams, realisations], which keep each
        one's power."""
        overlaps = self.beams.T @ back
        held = (overlaps.real**2 + overlaps.imag**2) @ shares[:, :, None]
        gains = np.exp(self.exponents * _unknown(signal).clip(0)[:, None, None])
        gains *= np.sqrt(held.sum(axis=1) / (held * gains**2).sum(axis=1))[:, None]
        return overlaps, gains.astype(np.float32).repeat(2, axis=2)


def cell_beams(profiles: list[Profile], sharing: float) -> CellBeams | None:
    """None if nothing is to be damped. ``sharing`` is the mean strength of the damping."""
    weights = [each.weights() for each in profiles]
    signals = [
        (w * e.powers).sum(axis=1) / w.sum(axis=1) for w, e in zip(weights, profiles, strict=True)
    ]
    if sum(map(len, signals)) == 1 or min(map(min, signals)) >= _KNOWN:
        return None
    rx = profiles[0].parts.shape[2]
    total = np.zeros((1, rx, rx), np.complex64)
    for each, own, signal in zip(profiles, weights, signals, strict=True):
        checkpoint()
        own /= (1 + signal / _HALF_KNOWN)[:, None]  # Or the strongest would drown the others.
        total += covariances(each.parts.reshape(1, -1, rx), own.reshape(1, -1))
    powers = np.concatenate([each.powers.reshape(1, -1) for each in profiles], axis=1)
    [beams], _, [gains], [signal] = find_beams(
        total, np.concatenate(weights, axis=None)[None], powers
    )
    passed = gains / (1 + gains * signal)
    return CellBeams(beams, sharing * _STRENGTHS * np.log(passed / passed.max())[:, None])


def _unknown(signal: NDArray[np.float64]) -> NDArray[np.float64]:
    return (1 - signal / _KNOWN) / (1 + signal / _HALF_KNOWN)
