"""LLRs that the receiver has repaired, whose rates are the GMI and the paper's corrected rate R*.

Both fit a map of the LLRs for each RE by logistic regression, and score the same samples. That
is optimistic by about (parameters) / (1.4 x bits scored), so use thousands of samples for R*.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bmdr_training.monte_carlo.constellation import towards_sent

_KNOTS = np.array([0.0, 1.0, 3.0, 7.0])
_MAX_LLR = 1e4
_ITERATIONS = 40


def signed_llrs(
    llr: NDArray[np.float32], index: NDArray[np.int32], modulations: tuple[int, ...]
) -> list[NDArray[np.float64]]:
    """For each stream, [REs, samples, bits]: the LLRs, positive where they favour the sent bit."""
    signed = towards_sent(llr.clip(-_MAX_LLR, _MAX_LLR), index.swapaxes(1, 2), modulations)
    return [stream.astype(np.float64) for stream in signed]


def scaled_llrs(
    signed: list[NDArray[np.float64]], users: Sequence[int]
) -> list[NDArray[np.float64]]:
    """Each user's LLRs times its best s > 0 (equation 12); ``users`` has each stream's user."""
    scaled = list(signed)
    for user in set(users):
        own = [i for i, owner in enumerate(users) if owner == user]
        values = np.concatenate([signed[i] for i in own], axis=2)
        best = _best_llrs(values.reshape(len(values), -1, 1)).reshape(values.shape)
        # The rate is concave in s and 0 at s = 0, so LLRs that are wrong on average give 0.
        best *= values.mean(axis=(1, 2), keepdims=True) > 0
        for stream, part in zip(own, np.split(best, len(own), axis=2), strict=True):
            scaled[stream] = part
    return scaled


def corrected_llrs(signed: list[NDArray[np.float64]]) -> list[NDArray[np.float64]]:
    """Each bit's LLRs through their best odd, piecewise-linear map.

    LLRs at the largest magnitude get a value of their own, since there a list detector has found
    no counter-hypothesis. The I and Q bits of one significance share a map.
    """
    corrected = []
    for stream in signed:
        per_pair = []
        for pair in np.split(stream, stream.shape[2] // 2, axis=2):
            values = pair.reshape(len(pair), -1, 1)
            size = np.abs(values)
            saturated = size == size.max(axis=1, keepdims=True)
            basis = np.concatenate([np.maximum(size - _KNOTS, 0), saturated], axis=2)
            per_pair.append(_best_llrs(basis * np.sign(values)).reshape(pair.shape))
        corrected.append(np.concatenate(per_pair, axis=2))
    return corrected


def _best_llrs(basis: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each RE, the ``basis @ w`` with the highest rate, by damped Newton steps from 0."""
    res, count, size = basis.shape
    basis = basis / np.maximum(np.abs(basis).max(axis=1, keepdims=True), 1e-30)
    score = np.zeros((res, count))
    loss, damping = np.full(res, np.log(2)), np.ones(res)
    for _ in range(_ITERATIONS):
        wrong = np.exp(-np.logaddexp(0, score))[:, :, None]
        curvature = (basis * (wrong * (1 - wrong))).swapaxes(1, 2) @ basis + 1e-9 * np.eye(size)
        move = np.linalg.solve(curvature, basis.swapaxes(1, 2) @ wrong)
        trial = score + damping[:, None] * (basis @ move)[:, :, 0]
        gain = loss - np.logaddexp(0, -trial).mean(axis=1)
        better = gain > 0
        score[better], loss[better] = trial[better], (loss - gain)[better]
        damping = np.where(better, 1, damping / 4)
        if np.abs(gain).max() < 1e-6:
            break
    return score
