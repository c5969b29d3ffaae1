"""What the CRCs teach: each UE's level and offset, and what is usual in the cell."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.cell.beliefs import POINTS, STEEPNESS, STEP_DB, update

_GRID_DB = STEP_DB * (np.arange(POINTS) - POINTS // 2)
_DRIFT, _DRIFT_A_SECOND = 0.002, 0.05
"""The dB squared by which an offset wanders: for each CRC, and with time."""
_FALL, _RISE, _RETURN = 3e-4, 2.4e-3, 0.1
"""The chances of a sudden change, for each CRC. ACKs hardly show a rise, so it must be looked for;
above all in a UE that has fallen."""
_FALLEN_DB, _FORGOTTEN_DB = 5.0, 0.01
_LEAST_GAIN = 0.05
"""Of the running means."""
_SETTLED = 16
"""CRCs. From so many on, a UE adds to what is usual whenever their number has doubled."""
_LEAST_DOUBT_DB = 0.7
_OWN_DB, _FADING_DB = 0.4, 1.5
"""Deviations: of an offset from the receiver's, and of a PUSCH's SNR from its mean."""
_EARNED, _MOST_CREDIT = 0.9, 3.0
_OUTLIER = 3.0
"""Deviations."""
_PAIRING_DOUBT, _MOST_PAIRING = 0.15, 1.5
_PAIRING_MEMORY = 0.999


@dataclass
class Usual:
    """Of the offsets of one kind of UE. A new one starts from this."""

    mean_db: float
    doubt_db: float
    ues: int = 0

    def add(self, offset_db: float, doubt_db: float) -> None:
        self.ues += 1
        gain, off_db = max(1 / (self.ues + 1), _LEAST_GAIN), offset_db - self.mean_db
        variance = self.doubt_db**2 + gain * (
            (1 - gain) * off_db**2 + doubt_db**2 - self.doubt_db**2
        )
        self.mean_db, self.doubt_db = (
            self.mean_db + gain * off_db,
            max(variance**0.5, _LEAST_DOUBT_DB),
        )


class Belief:
    """About an offset. ``mean_db`` and ``doubt_db`` describe its lower side, which a choice heeds."""

    def __init__(self, mean_db: float, doubt_db: float) -> None:
        self.mean_db, self.doubt_db = mean_db, doubt_db
        deviations = (_GRID_DB - min(max(mean_db, _GRID_DB[0]), _GRID_DB[-1])) / doubt_db
        self._chances = np.cosh(np.clip(deviations * STEEPNESS / 2, -30, 30)) ** -2
        self._chances /= self._chances.sum()

    def update(
        self, needed_db: float, spread_db: float, ack: bool, drift: float, fall: float, rise: float
    ) -> None:
        self.mean_db, self.doubt_db = update(
            self._chances, needed_db, spread_db, ack, drift, fall, rise
        )


class Habits:
    """What holds for the whole cell."""

    def __init__(self, pairing: NDArray[np.float64]) -> None:
        self.receiver = Belief(-1.5, 1.5)
        """Minus its loss. The UEs whose channel and level are both known have this in their offset."""
        self.usual = {
            "sounded": Usual(-3.0, 5.0),
            "measured": Usual(2.0, 4.0),
            "unknown": Usual(10.0, 8.0),
        }
        """For the others, by whether they have an SRS, or an SNR in their CRCs. With no SNR, an
        offset holds the level too."""
        self.pairing, self._evidence = pairing, 0.0

    def learn_pairing(self, crowding_db: float, surprise: float, information: float) -> None:
        """One Newton step on the likelihood of a CRC, in a group that was so much more crowded than
        the UE's usual ones. That leaves the level out of it."""
        self._evidence = _PAIRING_MEMORY * self._evidence + crowding_db**2 * information
        step = crowding_db * surprise / (self._evidence + _PAIRING_DOUBT**-2)
        self.pairing[0] = min(max(self.pairing.item() + step, -_MOST_PAIRING), _MOST_PAIRING)


class Crc(NamedTuple):
    """With what its grant went by."""

    seconds: float
    ack: bool
    needed_db: float | None
    """The level and offset, together, at which it had an even chance; None for a retransmission."""
    spread_db: float
    crowding_db: float
    level_db: float | None
    """That which its SNR shows."""
    lately_db: float


