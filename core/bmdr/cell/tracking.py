"""A UE's channel state: what its last soundings predict for any later slot, and how surely."""

import math
from functools import cache, lru_cache
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from bmdr.cell.motion import Motion
from bmdr.cell.soundings import Report, cleaned
from bmdr.kernels.cell.records import AGES, AGES_AN_OCTAVE, RES, Forecast, res_of
from bmdr.kernels.cell.tracking import compare, enter, turn

_NEVER, _OVERSAMPLING = -1e18, 4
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


def known(h: NDArray[np.complex64]) -> Forecast:
    """That ``h`` [RES, rx, ports] will stay as it is."""
    sizes, ageing = np.ones(RES, np.float32), np.eye(2, 1, dtype=np.float32).repeat(AGES, axis=1)
    return Forecast(np.stack([h, h, h]), sizes, np.zeros(RES), ageing, 1.0, np.ones(RES + 1))


class Track:
    """Each RE has its own history, as an SRS may hop."""

    def __init__(self, band: int, spacing_khz: int, rx: int, ports: int, motion: Motion) -> None:
        self._band, self._spacing_khz, self._motion, self._count = band, spacing_khz, motion, 0
        self._history = np.zeros((_DEPTH, RES, rx, ports), np.complex64)
        self._channels = np.zeros((3, RES, rx, ports), np.complex64)
        self._slots, self._powers = np.full((_DEPTH, RES), _NEVER), np.zeros(RES)
        self._sizes, self._ageing = np.zeros(RES, np.float32), np.zeros((2, AGES), np.float32)
        self._delays, self._coherence = np.zeros(2 * RES), np.ones(RES + 1)
        self.has_jumped = False
        """Whether the last sounding's power did."""

    def add(self, slot: int, report: Report) -> Forecast | None:
        """None if it comes after a newer one."""
        res, prbs = places(report.first_prb, len(report.h), self._band)
        slots = self._slots[:-1, res].tolist()
        if slot <= max(slots[0]):
            return None
        alike = takewhile(lambda own: own[0] == own[-1] > _NEVER, slots)
        ages, new = (0, *[slot - int(own[0]) for own in alike]), cleaned(report, self._spacing_khz)
        taken = prbs if new.step == 1 else np.minimum(prbs // new.step, new.h.shape[1] - 1)
        enter(self._history, self._slots, slot, res.start, new.h, new.scales, taken)
        if len(ages) > 1:
            self._turn(res, prbs, ages[1])
        self._count += 1
        history = self._history[: len(ages), res]
        flat = _flat(history)
        power = self._follow(res, flat, new.noise)
        if len(ages) > 1:
            gram = np.vecdot(flat[:, None], flat) * (2 / (power * flat.shape[1]))
            self._motion.observe(ages, gram, new.noise / power)
        anchors, self._ageing = self._motion.filter(ages, new.noise / power)
        np.matmul(anchors, flat, out=_flat(self._channels[:2, res]))
        if self._count <= _YOUNG or self._count % _YOUNG == 0:
            change = history[0] - history[1] if len(ages) > 1 else history[0]
            self._learn_unknown(change.reshape(len(prbs), -1), new.missed)
        total = power + new.missed
        self._sizes[res] = total**0.5
        if len(prbs) < RES:
            self._sizes[self._slots[0] == _NEVER] = total**0.5
        known = self._channels, self._sizes, self._slots[0], self._ageing
        return Forecast(*known, power / total, self._coherence)

    def _turn(self, res: slice, prbs: NDArray[np.intp], age: int) -> None:
        """Take out the phase and the timing that the newest sounding happened to have. Turned to
        its prediction, it keeps the channel's own change of phase, and so stays predictable."""
        place = min(round(AGES_AN_OCTAVE * math.log2(1 + age)), AGES - 1)
        now, trend = self._ageing.item(0, place), self._ageing.item(1, place)
        products = np.zeros(_OVERSAMPLING << prbs.item(-1).bit_length(), np.complex128)
        compare(self._history, self._channels, now, trend, res.start, prbs, products)
        turn(self._history[0, res], products, np.fft.fft(products), prbs)

    def _follow(self, res: slice, history: NDArray[np.float32], noise: float) -> float:
        """The mean power on these REs."""
        newest, usual = history[0], self._powers.item(res.start)
        seen = 2 * float(newest @ newest) / len(newest)
        power = max(seen - noise, 0.1 * seen) + 1e-12
        self.has_jumped = len(history) > 1 and not 1 / _JUMP < power / usual < _JUMP
        if self.has_jumped:
            history[1:] *= (power / usual) ** 0.5
        else:
            power += (usual - power) * (1 - 1 / len(history))
        self._powers[res] = power
        return power

    def _learn_unknown(self, change: NDArray[np.complex64], missed: float) -> None:
        """What is yet to change has the directions and the delays of what has changed lately."""
        power, gain = _power(change) + 1e-30, max(1 / self._count, _LEAST_GAIN)
        anywhere = max(
            missed / (missed + power), _LEAST_ANYWHERE if self._count > 1 else _FIRST_ANYWHERE
        )
        change, (mixing, white) = change * power**-0.5, _gaussians(change.shape[1])
        drawn, unknown = self._count % _SETS, self._channels[2].reshape(RES, -1)
        fresh = (
            mixing[drawn, :, : len(change)] @ change * (gain * (1 - anywhere) / len(change)) ** 0.5
        )
        fresh += white[drawn] * (gain * anywhere) ** 0.5 + unknown[::2] * (1 - gain) ** 0.5
        fresh *= (_power(fresh) + 1e-30) ** -0.5
        # With opposite values on neighbours, a mean over few REs is nearer the true one.
        unknown[::2], unknown[1::2] = fresh, -fresh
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


def _flat(soundings: NDArray[np.complex64]) -> NDArray[np.float32]:
    """A view with a row for each."""
    return soundings.reshape(len(soundings), -1).view(np.float32)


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
