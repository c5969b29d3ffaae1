"""What the CRCs teach: each UE's level and offset, and what is usual in the cell."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.cell.beliefs import POINTS, STEEPNESS, STEP_DB, update

_GRID_DB = STEP_DB * (np.arange(POINTS) - POINTS // 2)
_DRIFT, _DRIFT_A_SECOND, _JUMP = 0.002, 0.1, 0.002
"""How an offset changes from CRC to CRC: in dB squared, and the chance of a sudden change."""
_LEAST_GAIN = 0.05
"""Of the running means."""
_SETTLED = 16
"""CRCs. From so many on, a UE adds to what is usual whenever their number has doubled."""
_LEAST_DOUBT_DB = 0.7
_FADING_DB = 1.5
_OUTLIER = 3.0
"""Deviations."""
_PAIRING_DOUBT, _MOST_PAIRING = 0.15, 0.6
_PAIRING_MEMORY = 0.9995


@dataclass
class Usual:
    """Of the offsets of one kind of UE. A new one starts from this."""

    mean_db: float
    doubt_db: float
    ues: int = 0

    def add(self, offset_db: float, doubt_db: float) -> None:
        self.ues += 1
        gain, off_db = max(1 / (self.ues + 1), _LEAST_GAIN), offset_db - self.mean_db
        variance = self.doubt_db**2 + gain * ((1 - gain) * off_db**2 + doubt_db**2 - self.doubt_db**2)
        self.mean_db, self.doubt_db = self.mean_db + gain * off_db, max(variance**0.5, _LEAST_DOUBT_DB)


class Habits:
    """What holds for the whole cell."""

    def __init__(self, pairing: NDArray[np.float64]) -> None:
        self.usual = {
            "sounded, measured": Usual(-1.0, 2.0),
            "sounded": Usual(-3.0, 5.0),
            "measured": Usual(2.0, 4.0),
            "unknown": Usual(10.0, 8.0),
        }
        """By whether a UE has an SRS, and an SNR in its CRCs. With no SNR, an offset has the level."""
        self.pairing, self._evidence = pairing, 0.0

    @property
    def loss_db(self) -> float:
        return -self.usual["sounded, measured"].mean_db

    def learn_pairing(self, crowding_db: float, surprise: float, information: float) -> None:
        """One Newton step on the likelihood of a CRC, in a group that was so much more crowded than
        the UE's usual ones. That leaves the level out of it."""
        self._evidence = _PAIRING_MEMORY * self._evidence + crowding_db**2 * information
        step = crowding_db * surprise / (self._evidence + _PAIRING_DOUBT**-2)
        self.pairing[0] = min(max(self.pairing.item() + step, -_MOST_PAIRING), _MOST_PAIRING)


class Sent(NamedTuple):
    """A grant that awaits its CRC."""

    needed_db: float | None
    """The level and offset, together, at which it has an even chance; None for a retransmission."""
    spread_db: float
    crowding_db: float
    snr_db: float
    sinr_db: float
    """What its CRC would report at a level of 0 dB."""
    lately_db: float