class Link:
    """A UE's level, from the SNRs of its CRCs, and a belief about its offset, from their outcomes."""

    def __init__(self, habits: Habits, is_sounded: bool) -> None:
        self._habits, self._is_sounded = habits, is_sounded
        self.measured_db: float | None = None
        self.crcs = self._snrs = 0
        self.credit = 0.0
        """The failures that its target has allowed lately, and that it has not had."""
        self._fading, self._outlier, self._crowding_db, self._seconds = (
            _FADING_DB**2,
            0.0,
            0.0,
            -math.inf,
        )
        self.lately_db, self._lasting, self._sums = 0.0, 0.5, [0.5, 1.0]
        """The last SNR over the level; how much of that lasts until a grant; and the sums that tell it."""
        self.start()

    def start(self) -> None:
        """As is usual in the cell."""
        usual = self._usual()
        self.belief = Belief(usual.mean_db, usual.doubt_db) if usual else Belief(0.0, _OWN_DB)
        self._sounded_db, self._usual_db = self.belief.mean_db, -math.inf
        """The belief at the last sounding, and the highest that it has lately been sure of."""

    def on_sounding(self, has_jumped: bool) -> None:
        """If its power has jumped, that explains the CRCs since the one before."""
        if not self.crcs and self.measured_db is None:
            self.start()
        elif has_jumped and abs(self.belief.mean_db - self._sounded_db) > _FALLEN_DB:
            self.belief = Belief(self._sounded_db, _FADING_DB)
        self.lately_db, self._sounded_db = 0.0, self.belief.mean_db

    def estimate(self) -> tuple[float, float, float]:
        """In dB: the level, the offset, and the deviation of their sum."""
        own, shared = self.belief, self._habits.receiver
        if self.measured_db is None:
            return own.mean_db - shared.mean_db, shared.mean_db, own.doubt_db
        if self._is_sounded:
            return (
                self.measured_db,
                own.mean_db + shared.mean_db,
                math.hypot(own.doubt_db, shared.doubt_db),
            )
        return self.measured_db, own.mean_db, own.doubt_db

    def outlook(self) -> tuple[float, float, float]:
        """For the next grant: the dB on the UE's power, those on its SINR, and their deviation.

        The receiver's loss is like noise, and the last SNR shows fading that may last.
        """
        level_db, offset_db, doubt_db = self.estimate()
        own_db = self.belief.mean_db if self.measured_db is not None else 0.0
        level_db += offset_db - own_db + self._lasting * self.lately_db
        return level_db, own_db, math.hypot(doubt_db, self._unseen_db())

    def learn(self, crc: Crc, target: float) -> None:
        seconds, ack, needed_db, spread_db, crowding_db, level_db, lately_db = crc
        anchor_db = (
            self.measured_db or 0.0 if level_db is None else self._measure(level_db, lately_db)
        )
        if needed_db is None:
            return
        self.credit = min(
            max(self.credit + _EARNED * target - (not ack), -_MOST_CREDIT), _MOST_CREDIT
        )
        own, habits, usual = self.belief, self._habits, self._usual()
        needed_db, spread_db = needed_db - anchor_db, math.hypot(spread_db, self._unseen_db())
        if usual is None:
            shared_db, doubt_db = habits.receiver.mean_db, habits.receiver.doubt_db
            known = needed_db - own.mean_db, math.hypot(spread_db, own.doubt_db)
            habits.receiver.update(*known, ack, _DRIFT / 10, _FALL / 100, _RISE / 100)
            needed_db, spread_db = needed_db - shared_db, math.hypot(spread_db, doubt_db)
        slope = STEEPNESS / math.hypot(spread_db, own.doubt_db)
        passing = 1 / (1 + math.exp(min(slope * (needed_db - own.mean_db), 30)))
        self.crcs += 1
        self._crowding_db += (crowding_db - self._crowding_db) * max(1 / self.crcs, _LEAST_GAIN)
        surprise, information = (ack - passing) * slope, passing * (1 - passing) * slope**2
        habits.learn_pairing(crowding_db - self._crowding_db, surprise, information)
        drift = _DRIFT + _DRIFT_A_SECOND * min(max(seconds - self._seconds, 0), 1)
        has_fallen = own.mean_db < self._usual_db - _FALLEN_DB
        own.update(needed_db, spread_db, ack, drift, _FALL, _RETURN if has_fallen else _RISE)
        self._usual_db = max(
            self._usual_db - _FORGOTTEN_DB, own.mean_db if own.doubt_db < 1 else -math.inf
        )
        self._seconds = seconds
        if usual and self.crcs >= _SETTLED and self.crcs.bit_count() == 1:
            usual.add(own.mean_db, own.doubt_db)

    def _measure(self, level_db: float, lately_db: float) -> float:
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
        self._sums[0] += off_db * lately_db - _LEAST_GAIN / 4 * self._sums[0]
        self._sums[1] += lately_db**2 + 1e-6 - _LEAST_GAIN / 4 * self._sums[1]
        self._lasting = min(max(self._sums[0] / self._sums[1], 0.0), 1.0)
        self.measured_db += gain * off_db
        self.lately_db = level_db - self.measured_db
        return self.measured_db + self._lasting * lately_db

    def _unseen_db(self) -> float:
        """Fading that no sounding shows."""
        return 0.0 if self._is_sounded else math.sqrt(self._fading * (1 - 0.8 * self._lasting**2))

    def _usual(self) -> Usual | None:
        if self.measured_db is None:
            return self._habits.usual["sounded" if self._is_sounded else "unknown"]
        return None if self._is_sounded else self._habits.usual["measured"]
