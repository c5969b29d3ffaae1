"""What the CRCs teach: each UE's level and offset, and what holds for the whole cell."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.cell.beliefs import Belief, Usual, margin_for, passing
from bmdr.cell.levels import FADING_DB, Level
from bmdr.kernels.cell.beliefs import STEEPNESS

_OWN_DB = 0.4
"""How far a UE's offset is usually from the receiver's."""
_DRIFT, _DRIFT_A_SECOND = 0.002, 0.05
"""The dB squared by which a UE's offset wanders: for each CRC, and with time."""
_FALL, _RISE, _RETURN = 5e-5, 1.2e-3, 0.05
"""Its chances of a sudden change, for each CRC. ACKs hardly show a rise, so it must be looked for;
above all in a UE that has fallen."""
_OF_THE_RECEIVER = _DRIFT / 10, _FALL / 100, _RISE / 100
_FALLEN_DB, _FORGOTTEN_DB = 5.0, 0.01
_SETTLED = 16
"""CRCs. From so many on, a UE adds to what is usual whenever their number has doubled."""
_EARNED, _MOST_CREDIT, _CELLS_CREDIT = 0.95, 3.0, 12.0
"""Each CRC earns its UE and the cell this share of the target in credit, and a failure costs 1."""
_BOLDNESS, _LEAST, _MOST = 3.0, 0.5, 3.0
"""A grant's ceiling, over the target: what it gains for each failure in credit, and its limits."""
_CURIOSITY, _SURE_DB = 2.0, 0.6
"""An ACK teaches only as much as it was in doubt. So an MCS is valued as if the offset were higher,
by so many times its deviation beyond that of a settled one."""
_PAIRING_DOUBT, _MOST_PAIRING, _PAIRING_MEMORY, _PAIRING_GAIN = 0.15, 1.5, 0.999, 0.05


class Crc(NamedTuple):
    """With what its grant went by."""

    seconds: float
    ack: bool
    needed_db: float | None
    """The level and offset, together, at which it had an even chance; None for a retransmission."""
    spread_db: float
    pairing_db: float
    level_db: float | None
    """That which its SNR shows."""
    lately_db: float


class Habits:
    """What holds for the whole cell."""

    def __init__(self, pairing: NDArray[np.float64]) -> None:
        self.receiver = Belief(-1.5, 1.5)
        """Minus its loss. The UEs whose channel and level are both known share this offset."""
        self.usual = {
            "sounded": Usual(-3.0, 5.0),
            "measured": Usual(2.0, 4.0),
            "unknown": Usual(10.0, 8.0),
        }
        """For the others, by whether they have an SRS, or an SNR in their CRCs. With no SNR, an
        offset holds the level too."""
        self.pairing, self._evidence, self.credit = pairing, 0.0, _CELLS_CREDIT / 2

    def learn_pairing(self, more_db: float, chance: float, deviation_db: float, ack: bool) -> None:
        """One Newton step on the likelihood of a CRC, in a group that was so much more crowded than
        the UE's usual ones. That leaves the level out of it."""
        slope = more_db * STEEPNESS / deviation_db
        self._evidence = _PAIRING_MEMORY * self._evidence + slope**2 * chance * (1 - chance)
        step = slope * (ack - chance) / (self._evidence + _PAIRING_DOUBT**-2)
        self.pairing[0] = min(max(self.pairing.item() + step, -_MOST_PAIRING), _MOST_PAIRING)


