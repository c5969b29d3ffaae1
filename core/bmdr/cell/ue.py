"""All that a cell holds of one UE. It keeps the UE's seat in the link table up to date."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.cell.learning import Crc, Habits, Link
from bmdr.cell.levels import RankGains
from bmdr.cell.motion import Motion
from bmdr.cell.setup import Setup
from bmdr.cell.soundings import Report
from bmdr.cell.table import SeatTable
from bmdr.cell.tracking import Track
from bmdr.grants.precoding import usual_phone
from bmdr.grants.shortlist import precoder_rates
from bmdr.kernels.cell import records as at
from bmdr.kernels.cell.records import VECTORS, Forecast
from bmdr.kernels.simd import LANES
from bmdr.nr.mcs_tables import TABLES

_WAITING = 3
"""The reports of an idle UE that are kept, until it has something to send."""
_AWAITED = 64
"""The grants whose CRCs may still come."""
_ONE_PORT = np.ones((1, 1), np.complex128)
_Outlook = tuple[Link, float, float, float]


class Rrc(NamedTuple):
    """The arguments of ``add_ue``, checked."""

    table: int
    ports: int | None
    codebook: str
    max_rank: int
    max_mcs: int
    full_power: bool
    comb: int


class UeContext:
    def __init__(
        self, rnti: int, rrc: Rrc, seat: int, setup: Setup, table: SeatTable, habits: Habits
    ) -> None:
        self.rnti, self.rrc, self.seat, self._setup, self._table = rnti, rrc, seat, setup, table
        self.links = Link(habits, False, setup.target), Link(habits, True, setup.target)
        """Before its first sounding, and after."""
        self.motion = Motion(setup.slot_s)
        self.track: Track | None = None
        self.phr_slot = -math.inf
        self.ports, self.tpmis, self.is_active = rrc.ports, [0], False
        self.waiting = deque[tuple[int, Report]](maxlen=_WAITING)
        self._sent: dict[int, tuple[_Outlook, float | None, float, list[float]]] = {}
        top_bits = TABLES[rrc.table][: rrc.max_mcs + 1][-1].bits
        table.terms[seat, [at.HEADROOM, at.EVM, at.TOP_BITS]] = math.inf, setup.ue.evm**2, top_bits
        self.lowest_db = setup.lowest_db(rrc.table)
        table.bits[seat] = setup.bits(rrc.table, rrc.max_mcs)
        table.put_unsounded(seat)
        self._ranks = RankGains(table.terms[seat, at.OF_RANK :])
        self.publish()

    @property
    def link(self) -> Link:
        return self.links[self.track is not None]

    @property
    def headroom_prbs(self) -> float:
        return float(self._table.terms[self.seat, at.HEADROOM])

    @headroom_prbs.setter
    def headroom_prbs(self, prbs: float) -> None:
        self._table.terms[self.seat, at.HEADROOM] = prbs

    def catch_up(self) -> None:
        """Work through the reports that wait."""
        forecast = None
        while self.waiting:
            slot, report = self.waiting.popleft()
            _, rx, ports = report.h.shape
            self.track = self.track or self._new_track(rx, ports)
            forecast = self.track.add(slot, report) or forecast
        if forecast is None or self.track is None:
            return
        self.link.on_sounding(self.track.has_jumped)
        self._table.put(self.seat, forecast, self._layers(forecast) if ports > 1 else _ONE_PORT)
        self.publish()

    def publish(self) -> None:
        """Settle what its grants go by, until the next indication."""
        link = self.link
        power_db, self.offset_db, self.doubt_db, lately_db = link.outlook()
        terms = self._table.terms[self.seat]
        terms[at.POWER] = 10 ** (power_db / 10)
        terms[at.SHIFT_DB], terms[at.DOUBT_DB] = self.offset_db, self.doubt_db
        self._outlook = link, power_db, self.offset_db, lately_db
        self.least_margin, self.hope_db = link.least_margin, link.hope_db

    def expect(self, slot: int, short_db: float | None, variance: float, row: list[float]) -> None:
        """A grant was made, which is so far short of an even chance; None for a retransmission."""
        self._sent[slot % self._setup.cycle] = self._outlook, short_db, variance, row
        if len(self._sent) > _AWAITED:
            del self._sent[next(iter(self._sent))]

    def learn(
        self, slot: int, seconds: float, ack: bool, snr_db: float | None, sinr_db: float | None
    ) -> None:
        """From the CRC of that grant, once."""
        if (sent := self._sent.pop(slot % self._setup.cycle, None)) is None:
            return
        (link, power_db, offset_db, lately_db), short_db, variance, row = sent
        shown_db, field = (sinr_db, at.LINEAR_DB) if snr_db is None else (snr_db, at.SNR_DB)
        level_db = None if shown_db is None else power_db + shown_db - row[field]
        rank_db = 0.0
        if level_db is not None and snr_db is None and link.level and len(self.tpmis) > 1:
            off_db = level_db - link.level.mean_db - link.level.lately_db
            rank_db = self._ranks.learn(int(row[at.RANK]), row[at.RANK_FACTOR], off_db)
            level_db -= rank_db
        needed_db = None if short_db is None else power_db + offset_db + short_db - rank_db
        pairing_db = row[at.PAIRING_DB]
        link.learn(Crc(seconds, ack, needed_db, variance**0.5, pairing_db, level_db, lately_db))
        self.publish()

    def _new_track(self, rx: int, ports: int) -> Track:
        return Track(self._setup.prbs, self._setup.question.spacing_khz, rx, ports, self.motion)

    def _layers(self, forecast: Forecast) -> NDArray[np.complex128]:
        """Those of the precoder of each rank with which it would have the most capacity alone."""
        ports, best, first = forecast.channels.shape[3], [], 0
        phone = usual_phone(ports, self.rrc.codebook, self.rrc.max_rank, self.rrc.full_power)
        h, power = (
            forecast.channels[0].reshape(VECTORS, -1, ports),
            10 ** (self.link.outlook()[0] / 10),
        )
        for rates in precoder_rates(phone, h.conj().swapaxes(1, 2) @ h * (ports * power / LANES)):
            best.append(phone.precoders[first + int(rates.sum(axis=0).argmax())])
            first += rates.shape[1]
        self.tpmis = [each.tpmi for each in best]
        layers = np.vstack([each.matrix(phone.full_power).T for each in best])
        return np.ascontiguousarray(layers * math.sqrt(ports))
