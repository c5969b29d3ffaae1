"""A UE's channel state: what its last soundings predict for any later slot, and how surely."""

import math
from functools import cache, lru_cache
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.cell.motion import Motion
from bmdr.cell.soundings import Cleaned, Report, cleaned, turn_to
from bmdr.kernels.cell.records import AGES, AGES_AN_OCTAVE, RES, res_of

_NEVER = -1e18
_DEPTH = 5
"""The soundings that a prediction uses."""
_LEAST_GAIN = 0.25
"""Of the running means of what is unknown."""
_JUMP = 6.0
"""A power that changes by more than this factor has been shadowed, and has not merely faded."""
_FIRST_ANYWHERE, _LEAST_ANYWHERE = 0.2, 0.02
"""The share of the unknown that may come from any direction."""
_YOUNG, _SETS = 6, 31
"""What is unknown is learned from the first so many soundings, and then from one in so many."""


class Forecast(NamedTuple):
    """The fields are those of :class:`bmdr.kernels.cell.records.Table`, for one UE."""

    channels: NDArray[np.complex64]
    """[3, RES, rx, ports]."""
    sounded: NDArray[np.float64]
    ageing: NDArray[np.float64]
    coherence: NDArray[np.float64]


def known(h: NDArray[np.complex64]) -> Forecast:
    """That ``h`` [RES, rx, ports] will stay as it is."""
    ageing = np.eye(3, 1).repeat(AGES, axis=1)
    return Forecast(np.stack([h, h, h]), np.zeros(RES), ageing, np.ones(RES + 1))


