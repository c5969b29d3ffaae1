"""The cell's door: it checks each indication, and hands it to its step."""

import math
import os
from collections import deque
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from numpy.typing import ArrayLike

from bmdr.cell import resending
from bmdr.cell.granting import Granter
from bmdr.cell.indications import Clock, by_rnti, free_runs, parse_rrc, reports_of
from bmdr.cell.learning import Habits
from bmdr.cell.saved import read_saved, take_in, written
from bmdr.cell.setup import Setup
from bmdr.cell.table import SeatTable
from bmdr.cell.ue import UeContext
from bmdr.engine import Engine
from bmdr.errors import InvalidArgumentError, quoted
from bmdr.grant import Grant, Learned
from bmdr.request.dmrs import check_ports
from bmdr.request.options import DEFAULT_TARGET_BLER
from bmdr.request.profile import KEYWORDS
from bmdr.request.scalars import as_path, decibels, switch, whole_number
from bmdr.request.users import MAX_USERS, as_list, for_each_user, in_order

_HIGHEST_RNTI = 2**16 - 1
_bundled = cache(Engine)


class Cell:
    """One cell's uplink scheduler. It is fed the stack's indications, and learns the rest.

    It belongs to one thread at a time. A call that raises an error has changed nothing.

    Args:
        prbs: the PRBs of the band, 1 to 275.
        profile: the base station's receiver and limits: "aerial", "oai", "ocudu", "sionna", or one
            of the registry's; default: that of ``stack``, or an ideal receiver.
        target_bler: the greatest share of a UE's first transmissions that may fail, from 0.01.
            Below it, the cell chooses for the most bits.
        stack: whose SRS reports it is given: "aerial", "oai" or "ocudu"; default: the
            profile's name.
        max_grants: in one slot, as the PDCCH allows; 1 to 64.
        first_symbol: of the slot, at which a PUSCH starts.
        models: a registry folder, as for :class:`Predictor`.
        **settings: any keyword of a profile, which wins over the profile's: ``detector``,
            ``max_streams``, ``symbols``, ``dmrs_symbols`` and so on, as for
            :meth:`Predictor.choose_group`. With no profile there are 14 symbols, two with DM-RS.

    >>> cell = bmdr.Cell(72, detector="lmmse", max_streams=2)
    >>> for rnti in range(4):
    ...     cell.add_ue(rnti)
    ...     cell.on_srs(0, rnti, h[:, :, rnti, None], snr_db=20)
    >>> grants = cell.schedule(4, {1: 1.0, 3: 1.0})
    >>> sorted((grant.rnti, grant.first_prb, grant.prbs) for grant in grants)
    [(1, 0, 72), (3, 0, 72)]
    >>> cell.on_crc(4, 1, ack=True, snr_db=12)
    >>> cell.on_phr(4, 1, headroom_db=-10, prbs=72)
    >>> cell.schedule(8, {1: 1.0})[0].prbs, len(cell.select_mcs(9, [0, 2], first_prb=0, prbs=6))
    (7, 2)
    >>> cell.remove_ue(3)
    >>> cell.restore(cell.save())
    >>> cell.learned(1).crcs, round(cell.loss_db)
    (1, 1)
    """

    _new_ue, _new_granter = UeContext, Granter

    def __init__(
        self,
        prbs: int,
        profile: str | None = None,
        *,
        target_bler: float = DEFAULT_TARGET_BLER,
        stack: str | None = None,
        max_grants: int = 16,
        first_symbol: int = 0,
        models: str | os.PathLike[str] | None = None,
        **settings: Any,
    ) -> None:
        if unknown := settings.keys() - {*KEYWORDS, "mapping_type"}:
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        engine = _bundled(None) if models is None else Engine(as_path("models", models))
        given = {"prbs": prbs, "profile": profile, "target_bler": target_bler, "stack": stack}
        given |= {"max_grants": max_grants, "first_symbol": first_symbol}
        self._setup = setup = Setup(engine, settings | given)
        self._table = SeatTable(setup.station, MAX_USERS, len(setup.bits(1, 0)))
        self._habits, self._clock = Habits(setup.station.pairing), Clock(setup.cycle)
        self._ues: dict[int, UeContext] = {}
        self._seats: dict[int, UeContext] = {}
        self._granter, self._antennas = self._new_granter(setup, self._seats), 0
        self._gone = deque[int](maxlen=MAX_USERS)

    def add_ue(
        self,
        rnti: int,
        table: int | None = None,
        *,
        ports: int | None = None,
        codebook: str | None = None,
        max_rank: int | None = None,
        max_mcs: int | None = None,
        full_power: bool | None = None,
        comb: int | None = None,
    ) -> None:
        """Take in a UE, of up to 256, with what RRC knows. What is left out is as the cell's is.

        Args:
            rnti: 0 to 65535.
            table: its MCS table, 1 to 3.
            ports: of its SRS and its PUSCH: 1, 2 or 4; default: its first report's.
            codebook: "non-coherent", "partial" or "coherent".
            max_rank: its most layers.
            max_mcs: its highest MCS.
            full_power: whether its idle ports' power goes to the others.
            comb: its SRS's transmission comb, for a stack's reports; default: 4 for OCUDU, else 2.
        """
        rnti = whole_number("rnti", rnti, 0, _HIGHEST_RNTI)
        rrc = parse_rrc(self._setup, locals())
        if rnti in self._ues:
            raise InvalidArgumentError(f"rnti: the cell has {rnti} already; call remove_ue first")
        if len(self._ues) == MAX_USERS:
            raise InvalidArgumentError(f"rnti: the cell has {MAX_USERS} UEs, which is the limit")
        seat = min(set(range(MAX_USERS)) - self._seats.keys())
        ue = self._new_ue(rnti, rrc, seat, self._setup, self._table, self._habits)
        self._ues[rnti] = self._seats[seat] = ue

    def remove_ue(self, rnti: int) -> None:
        """Forget a UE. Its indications that are still on their way are ignored.

        Args:
            rnti: one that was added. It may then be added again, as another UE.
        """
        ue = self._ue(rnti)
        del self._ues[ue.rnti], self._seats[ue.seat]
        self._gone.append(ue.rnti)

    def on_srs(
        self,
        slot: int,
        rnti: int,
        report: bytes | bytearray | memoryview | ArrayLike,
        snr_db: float | None = None,
        *,
        first_prb: int = 0,
        prbs: int | None = None,
    ) -> None:
        """Take in a sounding. One that is older than the last on its PRBs is ignored.

        Args:
            slot: when it was on the air, as a count of slots. It may wrap with the frame number.
            rnti: the UE's.
            report: the stack's own, as for :func:`sounding_from_srs`; or complex [PRBs, antennas,
                ports] on any scale, with 0 on the PRBs that were not sounded.
            snr_db: that of the array's entries, or the one that the stack gives with its report;
                default: found from the report.
            first_prb: where the SRS starts, if it covers part of the band or hops.
            prbs: how many PRBs OCUDU's matrix stands for; default: the rest of the band.
        """
        if (ue := self._ue_unless_gone(rnti)) is None:
            return
        reports = reports_of(self._setup, report, snr_db, ue.rrc.comb, first_prb, prbs)
        _, rx, ports = reports[0].h.shape if reports else (0, self._antennas, ue.ports)
        if rx != (self._antennas or rx) or ports != (ue.ports or ports):
            raise InvalidArgumentError(
                f"report: has {rx} antennas and {ports} ports, but the cell has "
                f"{self._antennas or rx} and RNTI {ue.rnti} has {ue.ports or ports}"
            )
        now = self._clock.read(slot)
        if rx != self._antennas:
            self._table.resize(rx)
        self._antennas, ue.ports = rx, ports
        ue.waiting += [(now, each) for each in reports]
        if ue.is_active:
            ue.is_active = False
            ue.catch_up()

    def on_phr(self, slot: int, rnti: int, headroom_db: float, prbs: int) -> None:
        """Take in a power headroom report. The UE then gets no more PRBs than it has power for.

        Args:
            slot: that of the PUSCH that carried it.
            rnti: the UE's.
            headroom_db: in dB, not as the MAC's code; negative if the UE was short of power.
            prbs: of that PUSCH.
        """
        if (ue := self._ue_unless_gone(rnti)) is not None:
            filled = whole_number("prbs", prbs, 1, 275) * 10 ** (
                decibels("headroom_db", headroom_db) / 10
            )
            if (now := self._clock.read(slot)) >= ue.phr_slot:
                ue.headroom_prbs, ue.phr_slot = filled * (1 + 1e-9), now

    def on_crc(
        self,
        slot: int,
        rnti: int,
        ack: bool,
        snr_db: float | None = None,
        sinr_db: float | None = None,
    ) -> None:
        """Take in a CRC. One that comes twice, or for none of the UE's last 64 grants, is ignored.

        Args:
            slot: that of the grant.
            rnti: the UE's.
            ack: True if the block decoded, which FAPI's ``tb_crc_status`` gives as 0.
            snr_db: the UE's mean SNR on an antenna, before the equaliser, if the stack gives it.
            sinr_db: or its SINR after the equaliser.
        """
        if (ue := self._ue_unless_gone(rnti)) is None:
            return
        if ack is None:
            raise InvalidArgumentError("ack: expected True or False, got None")
        ack = ack is True or switch("ack", ack)
        snr_db = None if snr_db is None else decibels("snr_db", snr_db)
        sinr_db = None if sinr_db is None else decibels("sinr_db", sinr_db)
        seconds = self._clock.read(slot) * self._setup.slot_s
        ue.learn(int(slot), seconds, ack, snr_db, sinr_db)

    def schedule(
        self,
        slot: int,
        weights: Mapping[int, float],
        buffer_bits: Mapping[int, float] | None = None,
        free_prbs: ArrayLike | slice | None = None,
        resend: Iterable[Grant] = (),
    ) -> list[Grant]:
        """A slot's grants, in order of PRB, for the most weighted bits. A UE has at most one.

        Args:
            slot: in which they will be on the air.
            weights: by RNTI, the worth of a bit, for the UEs that may send. For proportional
                fairness, it is 1 over the UE's recent goodput.
            buffer_bits: by RNTI, what each has to send; default, or if it is left out: no end.
            free_prbs: those that may be granted, as indices, a range, a slice or a mask;
                default: all.
            resend: earlier grants whose blocks are to be sent again, the most urgent first. One
                that finds no room, or whose UE sends another, gets no grant: offer it again.
        """
        runs, earlier = free_runs(free_prbs, self._setup.prbs), self._earlier(resend)
        buffers = {} if buffer_bits is None else by_rnti("buffer_bits", buffer_bits, endless=True)
        for rnti in buffers.keys() - self._ues.keys():
            self._ue_unless_gone(rnti)
        wanting = by_rnti("weights", weights)
        ues = [self._ues.get(rnti) or self._ue(rnti) for rnti in wanting]
        now = self._activate(slot, ues + [self._ues[rnti] for rnti in earlier])
        parts = resending.place(self._setup, self._ues, [*earlier.values()], runs)
        asked = resending.asked(self._setup, self._ues, parts)
        given, earlier = len(asked), {grant.rnti: grant for part in parts for grant in part.grants}
        ready = [
            (ue.seat, weight, bits, -1, 0, ue.lowest_db)
            for ue, weight in zip(ues, wanting.values(), strict=True)
            if weight and (bits := buffers.get(ue.rnti, math.inf)) and ue.rnti not in earlier
        ]
        if self._habits.credit < 0:  # UEs that no MCS serves may fail only as the cell can afford.
            ready = [row for row in ready if not self._seats[row[0]].link.is_failing] or ready
        asked += ready
        if not asked:
            return []
        runs.sort(key=lambda run: -run[1])
        rows = self._table.share_out(now, asked, given, [part[:2] for part in parts], runs)
        return self._granter.grants(int(slot), rows, earlier)

    def select_mcs(
        self, slot: int, rntis: Iterable[int], first_prb: int, prbs: int, ranks: ArrayLike = 1
    ) -> list[Grant]:
        """The grants of a group that the stack's own scheduler chose, in its order.

        Args:
            slot: in which they will be on the air. A UE's last grant for a slot counts.
            rntis: the UEs that share the allocation. With more than one, each needs a sounding.
            first_prb: of the allocation.
            prbs: of the allocation. A UE that has no power for so many is rated as it will send.
            ranks: the layers of each UE, or of all.
        """
        if not (listed := in_order("rntis", rntis)):
            raise InvalidArgumentError(
                f"rntis: expected a list of one or more, got {quoted(rntis)}"
            )
        setup, ues = self._setup, list(map(self._ue, listed))
        first = whole_number("first_prb", first_prb, 0, setup.prbs - 1)
        span = first, whole_number("prbs", prbs, 1, setup.prbs - first)
        layers = []
        for ue, rank in zip(ues, for_each_user("ranks", ranks, len(ues)), strict=True):
            is_sounded = bool(ue.track or ue.waiting)
            if len(ues) > 1 and (not is_sounded or ues.count(ue) > 1):
                cause = "is there twice" if is_sounded else "has no sounding, so it must send alone"
                raise InvalidArgumentError(f"rntis: {ue.rnti} {cause}")
            most = min(ue.ports or 1, ue.rrc.max_rank) if is_sounded else 1
            layers.append(whole_number(f"ranks: that of RNTI {ue.rnti}", rank, 1, most))
        if sum(layers) not in (sizes := [n for n in setup.sizes if n <= max(self._antennas, 1)]):
            raise InvalidArgumentError(
                f"rntis: have {sum(layers)} layers; the receiver takes {sizes}"
            )
        check_ports("rntis", setup.question.dmrs_layouts, tuple(layers))
        now = self._activate(slot, ues)
        asked = [(ue.seat, 1, math.inf, 0, rank, 0) for ue, rank in zip(ues, layers, strict=True)]
        rows = self._table.share_out(now, asked, len(ues), [span], [])
        return self._granter.grants(int(slot), rows, {})

    @property
    def loss_db(self) -> float:
        """The receiver's loss beyond its profile, from the UEs with an SRS and measured SNRs."""
        return -self._habits.receiver.mean_db

    def learned(self, rnti: int) -> Learned:
        """What the cell has learned of a UE.

        Args:
            rnti: the UE's.
        """
        (ue := self._ue(rnti)).catch_up()
        link = ue.links[(doppler_hz := ue.motion.doppler_hz) is not None]
        return Learned(doppler_hz, *link.estimate(), link.crcs)

    def save(self) -> bytes:
        """The UEs and all that has been learned, as JSON. Their soundings are left out."""
        return written(self._habits, self._ues.values())

    def restore(self, state: bytes | str) -> None:
        """Take in what a cell saved, in place of this one's UEs and of what it has learned.

        Args:
            state: from :meth:`save`, of this release or an earlier one.
        """
        saved = read_saved(state)
        ues = {each.rnti: parse_rrc(self._setup, each.rrc) for each in saved.ues}
        for rnti in list(self._ues):
            self.remove_ue(rnti)
        for rnti, rrc in ues.items():
            self.add_ue(rnti, **rrc._asdict())
        take_in(saved, self._habits, self._ues)

    def _activate(self, slot: Any, ues: list[UeContext]) -> int:
        """These may send in the slot, whose count is returned."""
        now = self._clock.read(slot)
        for ue in ues:
            ue.is_active = True
            if ue.waiting:
                ue.catch_up()
        return now

    def _ue(self, rnti: Any) -> UeContext:
        ue = self._ues.get(
            rnti if type(rnti) is int else whole_number("rnti", rnti, 0, _HIGHEST_RNTI)
        )
        if ue is None:
            raise InvalidArgumentError(f"rnti: the cell has no {quoted(rnti)}; call add_ue first")
        return ue

    def _ue_unless_gone(self, rnti: Any) -> UeContext | None:
        rnti = whole_number("rnti", rnti, 0, _HIGHEST_RNTI)
        return None if rnti not in self._ues and rnti in self._gone else self._ue(rnti)

    def _earlier(self, resend: Any) -> dict[int, Grant]:
        """The first of each UE."""
        grants, found = (
            [resend] if isinstance(resend, Grant) else as_list("resend", resend),
            dict[int, Grant](),
        )
        for grant in [resend] if grants is None else grants:
            if not isinstance(grant, Grant):
                raise InvalidArgumentError(
                    f"resend: expected this cell's grants, got {quoted(grant)}"
                )
            if ue := self._ue_unless_gone(grant.rnti):
                resending.check(self._setup, ue, grant)
                found.setdefault(ue.rnti, grant)
        return found
