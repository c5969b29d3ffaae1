"""What a detector is told about a channel, and what really reaches it.

Everything is reduced to the triangular factor of the receiver's channel. That loses nothing, and
the cost of a label no longer depends on the number of antennas.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr_training.monte_carlo.constellation import points


@dataclass(frozen=True)
class Observation:
    """``y = actual @ s + noise_gain * n``, detected as if it were ``y = r @ s + n``."""

    r: NDArray[np.complex64]
    """[REs, streams, streams], upper triangular."""
    actual: NDArray[np.complex64]
    """[REs, streams, streams]; ``r`` itself where the receiver knows the channel."""
    noise_gain: NDArray[np.float32]
    """[REs, 1, 1]."""

    def __getitem__(self, res: Any) -> "Observation":
        return Observation(self.r[res], self.actual[res], self.noise_gain[res])

    def without(self, inactive: NDArray[np.bool_]) -> "Observation":
        """The observation with the streams that ``inactive`` marks left out."""
        return _reduced(self.r[:, :, ~inactive], self.actual[:, :, ~inactive], self.noise_gain)

    def receive(
        self, index: NDArray[np.integer], modulations: tuple[int, ...], rng: np.random.Generator
    ) -> NDArray[np.complex64]:
        """[REs, samples, streams]: noisy observations of symbols [REs, streams, samples]."""
        symbols = np.stack([points(m).take(index[:, i]) for i, m in enumerate(modulations)], -1)
        y = complex_normal(rng, symbols.shape)
        y *= self.noise_gain
        y += symbols @ self.actual.swapaxes(1, 2)
        return y


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.complex64]:
    """Circular Gaussian numbers of variance 1."""
    parts = rng.standard_normal((*shape, 2), np.float32)
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)[..., 0]


def known_channel(h: NDArray[Any]) -> Observation:
    """The observation of a receiver that knows ``h`` [REs, rx, streams]."""
    r = np.asarray(np.linalg.qr(h.astype(np.complex128), mode="r"), np.complex64)
    return Observation(r, r, np.ones((len(r), 1, 1), np.float32))


def estimated_channel(
    h: NDArray[Any], pilots: float | None, rng: np.random.Generator
) -> Observation:
    """A receiver that estimates ``h`` by LMMSE and then whitens (the paper's II-A).

    Each stream sends ``pilots`` orthogonal symbols at its data power. The estimator's prior is
    white over the antennas with the stream's own mean gain g, so the estimate is the
    least-squares one shrunk by pg / (1 + pg), and its error has variance g / (1 + pg).
    Where ``pilots`` is None, the estimate is exact.
    """
    if pilots is None:
        return known_channel(h)
    h = h.astype(np.complex128)
    gain = (np.abs(h) ** 2).mean(axis=1, keepdims=True)
    least_squares = h + complex_normal(rng, h.shape) / np.sqrt(pilots)
    estimate = least_squares * (pilots * gain / (1 + pilots * gain))
    whitening = (1 + (gain / (1 + pilots * gain)).sum(axis=2, keepdims=True)) ** -0.5
    return _reduced(whitening * estimate, whitening * h, whitening)


def pilot_estimated_channel(
    r: NDArray[Any], dmrs_error: ArrayLike, antennas: ArrayLike, rng: np.random.Generator
) -> Observation:
    """A receiver that detects with one least-squares estimate of each RE.

    ``r`` [REs, streams, streams] is the true channel's triangular factor; the others are one value
    or [REs]. Each entry of the estimate errs with variance ``dmrs_error``, and the receiver adds
    that to its noise variance for each stream that sends. The antennas beyond the first
    ``streams`` hold only that error, whose triangular factor is drawn directly (Bartlett).
    """
    res, size, _ = r.shape
    error = np.broadcast_to(np.asarray(dmrs_error, np.float64), res)[:, None, None]
    freedom = (np.broadcast_to(antennas, res)[:, None] - size - np.arange(size)).clip(0)
    noise = complex_normal(rng, (res, 2 * size, size))
    noise[:, size:] = np.triu(noise[:, size:], 1) * (freedom > 0)[:, :, None]
    noise[:, size + np.arange(size), np.arange(size)] = np.sqrt(rng.gamma(freedom))
    sends = np.asarray(r.any(axis=1, keepdims=True))
    whitening = (1 + error * sends.sum(axis=2, keepdims=True)) ** -0.5
    actual = np.pad(r, ((0, 0), (0, size), (0, 0))) * whitening
    return _reduced(actual + noise * (np.sqrt(error) * whitening * sends), actual, whitening)


def joined(observations: list[Observation]) -> Observation:
    """The REs of several observations, one after another."""
    return Observation(
        np.concatenate([observation.r for observation in observations]),
        np.concatenate([observation.actual for observation in observations]),
        np.concatenate([observation.noise_gain for observation in observations]),
    )


def _reduced(believed: NDArray[Any], actual: NDArray[Any], noise_gain: NDArray[Any]) -> Observation:
    q, r = np.linalg.qr(believed.astype(np.complex128))
    actual = q.conj().swapaxes(1, 2) @ actual
    return Observation(
        r.astype(np.complex64), actual.astype(np.complex64), noise_gain.astype(np.float32)
    )