class Link:
    """A UE's level, if its CRCs have SNRs, and a belief about its offset, from their outcomes."""

    def __init__(self, habits: Habits, is_sounded: bool, target: float) -> None:
        self._habits, self._is_sounded, self._target = habits, is_sounded, target
        self.level: Level | None = None
        self.crcs, self._credit, self._pairing_db, self._seconds = 0, 0.0, 0.0, -math.inf
        self._chance = 1.0
        self._start()

    def _start(self) -> None:
        usual = self._usual()
        self.belief = Belief(usual.mean_db, usual.doubt_db) if usual else Belief(0.0, _OWN_DB)
        self._sounded_db, self._highest_db = self.belief.mean_db, -math.inf
        """The belief at the last sounding, and the highest that it has lately been sure of."""

    @property
    def is_failing(self) -> bool:
        """Whether its last grant could not keep the target, as it has not lately."""
        return self._credit < 1 - _MOST_CREDIT and self._chance < 1 - _MOST * self._target

    @property
    def least_margin(self) -> float:
        """In deviations. A UE that has failed less than its target allows may be bolder."""
        share = min(max(1 + _BOLDNESS * self._credit, _LEAST), _MOST)
        return margin_for(min(self._target * share, 0.5))

    @property
    def hope_db(self) -> float:
        return _CURIOSITY * max(self.belief.doubt_db - _SURE_DB, 0.0)

    def estimate(self) -> tuple[float, float, float]:
        """In dB: the level, the offset, and the deviation of their sum."""
        own, shared = self.belief, self._habits.receiver
        if self.level is None:
            return own.mean_db - shared.mean_db, shared.mean_db, own.doubt_db
        if self._is_sounded:
            doubt_db = math.hypot(own.doubt_db, shared.doubt_db)
            return self.level.mean_db, own.mean_db + shared.mean_db, doubt_db
        return self.level.mean_db, own.mean_db, own.doubt_db

    def outlook(self) -> tuple[float, float, float, float]:
        """For the next grant: the dB on the UE's power, those on its SINR, their deviation, and the
        last SNR over the level. The receiver's loss is like noise, so it is on the power."""
        level_db, offset_db, doubt_db = self.estimate()
        power_db, doubt_db = level_db + offset_db, math.hypot(doubt_db, self._unseen_db())
        if (level := self.level) is None:
            return power_db, 0.0, doubt_db, 0.0
        power_db += level.lasting * level.lately_db - self.belief.mean_db
        return power_db, self.belief.mean_db, doubt_db, level.lately_db

    def on_sounding(self, has_jumped: bool) -> None:
        """If its power has jumped, that explains the CRCs since the one before."""
        if self.level:
            self.level.lately_db = 0.0
        elif not self.crcs:
            self._start()
        if has_jumped and abs(self.belief.mean_db - self._sounded_db) > _FALLEN_DB:
            self.belief = Belief(self._sounded_db, FADING_DB)
        self._sounded_db = self.belief.mean_db

    def learn(self, crc: Crc) -> None:
        level_db = self.level.mean_db if self.level else 0.0
        if crc.level_db is not None and self.level:
            level_db = self.level.add(crc.level_db, crc.lately_db)
        elif crc.level_db is not None:
            self.level, level_db = Level(crc.level_db), crc.level_db
            self._start()
        if crc.needed_db is not None:
            self._judge(crc, crc.needed_db - level_db, math.hypot(crc.spread_db, self._unseen_db()))

    def _judge(self, crc: Crc, needed_db: float, spread_db: float) -> None:
        own, shared, usual, ack = self.belief, self._habits.receiver, self._usual(), crc.ack
        self.crcs += 1
        earned, habits = _EARNED * self._target - (not ack), self._habits
        self._credit = min(max(self._credit + earned, -_MOST_CREDIT), _MOST_CREDIT)
        habits.credit = min(max(habits.credit + earned, -_CELLS_CREDIT), _CELLS_CREDIT)
        if usual is None:  # Each of the two beliefs takes the other for noise.
            of_the_receiver = needed_db - own.mean_db, math.hypot(spread_db, own.doubt_db)
            needed_db -= shared.mean_db
            spread_db = math.hypot(spread_db, shared.doubt_db)
            shared.update(*of_the_receiver, ack, _OF_THE_RECEIVER)

        deviation_db = math.hypot(spread_db, own.doubt_db)
        self._chance = chance = passing((own.mean_db - needed_db) / deviation_db)
        self._pairing_db += (crc.pairing_db - self._pairing_db) * max(1 / self.crcs, _PAIRING_GAIN)
        habits.learn_pairing(crc.pairing_db - self._pairing_db, chance, deviation_db, ack)

        drift = _DRIFT + _DRIFT_A_SECOND * min(max(crc.seconds - self._seconds, 0), 1)
        rise = _RETURN if own.mean_db < self._highest_db - _FALLEN_DB else _RISE
        own.update(needed_db, spread_db, ack, (drift, _FALL, rise))
        sure_db = own.mean_db if own.doubt_db < 1 else -math.inf
        self._highest_db, self._seconds = (
            max(self._highest_db - _FORGOTTEN_DB, sure_db),
            crc.seconds,
        )
        if usual and self.crcs >= _SETTLED and self.crcs.bit_count() == 1:
            usual.add(own)

    def _unseen_db(self) -> float:
        """Fading that no sounding shows."""
        return 0.0 if self._is_sounded else self.level.unseen_db if self.level else FADING_DB

    def _usual(self) -> Usual | None:
        if self.level is None:
            return self._habits.usual["sounded" if self._is_sounded else "unknown"]
        return None if self._is_sounded else self._habits.usual["measured"]
