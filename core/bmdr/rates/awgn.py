"""The BMDR of one stream in Gaussian noise, with exact demapping (the paper's Remark 1)."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.kernels.rates import statistics
from bmdr.kernels.rates.statistics import LOG2_SNR_START, STEPS_PER_OCTAVE
from bmdr.request.modulation import NAMES, axis_labels, axis_levels

_POINTS = 30 * STEPS_PER_OCTAVE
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
    rates = _mean(np.moveaxis(1 - np.log2(1 + _odds(bits, 2 ** _grid())), -1, 0)).clip(0, 1 - 1e-6)
    return np.asarray(np.interp(rates, table()[0], _grid()))


def _beside_the_rate(bits: int, snr: NDArray[np.float64]) -> NDArray[np.float64]:
    odds = _odds(bits, snr)
    one, halved, quartered = (1 - np.log2(1 + odds**scale).mean(-1) for scale in (1, 0.5, 0.25))
    tail = (odds / (odds + np.exp(statistics.TAIL_LLR))).mean(-1)
    moments = _mean(np.array([one, halved, quartered, tail, one**2]))
    # A symbol has two independent axes.
    return np.array([*moments[1:4], (moments[4] - moments[0] ** 2) / 2])


@cache
def _grid() -> NDArray[np.float64]:
    return LOG2_SNR_START + np.arange(_POINTS) / STEPS_PER_OCTAVE
