"""The BMDR of one stream in Gaussian noise, with exact demapping (the paper's Remark 1)."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.kernels.rates import statistics
from bmdr.kernels.rates.statistics import LOG2_SNR_START, STEPS_PER_OCTAVE
from bmdr.request.modulation import NAMES, axis_labels, axis_levels

_POINTS = 30 * STEPS_PER_OCTAVE
_GRID = LOG2_SNR_START + np.arange(_POINTS) / STEPS_PER_OCTAVE
_DOUBLINGS = 4
_NODES, _WEIGHTS = np.polynomial.hermite.hermgauss(48)


def awgn_bmdr(bits: int, snr: ArrayLike) -> NDArray[np.float64]:
    """The BMDR at linear SNRs."""
    return np.asarray(_mean(1 - np.log2(1 + _odds(bits, snr)).mean(axis=-1)))


def _odds(bits: int, snr: ArrayLike) -> NDArray[np.float64]:
    """exp(-LLR) along one axis of the constellation: [..., levels sent, Gauss-Hermite nodes, bits].

    The most reliable bit is first. The upper half of the levels mirrors the lower, and is left out.
    """
    levels = np.sqrt(np.asarray(snr, np.float64))[..., None] * axis_levels(bits)
    labels, odds = axis_labels(bits), []
    for sent in range(len(labels) // 2):
        distance = (levels[..., sent, None] - levels)[..., None, :] + _NODES[:, None]
        likelihood, agrees = np.exp(-np.minimum(distance**2, 150)), 1.0 * (labels == labels[sent])
        odds.append((likelihood @ (1 - agrees)) / (likelihood @ agrees))
    return np.stack(odds, axis=-3)


def _mean(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Over the last two axes: the levels sent, and the nodes."""
    return np.asarray((values @ _WEIGHTS).mean(axis=-1) / np.sqrt(np.pi))


@cache
def table() -> NDArray[np.float32]:
    """[4, points]: the BMDR of QPSK to 256-QAM on an even grid of log2(SNR), -48 to 42 dB."""
    values = np.array([awgn_bmdr(bits, 2**_GRID) for bits in NAMES], np.float32)
    values[:, 0] = 0
    return values.clip(0, 1)


@cache
def statistics_table() -> NDArray[np.float32]:
    """[statistics, 4, points]: each of :mod:`bmdr.kernels.rates.statistics` on that grid."""
    values = np.zeros((statistics.STATISTICS, len(NAMES), _POINTS), np.float32)
    values[statistics.RATE] = table()
    for row, bits in enumerate(NAMES):
        values[1 : statistics.MEASURED, row] = _beside_the_rate(bits, 2**_GRID)
    values[:, :, 0] = 0
    return values.clip(0, 1)


def look_up(bits: int, snr: ArrayLike) -> NDArray[np.float64]:
    """The table's BMDR at linear SNRs."""
    return np.asarray(np.interp(np.log2(np.maximum(snr, 1e-30)), _GRID, table()[bits // 2 - 1]))


def snr_db(bits: int, bmdr: float) -> float:
    """The inverse of :func:`look_up`, in dB."""
    curve = table()[bits // 2 - 1]
    return float(10 * np.log10(2) * np.interp(min(bmdr, 1 - 1e-5), curve, _GRID))


def qpsk_snr(bmdr: NDArray[np.float64]) -> NDArray[np.float64]:
    """The linear SNRs at which QPSK has these rates."""
    return np.asarray(np.interp(bmdr, *_rising_qpsk()))


@cache
def _rising_qpsk() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    rising = table()[0] < 1 - 1e-6
    return table()[0, rising].astype(np.float64), np.r_[0, 2 ** _GRID[rising][1:]]


def level_snrs(
    bits: int, snr: NDArray[np.float64], copies: NDArray[np.float64]
) -> NDArray[np.float64]:
    """[bits / 2, SNRs]: for each bit of an axis, the linear SNR of QPSK bits that are as good.

    The linear ``snr`` is shared among 1 to 16 ``copies`` of a symbol, whose LLRs are added.
    """
    if bits == 2:
        return snr[None]
    found = _level_table(bits)
    place = np.clip((np.log2(snr) - LOG2_SNR_START) * STEPS_PER_OCTAVE, 0, _POINTS - 1.001)
    doublings = np.clip(np.log2(copies), 0, _DOUBLINGS - 0.001)
    i, j = doublings.astype(np.intp), place.astype(np.intp)
    fewer, more = (
        found[:, n, j] + (found[:, n, j + 1] - found[:, n, j]) * (place - j) for n in (i, i + 1)
    )
    return np.asarray(fewer + (more - fewer) * (doublings - i))


@cache
def _level_table(bits: int) -> NDArray[np.float64]:
    """[bits / 2, doublings of the copies, the grid of their total SNR].

    Given the symbol, a sum of LLRs is taken to be Gaussian. It is rated at its best scale.
    """
    llr = -np.log(np.moveaxis(_odds(bits, 2**_GRID), -1, 0))
    weights = _WEIGHTS / np.sqrt(np.pi)
    mean = (llr @ weights)[..., None]
    variance = ((llr - mean) ** 2 @ weights)[..., None]
    found = np.zeros((bits // 2, _DOUBLINGS + 1, _POINTS))
    found[:, 0] = 1 - _mean(np.logaddexp(0, -llr)) / np.log(2)
    nodes, weights = np.polynomial.hermite.hermgauss(16)
    for n in range(1, _DOUBLINGS + 1):
        sums = 2**n * mean + np.sqrt(2 ** (n + 1) * variance) * nodes
        losses = [(np.logaddexp(0, -s * sums) @ weights).mean(-1) for s in (1, 0.7, 0.5, 0.25)]
        rates = 1 - np.min(losses, axis=0) / (np.log(2) * np.sqrt(np.pi))
        found[:, n, n * STEPS_PER_OCTAVE :] = rates[:, : -n * STEPS_PER_OCTAVE]
    return qpsk_snr(found)


def _beside_the_rate(bits: int, snr: NDArray[np.float64]) -> NDArray[np.float64]:
    odds = _odds(bits, snr)
    one, halved, quartered = (1 - np.log2(1 + odds**scale).mean(-1) for scale in (1, 0.5, 0.25))
    tail = (odds / (odds + np.exp(statistics.TAIL_LLR))).mean(-1)
    moments = _mean(np.array([one, halved, quartered, tail, one**2]))
    # A symbol has two independent axes.
    return np.array([*moments[1:4], (moments[4] - moments[0] ** 2) / 2])