class Link:
    """A UE's level, from the SNRs of its CRCs, and a belief about its offset, from their outcomes."""

    def __init__(self, habits: Habits, is_sounded: bool) -> None:
        self._habits, self._is_sounded = habits, is_sounded
        self.measured_db: float | None = None
        self.crcs = self._snrs = 0
        self._fading, self._outlier, self._crowding_db, self._seconds = _FADING_DB**2, 0.0, 0.0, -math.inf
        self.lately_db, self._lasting = 0.0, [0.5, 1.0]
        """The last SNR over the level; and the sums that tell how much of that lasts until a grant."""
        self.start()

    def start(self, offset_db: float | None = None, doubt_db: float = 0.0) -> None:
        """By default, as is usual in the cell."""
        usual = self._usual()
        self.mean_db, self.doubt_db = (usual.mean_db, usual.doubt_db) if offset_db is None else (offset_db, doubt_db)
        self._belief = np.cosh(np.clip((_GRID_DB - self.mean_db) * STEEPNESS / (2 * self.doubt_db), -30, 30)) ** -2
        self._belief /= self._belief.sum()

    @property
    def level_db(self) -> float:
        return self.mean_db + self._habits.loss_db if self.measured_db is None else self.measured_db

    @property
    def offset_db(self) -> float:
        return -self._habits.loss_db if self.measured_db is None else self.mean_db

    def outlook(self) -> tuple[float, float, float]:
        """For the next grant, in dB: the level, the offset, and their deviation."""
        lasting = min(max(self._lasting[0] / self._lasting[1], 0.0), 1.0)
        doubt_db = math.hypot(self.doubt_db, self._unseen_db(lasting))
        return self.level_db + lasting * self.lately_db, self.offset_db, doubt_db

    def learn(self, seconds: float, sent: Sent, ack: bool, level_db: float | None) -> None:
        """``level_db`` is what the CRC's SNR shows."""
        anchor_db = self._measure(sent, level_db) if level_db is not None else self.measured_db or 0.0
        if sent.needed_db is None:
            return
        needed_db, spread_db = sent.needed_db - anchor_db, math.hypot(sent.spread_db, self._unseen_db(0.7))
        slope = STEEPNESS / math.hypot(spread_db, self.doubt_db)
        passing = 1 / (1 + math.exp(min(slope * (needed_db - self.mean_db), 30)))
        self.crcs += 1
        self._crowding_db += (sent.crowding_db - self._crowding_db) * max(1 / self.crcs, _LEAST_GAIN)
        surprise, information = (ack - passing) * slope, passing * (1 - passing) * slope**2
        self._habits.learn_pairing(sent.crowding_db - self._crowding_db, surprise, information)
        drift = _DRIFT + _DRIFT_A_SECOND * min(max(seconds - self._seconds, 0), 1)
        self.mean_db, self.doubt_db = update(self._belief, needed_db, spread_db, ack, drift, _JUMP)
        self._seconds = seconds
        if self.crcs >= _SETTLED and self.crcs.bit_count() == 1:
            self._usual().add(self.mean_db, self.doubt_db)

    def _measure(self, sent: Sent, level_db: float) -> float:
        """Returns the level that the CRC is judged by. One wild SNR may be a missed DCI; two are a fade."""
        if self.measured_db is None:
            self.measured_db, self._snrs = level_db, 1
            self.start()
            return level_db
        off_db = level_db - self.measured_db
        if off_db**2 > _OUTLIER**2 * max(self._fading, 1.0):
            if off_db * self._outlier > 0:
                self.measured_db, self._snrs, self.lately_db = level_db, 1, 0.0
            self._outlier = off_db * (off_db * self._outlier <= 0)
            return level_db
        self._snrs, self._outlier = self._snrs + 1, 0.0
        gain = max(1 / self._snrs, _LEAST_GAIN)
        self._fading += (off_db**2 - self._fading) * min(gain, 0.2)
        self._lasting[0] += off_db * sent.lately_db - _LEAST_GAIN / 4 * self._lasting[0]
        self._lasting[1] += sent.lately_db**2 + 1e-6 - _LEAST_GAIN / 4 * self._lasting[1]
        self.measured_db += gain * off_db
        self.lately_db = level_db - self.measured_db
        return self.measured_db + min(max(self._lasting[0] / self._lasting[1], 0.0), 1.0) * sent.lately_db

    def _unseen_db(self, lasting: float) -> float:
        """Fading that no sounding shows."""
        return 0.0 if self._is_sounded else math.sqrt(self._fading * (1 - 0.8 * lasting**2))

    def _usual(self) -> Usual:
        kinds = ["sounded"] * self._is_sounded + ["measured"] * (self.measured_db is not None)
        return self._habits.usual[", ".join(kinds) or "unknown"]
