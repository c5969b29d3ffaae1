"""A UE's channel state: what its last soundings predict for any later slot, and how surely."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from bmdr.cell.motion import Motion
from bmdr.cell.soundings import Report, cleaned, turned_to
from bmdr.kernels.cell.records import RES, res_of

NEVER = -1e18
_DEPTH = 6
"""The soundings that a prediction uses."""
_LEAST_GAIN = 0.2
"""Of the running means."""
_JUMP = 6.0
"""A power that changes by more than this factor has been shadowed, and has not merely faded."""
_FIRST_ANYWHERE, _LEAST_ANYWHERE = 0.2, 0.02
"""The share of the unknown that may come from any direction."""
_SETS = 61


class Forecast(NamedTuple):
    """The fields are those of :class:`bmdr.kernels.cell.records.Table`, for one UE."""

    channels: NDArray[np.complex64]
    """[3, RES, rx, ports]."""
    sounded: NDArray[np.float64]
    ageing: NDArray[np.float64]
    coherence: NDArray[np.float64]


class Track:
    """Each RE has its own history, as an SRS may hop."""

    def __init__(self, band: int, spacing_khz: int, rx: int, ports: int, motion: Motion) -> None:
        self._band, self._spacing_khz, self._shape = band, spacing_khz, (3, RES, rx, ports)
        self._history = np.zeros((_DEPTH, RES, rx * ports), np.complex64)
        self._slots = np.full((_DEPTH, RES), NEVER)
        self._channels = np.zeros((3, RES, rx * ports), np.complex64)
        self._motion, self._count, self._power = motion, 0, 0.0
        self._unknown, self._delays = np.zeros_like(self._history[0]), np.zeros(2 * RES)

    def add(self, slot: int, report: Report) -> Forecast | None:
        """None if it comes after a newer one."""
        res, prbs = places(report, self._band)
        if slot <= self._slots[0, res].max():
            return None
        new = cleaned(report, prbs, self._spacing_khz)
        history, slots = self._history[:, res], self._slots[:, res]
        history[1:], slots[1:], slots[0] = history[:-1], slots[:-1], slot
        usable = ((slots == slots[:, :1]).all(axis=1) & (slots[:, 0] > NEVER)).tolist()
        ages = tuple((slot - slots[: [*usable, False].index(False), 0]).astype(int).tolist())
        history[0] = turned_to(new.h, history[1], prbs) if len(ages) > 1 else new.h

        self._count += 1
        gain, seen = max(1 / self._count, _LEAST_GAIN), _power(new.h)
        power = max(seen - new.noise, 0.1 * seen) + 1e-12
        if self._count > 1 and not 1 / _JUMP < power / self._power < _JUMP:
            self._history[1:] *= np.float32((power / self._power) ** 0.5)
            self._power = power
        self._power += gain * (power - self._power)
        flat, noise = history[: len(ages)].reshape(len(ages), -1).view(np.float32), new.noise / self._power
        if len(ages) > 1:
            wide = flat.astype(np.float64)
            self._motion.observe(ages, wide @ wide.T / (new.h.size * self._power), noise)
        anchors, ageing = self._motion.filter(ages, noise)
        self._channels[:2, res] = (anchors.astype(np.float32) @ flat).view(np.complex64).reshape(2, *new.h.shape)

        total = self._power + new.missed
        left = 1 - np.square(ageing).sum(axis=0).clip(max=1) * self._power / total
        change = history[0] - history[1] if len(ages) > 1 else history[0]
        anywhere = new.missed / (new.missed + _power(change) + 1e-30)
        self._learn_unknown(change, max(anywhere, _LEAST_ANYWHERE if len(ages) > 1 else _FIRST_ANYWHERE), gain)
        self._channels[2] = self._unknown * np.float32((total / _power(self._unknown)) ** 0.5)
        alike = np.square(np.abs(fft.ifft(self._delays)[:RES]) / self._delays.mean())
        coherence = _averaging(len(prbs)) @ alike
        return Forecast(self._channels.reshape(self._shape), self._slots[0], np.vstack([ageing, left**0.5]), coherence.clip(max=1))

    def _learn_unknown(self, change: NDArray[np.complex64], anywhere: float, gain: float) -> None:
        """What is yet to change has the directions and the delays of what has changed lately."""
        change = change * np.float32((_power(change) + 1e-30) ** -0.5)
        mixing, white = _gaussians(change.shape[1])
        first = self._count % _SETS
        fresh = mixing[first, :, : len(change)] @ change * np.float32((gain * (1 - anywhere) / len(change)) ** 0.5)
        fresh += white[first] * np.float32((gain * anywhere) ** 0.5)
        self._unknown *= np.float32((1 - gain) ** 0.5)
        self._unknown[::2] += fresh
        self._unknown[1::2] -= fresh  # Opposite values on neighbours make a mean of few exact sooner.
        delays = fft.fft(change, 2 * RES, axis=0).view(np.float32)
        self._delays += gain * (np.vecdot(delays, delays) / len(change) + 1e-20 - self._delays)


def places(report: Report, band: int) -> tuple[slice, NDArray[np.intp]]:
    """The table's REs that a report covers, and their PRBs within it."""
    low, high = res_of.py_func(report.first_prb, len(report.h), band)  # type: ignore[attr-defined]
    prbs = (2 * np.arange(low, high) + 1) * band // (2 * RES) - report.first_prb
    return slice(low, high), np.minimum(np.maximum(prbs, 0), len(report.h) - 1)


def _power(h: NDArray[np.complex64]) -> float:
    return float(np.vdot(h, h).real) / h.size


@cache
def _gaussians(width: int) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]:
    values = np.random.default_rng(0).normal(0, 0.5**0.5, (_SETS, RES // 2, 2 * (RES + width)))
    both = values.astype(np.float32).view(np.complex64)
    return both[..., :RES].copy(), both[..., RES:].copy()


@cache
def _averaging(sounded: int) -> NDArray[np.float64]:
    """[RES + 1, RES]: from the squared correlations at each lag of so many REs, to the coherence."""
    counts, lags = np.arange(RES + 1).clip(1)[:, None], np.arange(RES)
    weights = (counts - lags).clip(0) * np.where(lags, 2, 1) / counts**2
    # Few pairs of the sounded REs are far apart, so the furthest that many are stands for the rest.
    known = np.minimum(lags, sounded // 2)
    return np.asarray(weights / (1 - known / sounded) ** 2 @ np.eye(RES)[known])
