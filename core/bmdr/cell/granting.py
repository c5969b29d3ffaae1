"""From the link table's rows to grants: the MCSs, and the fields of the DCIs."""

from bisect import bisect
from collections.abc import Mapping
from functools import partial
from itertools import groupby
from operator import itemgetter

from bmdr.cell.beliefs import passing
from bmdr.cell.setup import Setup, Step
from bmdr.cell.ue import UeContext
from bmdr.grant import Grant
from bmdr.kernels.cell import records as at
from bmdr.nr.dmrs_ports import assign_first
from bmdr.nr.mcs_tables import reserved_index

_COMBINING_DB = 3.0
"""What a block gains from its earlier transmissions: the least, which is that of one repeat."""
_ROUGH_DB = 0.2
"""How far an effective SINR is off even on a known channel."""
_FIRST_PRB = itemgetter(at.FIRST_PRB)


class Granter:
    def __init__(self, setup: Setup, seats: Mapping[int, UeContext]) -> None:
        self._setup, self._seats = setup, seats
        self._ports = partial(assign_first, setup.question.dmrs_layouts)

    def grants(
        self, slot: int, rows: list[list[float]], earlier: Mapping[int, Grant]
    ) -> list[Grant]:
        """By PRB. The UEs with ``earlier`` grants resend."""
        found = []
        for _, members in groupby(sorted(rows, key=_FIRST_PRB), _FIRST_PRB):
            group = list(members)
            cdm_groups, ports = self._ports(tuple([int(row[at.RANK]) for row in group])) or (0, ())
            for row, own in zip(group, ports, strict=True):
                ue = self._seats[int(row[at.SEAT])]
                found.append(self._grant(ue, slot, row, own, cdm_groups, earlier.get(ue.rnti)))
        return found

    def _grant(
        self,
        ue: UeContext,
        slot: int,
        row: list[float],
        ports: tuple[int, ...],
        cdm_groups: int,
        before: Grant | None,
    ) -> Grant:
        setup, rank, prbs = self._setup, len(ports), int(row[at.PRBS])
        ladder = setup.ladder(ue.rrc.table, ue.rrc.max_mcs, prbs, rank, cdm_groups)
        shift_db = ue.offset_db + setup.station.pairing.item() * row[at.PAIRING_DB]
        variance = row[at.SPREAD_DB] ** 2 + _ROUGH_DB**2
        step = again(ladder, before) if before else self._step(ladder, ue, row, shift_db, variance)
        short_db = step.half_db - row[at.SINR_DB - 1 + step.modulation // 2] - shift_db
        variance += step.width_db**2
        ue.expect(slot, None if before else short_db, variance, row)

        bler = 1 - passing(-short_db / (variance + ue.doubt_db**2) ** 0.5)
        count = before.retransmission + 1 if before else 0
        where = ue.rnti, slot, int(row[at.FIRST_PRB]), prbs
        block = step.mcs, bler, step.tb_size, ue.rrc.table, step.modulation, step.code_rate
        layers = rank, ue.tpmis[rank - 1], ports, cdm_groups
        harq = setup.versions[count % len(setup.versions)], count
        return Grant._make(where + block + layers + harq + setup.timing)

    def _step(
        self, ladder: list[Step], ue: UeContext, row: list[float], shift_db: float, variance: float
    ) -> Step:
        """The most bits of the buffer within the UE's ceiling; or else MCS 0."""
        best, most, highest = ladder[0], 0.0, 2 + 2 * row[at.MODULATION]
        variance += ue.doubt_db**2
        reach_db = max(row[at.SINR_DB :]) + shift_db - ue.least_margin * variance**0.5
        for step in reversed(ladder[: bisect(ladder, (reach_db,))]):
            if (bits := min(step.tb_size, row[at.BUFFER])) < most:
                break
            spare_db = row[at.SINR_DB - 1 + step.modulation // 2] + shift_db - step.half_db
            margin = spare_db / (variance + step.width_db**2) ** 0.5
            is_allowed = step.modulation <= highest and margin >= ue.least_margin
            if is_allowed and (bits := bits * passing(margin)) >= most:
                best, most = step, bits
        return best


def again(ladder: list[Step], before: Grant) -> Step:
    """The block keeps its MCS where that still tells its size, or else gets a reserved one."""
    fitting = [step for step in ladder if step.tb_size >= before.tb_size] or ladder[-1:]
    same = (s for s in fitting if (s.tb_size, s.code_rate) == (before.tb_size, before.code_rate))
    step = next(same, None) or fitting[0]._replace(
        mcs=reserved_index(before.table, fitting[0].modulation),
        tb_size=before.tb_size,
        code_rate=before.code_rate,
    )
    return step._replace(half_db=step.half_db - _COMBINING_DB)
