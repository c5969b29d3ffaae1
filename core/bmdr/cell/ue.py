"""All that a cell holds of one UE. It keeps the UE's seat in the link table up to date."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bmdr.cell.learning import Crc, Habits, Link
from bmdr.cell.motion import Motion
from bmdr.cell.setup import Setup
from bmdr.cell.soundings import Report
from bmdr.cell.table import LinkTable
from bmdr.cell.tracking import Track
from bmdr.grants.precoding import usual_phone
from bmdr.grants.shortlist import precoder_rates
from bmdr.kernels.cell import records as at
from bmdr.kernels.cell.beliefs import STEEPNESS
from bmdr.nr.mcs_tables import TABLES

_WAITING = 3
"""The reports of an idle UE that are kept, to be worked through when it has something to send."""
_AWAITED = 64
"""The grants whose CRCs may still come."""
_BOLDNESS, _LEAST, _MOST = 3.0, 0.5, 3.0
"""A grant's ceiling, over the target: it rises so much with each failure that the UE has in credit."""
_Outlook = tuple[Link, float, float, float, float]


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
        self, rnti: int, rrc: Rrc, seat: int, setup: Setup, table: LinkTable, habits: Habits
    ) -> None:
        self.rnti, self.rrc, self.seat, self._setup, self._table = rnti, rrc, seat, setup, table
        self.links = Link(habits, False), Link(habits, True)
        """Before its first sounding, and after."""
        self.motion = Motion(0.01 / setup.slots_a_frame)
        self.track: Track | None = None
        self.phr_slot = -math.inf
        self.ports, self.tpmis, self.is_active = rrc.ports, [0], False
        self.waiting = deque[tuple[int, Report]](maxlen=_WAITING)
        self._sent: dict[int, tuple[_Outlook, float | None, float, list[float]]] = {}
        self._terms, mcs = table.terms[seat], TABLES[rrc.table][: rrc.max_mcs + 1]
        self._terms[[at.HEADROOM, at.EVM, at.TOP_BITS]] = math.inf, setup.ue.evm**2, mcs[-1].bits
        self.lowest_db = setup.ladder(
            rrc.table, 0, min(setup.prbs, 12), 1, setup.question.dmrs.cdm_groups
        )[0].half_db
        table.bits[seat] = setup.bits(rrc.table, rrc.max_mcs)
        table.put_unsounded(seat)
        self.publish()

    @property
    def link(self) -> Link:
        return self.links[self.track is not None]

    @property
    def headroom_prbs(self) -> float:
        return float(self._terms[at.HEADROOM])

    @headroom_prbs.setter
    def headroom_prbs(self, prbs: float) -> None:
        self._terms[at.HEADROOM] = prbs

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
        layers = np.ones((1, 1), np.complex64)
        if ports > 1:
            phone = usual_phone(ports, self.rrc.codebook, self.rrc.max_rank, self.rrc.full_power)
            h = forecast.channels[0].reshape(4, -1, ports)
            grams = (
                h.conj().swapaxes(1, 2)
                @ h
                * (ports * rx / h.shape[1] * 10 ** (self.link.estimate()[0] / 10))
            )
            best, first = [], 0
            for rates in precoder_rates(phone, grams):
                best.append(phone.precoders[first + int(rates.sum(axis=0).argmax())])
                first += rates.shape[1]
            self.tpmis = [each.tpmi for each in best]
            layers = np.hstack([each.matrix(phone.full_power) for each in best]).T * ports**0.5
        self._table.put(self.seat, forecast, layers)
        self.publish()

    def _new_track(self, rx: int, ports: int) -> Track:
        return Track(self._setup.prbs, self._setup.question.spacing_khz, rx, ports, self.motion)

    def publish(self) -> None:
        """Settle what its grants go by, until the next indication."""
        link = self.link
        self._outlook = link, *link.outlook(), link.lately_db
        _, level_db, self.offset_db, self.doubt_db, _ = self._outlook
        self._terms[: at.DOUBT_DB + 1] = 10 ** (level_db / 10), self.offset_db, self.doubt_db
        ceiling = min(
            self._setup.target * min(max(1 + _BOLDNESS * link.credit, _LEAST), _MOST), 0.5
        )
        self.least_margin = math.log(1 / ceiling - 1) / STEEPNESS
        """In deviations."""

    def expect(self, slot: int, short_db: float | None, variance: float, row: list[float]) -> None:
        """A grant was made, which is so far short of an even chance; None for a retransmission."""
        self._sent[slot] = self._outlook, short_db, variance, row
        if len(self._sent) > _AWAITED:
            del self._sent[next(iter(self._sent))]

    def learn(
        self, slot: int, seconds: float, ack: bool, snr_db: float | None, sinr_db: float | None
    ) -> None:
        """From the CRC of that grant, once."""
        if slot not in self._sent:
            return
        (link, level_db, offset_db, _, lately_db), short_db, variance, row = self._sent.pop(slot)
        shown_db, expected_db = (
            (sinr_db, row[at.LINEAR_DB]) if snr_db is None else (snr_db, row[at.SNR_DB])
        )
        needed_db = None if short_db is None else short_db + level_db + offset_db
        crc = Crc(
            seconds,
            ack,
            needed_db,
            variance**0.5,
            row[at.PAIRING_DB],
            None if shown_db is None else level_db + shown_db - expected_db,
            lately_db,
        )
        link.learn(crc, self._setup.target)
        self.publish()
