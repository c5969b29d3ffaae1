"""From the link table's rows to grants: the MCSs, and the fields of the DCIs."""

import math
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
_Choice = tuple[UeContext, Step, float]
"""With the dB by which the block is short of an even chance."""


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
            ranks = tuple([int(row[at.RANK]) for row in group])
            cdm_groups, ports = self._ports(ranks) or (0, ())
            if self._setup.station.kinds.item(sum(ranks)) == at.ALIKE:
                choices = self._alike(group, cdm_groups, earlier)
            else:
                choices = [self._choose(row, cdm_groups, earlier) for row in group]
            for row, (ue, step, short_db), own in zip(group, choices, ports, strict=True):
                before = earlier.get(ue.rnti)
                variance = row[at.SPREAD_DB] ** 2 + _ROUGH_DB**2 + step.width_db**2
                ue.expect(slot, None if before else short_db, variance, row)
                bler = 1 - passing(-short_db / (variance + ue.doubt_db**2) ** 0.5)
                found.append(self._grant(ue, slot, row, step, bler, (own, cdm_groups), before))
        return found

    def _choose(
        self, row: list[float], cdm_groups: int, earlier: Mapping[int, Grant], bits: int = 0
    ) -> _Choice:
        """Among the MCSs with so many ``bits`` in a symbol, or among all."""
        ue, allocation = self._seats[int(row[at.SEAT])], (int(row[at.PRBS]), int(row[at.RANK]))
        ladder = self._setup.ladder(ue.rrc.table, ue.rrc.max_mcs, *allocation, cdm_groups)
        ladder = [step for step in ladder if step.modulation == bits] if bits else ladder
        shift_db = ue.offset_db + self._setup.station.pairing.item() * row[at.PAIRING_DB]
        before = earlier.get(ue.rnti)
        step = again(ladder, before) if before else self._step(ladder, ue, row, shift_db)
        return ue, step, step.half_db - row[at.SINR_DB - 1 + step.modulation // 2] - shift_db

    def _alike(
        self, group: list[list[float]], cdm_groups: int, earlier: Mapping[int, Grant]
    ) -> list[_Choice]:
        """With the highest modulation that all could have, whatever their buffers."""
        endless = [[*row[: at.BUFFER], math.inf, *row[at.BUFFER + 1 :]] for row in group]
        bits = min(self._choose(row, cdm_groups, earlier)[1].modulation for row in endless)
        return [self._choose(row, cdm_groups, earlier, bits) for row in group]

    def _grant(
        self,
        ue: UeContext,
        slot: int,
        row: list[float],
        step: Step,
        bler: float,
        dmrs: tuple[tuple[int, ...], int],
        before: Grant | None,
    ) -> Grant:
        count, setup, rank = before.retransmission + 1 if before else 0, self._setup, len(dmrs[0])
        where = ue.rnti, slot, int(row[at.FIRST_PRB]), int(row[at.PRBS])
        block = step.mcs, bler, step.tb_size, ue.rrc.table, step.modulation, step.code_rate
        harq = setup.versions[count % len(setup.versions)], count
        return Grant._make((*where, *block, rank, ue.tpmis[rank - 1], *dmrs, *harq, *setup.timing))

    def _step(self, ladder: list[Step], ue: UeContext, row: list[float], shift_db: float) -> Step:
        """The most bits of the buffer within the UE's ceiling; or else MCS 0."""
        best, most, highest = ladder[0], 0.0, 2 + 2 * row[at.MODULATION]
        variance = row[at.SPREAD_DB] ** 2 + _ROUGH_DB**2 + ue.doubt_db**2
        reach_db = max(row[at.SINR_DB :]) + shift_db - ue.least_margin * variance**0.5
        for step in reversed(ladder[: bisect(ladder, (reach_db,))]):
            if (bits := min(step.tb_size, row[at.BUFFER])) < most:
                break
            spare_db = row[at.SINR_DB - 1 + step.modulation // 2] + shift_db - step.half_db
            deviation_db = (variance + step.width_db**2) ** 0.5
            if step.modulation > highest or spare_db < ue.least_margin * deviation_db:
                continue
            if (bits := bits * passing((spare_db + ue.hope_db) / deviation_db)) >= most:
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
