"""The BMDR of one stream in Gaussian noise, with exact demapping (the paper's Remark 1)."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.kernels.rates import statistics
from bmdr.kernels.rates.statistics import LOG2_SNR_START, STEPS_PER_OCTAVE
from bmdr.request.modulation import NAMES, axis_labels, axis_levels

_POINTS = 30 * STEPS_PER_OCTAVE
_NODES = 48


def awgn_bmdr(bits: int, snr: ArrayLike) -> NDArray[np.float64]:
    """The BMDR at linear SNRs, by Gauss-Hermite quadrature along one axis of the constellation."""
    return np.asarray(_level_bmdrs(bits, snr).mean(axis=-1))


def _level_bmdrs(bits: int, snr: ArrayLike) -> NDArray[np.float64]:
    """[..., bits / 2]: of each bit of an axis, the most reliable first."""
    nodes, weights = np.polynomial.hermite.hermgauss(_NODES)
    levels = np.sqrt(np.asarray(snr, np.float64))[..., None] * axis_levels(bits)
    labels = axis_labels(bits)
    loss = np.zeros((*levels.shape[:-1], bits // 2))
    # The upper half of the levels mirrors the lower half.
    for sent in range(len(labels) // 2):
        distance = (levels[..., sent, None] - levels)[..., None, :] + nodes[:, None]
        likelihood = np.exp(-np.minimum(distance**2, 600))
        agreeing = likelihood @ (labels == labels[sent]).astype(np.float64)
        loss += weights @ np.log2(likelihood.sum(axis=-1, keepdims=True) / agreeing)
    return np.asarray(1 - loss / (np.sqrt(np.pi) * (len(labels) // 2)))


@cache
def table() -> NDArray[np.float32]:
    """[4, points]: the BMDR of QPSK to 256-QAM on an even grid of log2(SNR), -48 to 42 dB."""
    values = np.array([awgn_bmdr(bits, 2 ** _grid()) for bits in NAMES], np.float32)
    values[:, 0] = 0
    return values.clip(0, 1)


@cache
def statistics_table() -> NDArray[np.float32]:
    """[statistics, 4, points]: each of :mod:`bmdr.kernels.rates.statistics` on that grid."""
    values = np.zeros((statistics.STATISTICS, len(NAMES), _POINTS), np.float32)
    values[statistics.RATE] = table()
    for row, bits in enumerate(NAMES):
        values[1 : statistics.MEASURED, row] = _beside_the_rate(bits, 2 ** _grid())
    values[:, :, 0] = 0
    return values.clip(0, 1)


def look_up(bits: int, snr: ArrayLike) -> NDArray[np.float64]:
    """The table's BMDR at linear SNRs."""
    return np.asarray(np.interp(np.log2(np.maximum(snr, 1e-30)), _grid(), table()[bits // 2 - 1]))


def snr_db(bits: int, bmdr: float) -> float:
    """The inverse of :func:`look_up`, in dB."""
    curve = table()[bits // 2 - 1]
    return float(10 * np.log10(2) * np.interp(min(bmdr, 1 - 1e-5), curve, _grid()))


def level_snrs(bits: int, snr_db: NDArray[np.float64]) -> NDArray[np.float64]:
    """[bits / 2, SNRs]: for each bit of an axis, the linear SNR of QPSK bits that are as good."""
    place = snr_db / (10 * np.log10(2))
    return np.exp2([np.interp(place, _grid(), curve) for curve in _level_table(bits)])


@cache
def _level_table(bits: int) -> NDArray[np.float64]:
    rates = _level_bmdrs(bits, 2 ** _grid()).T.clip(0, 1 - 1e-6)
    return np.asarray(np.interp(rates, table()[0], _grid()))


def _beside_the_rate(bits: int, snr: NDArray[np.float64]) -> NDArray[np.float64]:
    nodes, weights = np.polynomial.hermite.hermgauss(_NODES)
    levels, labels = np.sqrt(snr)[:, None] * axis_levels(bits), axis_labels(bits)
    half = len(labels) // 2
    moments = np.zeros((5, len(snr)))
    for sent in range(half):
        distance = (levels[:, sent, None] - levels)[:, None, :] + nodes[:, None]
        likelihood = np.exp(-np.minimum(distance**2, 150))
        agrees = (labels == labels[sent]).astype(np.float64)
        odds = (likelihood @ (1 - agrees)) / (likelihood @ agrees)  # exp(-L)
        root = np.sqrt(odds)
        one, halved, quartered = (1 - np.log2(1 + o).mean(-1) for o in (odds, root, np.sqrt(root)))
        tail = (odds / (odds + np.exp(statistics.TAIL_LLR))).mean(-1)
        moments += np.array([one, halved, quartered, tail, one**2]) @ weights
    moments /= np.sqrt(np.pi) * half
    # A symbol has two independent axes.
    return np.array([*moments[1:4], (moments[4] - moments[0] ** 2) / 2])


@cache
def _grid() -> NDArray[np.float64]:
    return LOG2_SNR_START + np.arange(_POINTS) / STEPS_PER_OCTAVE