class Track:
    """Each RE has its own history, as an SRS may hop."""

    def __init__(self, band: int, spacing_khz: int, rx: int, ports: int, motion: Motion) -> None:
        self._band, self._spacing_khz, self._shape = band, spacing_khz, (3, RES, rx, ports)
        self._history = np.zeros((_DEPTH, RES, rx * ports), np.complex64)
        self._slots = np.full((_DEPTH, RES), _NEVER)
        self._channels = np.zeros((3, RES, rx * ports), np.complex64)
        self._motion, self._count, self._powers = motion, 0, np.zeros(RES)
        self.has_jumped = False
        """Whether the last sounding's power did."""
        self._unknown, self._delays = np.zeros_like(self._history[0]), np.zeros(2 * RES)
        self._ageing, self._coherence = np.zeros((3, AGES)), np.ones(RES + 1)

    def add(self, slot: int, report: Report) -> Forecast | None:
        """None if it comes after a newer one."""
        res, prbs = places(report.first_prb, len(report.h), self._band)
        history, slots = self._history[:, res], self._slots[:, res]
        if slot <= max(slots[0].tolist()):
            return None
        new = cleaned(report, prbs, self._spacing_khz)
        earlier = zip(slots[:-1, 0].tolist(), slots[:-1, -1].tolist(), strict=True)
        alike = takewhile(lambda ends: ends[0] == ends[1] > _NEVER, earlier)
        ages = 0, *[slot - int(then) for then, _ in alike]
        if len(ages) > 1:
            turn_to(new.h, self._expected(res, ages[1]), prbs)
        history[1:], history[0], slots[1:], slots[0] = history[:-1], new.h, slots[:-1], slot

        self._count += 1
        power = self._follow(res, new, len(ages))
        flat = history[: len(ages)].reshape(len(ages), -1).view(np.float32)
        noise = new.noise / power
        if len(ages) > 1:
            self._motion.observe(ages, flat @ flat.T / (new.h.size * power), noise)
        anchors, ageing, predicted = self._motion.filter(ages, noise)
        self._channels[:2, res] = (anchors @ flat).view(np.complex64).reshape(2, *new.h.shape)
        if self._count <= _YOUNG or self._count % _YOUNG == 0:
            self._learn_unknown(history[0] - history[1] * (len(ages) > 1), new.missed)
        self._ageing[:2], total = ageing, power + new.missed
        np.sqrt(1 - predicted * (power / total), out=self._ageing[2])
        if len(prbs) < RES:
            never = self._slots[0] == _NEVER
            self._channels[2, never] = self._unknown[never] * total**0.5
        np.multiply(self._unknown[res], total**0.5, out=self._channels[2, res])
        return Forecast(
            self._channels.reshape(self._shape), self._slots[0], self._ageing, self._coherence
        )

    def _expected(self, res: slice, age: int) -> NDArray[np.complex64]:
        """A sounding that is turned to its prediction keeps the channel's own change of phase, and
        so stays predictable."""
        place = min(round(AGES_AN_OCTAVE * math.log2(1 + age)), AGES - 1)
        now, trend = self._ageing[:2, place].tolist()
        if now < 0.5:
            return self._history[0, res]
        return np.asarray(self._channels[0, res] + self._channels[1, res] * (trend / now))

    def _follow(self, res: slice, new: Cleaned, depth: int) -> float:
        """The mean power on these REs, from so many soundings."""
        seen, usual = _power(new.h), self._powers.item(res.start)
        power = max(seen - new.noise, 0.1 * seen) + 1e-12
        self.has_jumped = depth > 1 and not 1 / _JUMP < power / usual < _JUMP
        if self.has_jumped:
            self._history[1:, res] *= (power / usual) ** 0.5
        else:
            power += (usual - power) * (1 - 1 / depth)
        self._powers[res] = power
        return power

    def _learn_unknown(self, change: NDArray[np.complex64], missed: float) -> None:
        """What is yet to change has the directions and the delays of what has changed lately."""
        power, gain = _power(change) + 1e-30, max(1 / self._count, _LEAST_GAIN)
        anywhere = max(
            missed / (missed + power), _LEAST_ANYWHERE if self._count > 1 else _FIRST_ANYWHERE
        )
        change, (mixing, white) = change * power**-0.5, _gaussians(change.shape[1])
        turn = self._count % _SETS
        fresh = (
            mixing[turn, :, : len(change)] @ change * (gain * (1 - anywhere) / len(change)) ** 0.5
        )
        fresh += white[turn] * (gain * anywhere) ** 0.5 + self._unknown[::2] * (1 - gain) ** 0.5
        fresh *= (_power(fresh) + 1e-30) ** -0.5
        # With opposite values on neighbours, a mean over few REs is nearer the true one.
        self._unknown[::2], self._unknown[1::2] = fresh, -fresh
        delays = np.fft.fft(change, 2 * RES, axis=0).view(np.float32)
        self._delays += gain * (np.vecdot(delays, delays) / len(change) + 1e-20 - self._delays)
        lags = np.abs(np.fft.rfft(self._delays)[:RES])
        self._coherence = np.minimum(_averaging(len(change)) @ (lags / lags[0]) ** 2, 1)


@lru_cache(1024)
def places(first_prb: int, prbs: int, band: int) -> tuple[slice, NDArray[np.intp]]:
    """The table's REs that a report covers, and their PRBs within it."""
    low, high = res_of.py_func(first_prb, prbs, band)  # type: ignore[attr-defined]
    own = (2 * np.arange(low, high) + 1) * band // (2 * RES) - first_prb
    return slice(low, high), own.clip(0, prbs - 1)


def _power(h: NDArray[np.complex64]) -> float:
    return float(np.vdot(h, h).real) / h.size


@cache
def _gaussians(width: int) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]:
    values = np.random.default_rng(0).normal(0, 0.5**0.5, (_SETS, RES // 2, 2 * (RES + width)))
    both = values.astype(np.float32).view(np.complex64)
    return both[..., :RES].copy(), both[..., RES:].copy()


@cache
def _averaging(sounded: int) -> NDArray[np.float64]:
    """[RES + 1, RES]: from the squared correlations of so many REs, to the coherence."""
    counts, lags = np.arange(RES + 1).clip(1)[:, None], np.arange(RES)
    weights = (counts - lags).clip(0) * np.where(lags, 2, 1) / counts**2
    # Few pairs of the sounded REs are far apart, so the furthest that many are stands for the rest.
    known = np.minimum(lags, sounded // 2)
    return np.asarray(weights / (1 - known / sounded) ** 2 @ np.eye(RES)[known])
