"""What CRCs say of an offset in dB."""

import math
from dataclasses import dataclass

import numpy as np

from bmdr.kernels.cell.beliefs import POINTS, STEEPNESS, STEP_DB, Change, update

_GRID_DB = STEP_DB * (np.arange(POINTS) - POINTS // 2)
_LEAST_GAIN, _LEAST_DOUBT_DB = 0.05, 0.7


def passing(margin: float) -> float:
    """The chance of a block that is so many deviations above its waterfall's centre."""
    return 1 / (1 + math.exp(min(-STEEPNESS * margin, 30)))


def margin_for(bler: float) -> float:
    return math.log(1 / bler - 1) / STEEPNESS


class Belief:
    """``mean_db`` and ``doubt_db`` describe its lower side, which is what a choice heeds."""

    def __init__(self, mean_db: float, doubt_db: float) -> None:
        self.mean_db, self.doubt_db = mean_db, doubt_db
        deviations = (_GRID_DB - min(max(mean_db, _GRID_DB[0]), _GRID_DB[-1])) / doubt_db
        chances = np.cosh(np.clip(deviations * STEEPNESS / 2, -30, 30)) ** -2
        self._chances = np.tile(chances / chances.sum(), (2, 1))

    def update(self, needed_db: float, spread_db: float, ack: bool, change: Change) -> None:
        self.mean_db, self.doubt_db = update(self._chances, needed_db, spread_db, ack, change)


@dataclass
class Usual:
    """Of the offsets of one kind of UE. A new one starts from this."""

    mean_db: float
    doubt_db: float
    ues: int = 0

    def add(self, belief: Belief) -> None:
        self.ues += 1
        gain, off_db = max(1 / (self.ues + 1), _LEAST_GAIN), belief.mean_db - self.mean_db
        variance = (1 - gain) * (self.doubt_db**2 + gain * off_db**2) + gain * belief.doubt_db**2
        self.mean_db += gain * off_db
        self.doubt_db = max(variance**0.5, _LEAST_DOUBT_DB)
