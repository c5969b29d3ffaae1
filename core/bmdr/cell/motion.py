"""How fast a UE's channel changes: a bank of Wiener predictors, scored on each new sounding."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bmdr.kernels.cell.records import AGES, AGES_AN_OCTAVE
from bmdr.kernels.cell.tracking import weigh

_AGES = 2 ** (np.arange(AGES) / AGES_AN_OCTAVE) - 1
_SHIFTS_HZ = 0.2 * 2 ** np.arange(0, 11, 0.5)
_STEADY = np.array([0, 0.5, 0.85])
"""Shares of the power that keep their shape, as a line of sight does."""
_ROUGH = np.array([0.001, 0.015])
"""Shares that change at random from one sounding to the next."""
_FORGETTING, _EVIDENCE = 0.85, 4.0
"""What a score keeps at each sounding, and as how many independent values a sounding counts."""
_ALIKE = 0.8
"""A filter is kept while the predictors' chances overlap so much with those that it was for."""
_USUAL_HZ, _OCTAVES = 8.0, 3.0
_RATES_HZ = np.outer(np.tile(np.r_[(1 - _STEADY) ** 0.5, 1, 1], len(_ROUGH)), _SHIFTS_HZ).ravel()
"""Of each predictor, the Doppler shift at which Clarke's channel starts to change as fast."""
_PRIOR = -0.5 * (np.log2(_RATES_HZ / _USUAL_HZ) / _OCTAVES) ** 2
_NO_LOSSES = np.zeros(len(_PRIOR), np.float32)


class Filter(NamedTuple):
    anchors: NDArray[np.float32]
    """[2, soundings]: the weights that give the channel now, and its trend."""
    ageing: NDArray[np.float32]
    """[2, AGES]: the weights of those two."""


class Motion:
    def __init__(self, slot_s: float) -> None:
        self._slot_s, self._scores = slot_s, np.zeros(len(_RATES_HZ))
        self._last: tuple[object, float, NDArray[np.float64], Filter] | None = None
        self._is_known = False
        self._weigh(0.0, _NO_LOSSES, 0 * _PRIOR)

    def start_near(self, doppler_hz: float) -> None:
        self._weigh(0.0, _NO_LOSSES, _EVIDENCE * np.log2(_RATES_HZ / doppler_hz) ** 2 + _PRIOR)
        self._is_known = True

    @property
    def doppler_hz(self) -> float | None:
        """None until the UE has been sounded."""
        return float(np.exp(self._roots**2 @ np.log(_RATES_HZ))) if self._is_known else None

    def observe(self, ages: tuple[int, ...], gram: NDArray[np.float32], noise: float) -> None:
        """``gram`` is that of a new sounding and of those of these ``ages``, at a power of 1."""
        forms, logs = _errors(self._slot_s, ages, _rounded(noise))
        self._weigh(_FORGETTING, forms @ gram.ravel(), logs)

    def filter(self, ages: tuple[int, ...], noise: float) -> Filter:
        """For soundings of these ``ages``, from 0 up, with so much noise over their power."""
        roots, self._is_known = self._roots, True
        if (
            self._last
            and self._last[0] == ages
            and 0.4 < (noise + 1e-4) / self._last[1] < 2.5
            and roots @ self._last[2] > _ALIKE
        ):
            return self._last[3]
        (among, ahead), chances = _correlations(self._slot_s, ages), roots**2
        among = among.T @ chances + noise * np.eye(len(ages))
        ahead = (chances.astype(np.float32) @ ahead).reshape(AGES, -1)
        soon = min(int(_AGES.searchsorted(0.6 * ages[:2][-1])), AGES - 1)
        now, later = np.linalg.solve(among, ahead[[0, soon]].T).T
        now /= (now @ among @ now) ** 0.5
        later -= now * (later @ among @ now)
        anchors = np.array([now, later / (later @ among @ later + 1e-9) ** 0.5], np.float32)
        self._last = ages, noise + 1e-4, roots, Filter(anchors, anchors @ ahead.T)
        return self._last[3]

    def _weigh(self, kept: float, losses: NDArray[np.float32], logs: NDArray[np.float64]) -> None:
        self._roots = np.empty(len(_PRIOR))
        """Of the predictors' chances."""
        weigh(self._scores, kept, losses, logs, _PRIOR, self._roots)


def _rounded(noise: float) -> float:
    return float(2.0 ** round(math.log2(noise + 1e-4)))


def _correlation(seconds: NDArray[np.float64]) -> NDArray[np.float64]:
    """[predictors, ...]: Clarke's with each steady share, a Gaussian one, and an urban UE's."""
    turns = np.pi * np.multiply.outer(_SHIFTS_HZ, seconds)
    clarke = special.j0(2 * turns)
    shapes = [share + (1 - share) * clarke for share in _STEADY]
    shapes += [np.exp(-(turns**2)), (1 + 4 * turns**2) ** -0.25]
    return np.concatenate([(1 - rough) * np.concatenate(shapes) for rough in _ROUGH])


@lru_cache(64)
def _correlations(
    slot_s: float, ages: tuple[int, ...]
) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    """Among soundings of these ages, and between them and the channel at each later time."""
    among = _correlation(slot_s * np.subtract.outer(ages, ages))
    among[:, range(len(ages)), range(len(ages))] = 1
    ahead = _correlation(slot_s * np.add.outer(_AGES, ages))
    ahead[:, -2:] = 0
    return among, ahead.reshape(len(ahead), -1).astype(np.float32)


@lru_cache(256)
def _errors(
    slot_s: float, ages: tuple[int, ...], noise: float
) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """Each predictor's error over its variance, as a form in the Gram; and that variance's log."""
    inverse = np.linalg.inv(_correlations(slot_s, ages)[0] + noise * np.eye(len(ages)))
    forms = inverse[:, 0, :, None] * inverse[:, :1] / inverse[:, :1, :1]
    forms = forms.reshape(len(forms), -1).astype(np.float32)
    return _EVIDENCE * forms, -_EVIDENCE * np.log(inverse[:, 0, 0])
