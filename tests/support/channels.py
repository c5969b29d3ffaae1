"""Seeded channels, and textbook formulas written apart from the product's kernels."""

import itertools

import numpy as np


def gaussian(shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def rayleigh(res, rx, streams, snr_db=12.0, seed=0):
    """Mean stream SNRs of ``snr_db``, at noise variance 1."""
    gain = np.sqrt(10 ** (np.asarray(snr_db) / 10) / rx)
    return (gaussian((res, rx, streams), seed) * gain).astype(np.complex64)


def multipath(subcarriers, rx, streams, spread_s, snr_db=12.0, seed=0):
    """The same on neighbouring subcarriers of 30 kHz, from an exponential delay profile."""
    delays = -spread_s * np.log((np.arange(12) + 0.5) / 12)
    turns = np.exp(-2j * np.pi * 30e3 * np.outer(np.arange(subcarriers), delays)) / np.sqrt(12)
    return np.tensordot(turns, rayleigh(12, rx, streams, snr_db, seed), 1).astype(np.complex64)


def covariance(shape, rx, seed=0):
    a = gaussian((*shape, rx, 2), seed)
    return a @ a.conj().swapaxes(-1, -2) + 0.5 * np.eye(rx)


def standard_point(bits):
    """The formulas of TS 38.211 clause 5.1, for a tuple of bits."""

    def axis(b):
        sign = 1 - 2 * b[0]
        return sign if len(b) == 1 else sign * (2 ** (len(b) - 1) - axis(b[1:]))

    return (axis(bits[::2]) + 1j * axis(bits[1::2])) / np.sqrt(2 * (2 ** len(bits) - 1) / 3)


def all_vectors(modulations):
    """Every word of bits [words, bits], and its symbols [words, streams]."""
    words = list(itertools.product((0, 1), repeat=sum(modulations)))
    edges = list(itertools.pairwise(np.cumsum((0, *modulations))))
    return np.array(words), np.array([[standard_point(w[a:b]) for a, b in edges] for w in words])


def received(h, modulations, samples, seed=0):
    rng = np.random.default_rng(seed)
    points = [all_vectors((m,))[1][:, 0] for m in modulations]
    s = np.stack([rng.choice(p, (len(h), samples)) for p in points], axis=-1)
    return (s @ h.swapaxes(1, 2) + gaussian((len(h), samples, h.shape[1]), seed)).astype("c8")


def lmmse_sinr(h):
    h = h.astype(complex)
    error = np.linalg.inv(h.conj().swapaxes(-1, -2) @ h + np.eye(h.shape[-1]))
    return 1 / np.einsum("...ii->...i", error).real - 1
