"""Gram matrices of a few REs in NumPy, for what needs only a rough look at a channel."""

import numpy as np
from numpy.typing import NDArray

from bmdr.rates.blocks import blocks
from bmdr.request.channel import Channel, scattered

_SAMPLE_RES = 16


def sampled_grams(
    channel: Channel, allocated: NDArray[np.intp] | None, skipped: tuple[int, ...]
) -> NDArray[np.complex128]:
    """[some of the REs, columns, columns]: H^H H, for a power of 1 and white noise."""
    res = np.arange(len(channel.h)) if allocated is None else allocated
    res = np.setdiff1d(res, skipped) if skipped else res
    sample = channel.at(res if len(res) <= _SAMPLE_RES else res[scattered(_SAMPLE_RES, len(res))])
    h = sample.h.astype(np.complex128)
    if sample.covariance is not None:
        for _ in blocks(sample):  # Which refuses one that has no factor.
            pass
        covariance = sample.part_of(sample.covariance).astype(np.complex128)
        weighted = np.linalg.pinv(covariance, hermitian=True) @ h
    else:
        noise = 1 if sample.noise_var is None else sample.part_of(sample.noise_var)[:, None, None]
        weighted = h / np.maximum(noise, 1e-100)
    return np.asarray(h.conj().swapaxes(1, 2) @ weighted)


def interference_shares(
    channel: Channel, allocated: NDArray[np.intp] | None, skipped: tuple[int, ...]
) -> NDArray[np.float64]:
    """[users, users]: of the noise behind each one's LMMSE filter, what is each one's symbols."""
    gains, eye = np.sqrt(channel.stream_power()), np.eye(channel.h.shape[2])
    grams = sampled_grams(channel, allocated, skipped) * gains * gains[:, None]
    errors = np.linalg.pinv(grams + eye, hermitian=True)
    own = np.einsum("eii->ei", errors).real
    shares = np.abs(errors) ** 2 * (1 - eye) / np.maximum(own * (1 - own), 1e-30)[..., None]
    members = np.repeat(np.eye(len(channel.streams)), channel.streams, axis=1)
    return np.asarray(members @ shares.mean(axis=0) @ members.T / np.c_[[*channel.streams]])
