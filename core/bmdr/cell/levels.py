"""A UE's level, from the SNRs that come with its CRCs."""

import math

import numpy as np
from numpy.typing import NDArray

FADING_DB = 1.5
"""The usual deviation of a PUSCH's SNR from its mean."""
_LEAST_GAIN, _FADING_GAIN, _LASTING_MEMORY = 0.05, 0.2, 0.9875
_OUTLIER = 3.0
"""Deviations."""
_OF_A_RANK_DB, _RANK_MEMORY = 3.0, 0.997


class Level:
    def __init__(self, mean_db: float, count: int = 1) -> None:
        self.mean_db, self._count = mean_db, count
        self._variance, self._outlier_db = FADING_DB**2, 0.0
        self.lately_db = 0.0
        """The last SNR over the mean."""
        self.lasting, self._together, self._apart = 0.5, 0.5, 1.0
        """The share of that which lasts until a grant; and the sums that it is the ratio of."""

    @property
    def unseen_db(self) -> float:
        """The deviation that the last SNR leaves."""
        return math.sqrt(self._variance * (1 - 0.8 * self.lasting**2))

    def add(self, level_db: float, lately_db: float) -> float:
        """Of a grant that was made with this ``lately_db``. Returns the level to judge its CRC by.

        One wild SNR may be a missed DCI, but two in a row are a fade.
        """
        off_db = level_db - self.mean_db
        if off_db**2 > _OUTLIER**2 * max(self._variance, 1.0):
            if off_db * self._outlier_db > 0:
                self.mean_db, self._count, self.lately_db, off_db = level_db, 1, 0.0, 0.0
            self._outlier_db = off_db
            return level_db
        self._count, self._outlier_db = self._count + 1, 0.0
        gain = max(1 / self._count, _LEAST_GAIN)
        self._variance += (off_db**2 - self._variance) * min(gain, _FADING_GAIN)
        self._together = _LASTING_MEMORY * self._together + off_db * lately_db
        self._apart = _LASTING_MEMORY * self._apart + lately_db**2 + 1e-6
        self.lasting = min(max(self._together / self._apart, 0.0), 1.0)
        self.mean_db += gain * off_db
        self.lately_db = level_db - self.mean_db
        return self.mean_db + self.lasting * lately_db


class RankGains:
    """What a UE's SINR gains at each rank, beyond what its soundings show.

    A poor sounding makes ports look unlike, and so favours high ranks. A level does not jump just
    as the rank changes, so an SINR that does tells of that rank.
    """

    def __init__(self, factors: NDArray[np.float64]) -> None:
        self._factors, self._last_rank = factors, 0
        factors[:] = 1

    def learn(self, rank: int, factor: float, off_db: float) -> float:
        """From an SINR that is so far off, at a grant's ``factor``. Returns the dB that belong to
        the rank, and not to the level."""
        self._factors **= _RANK_MEMORY
        is_new, self._last_rank = rank != self._last_rank, rank
        if is_new and abs(off_db) > _OF_A_RANK_DB:
            self._factors[rank - 1] = min(max(factor * 10 ** (off_db / 10), 0.01), 100)
        return 10 * math.log10(self._factors.item(rank - 1) / factor)
