"""From the link table's rows to grants: the MCSs, and the fields of the DCIs."""

import math
from bisect import bisect
from collections.abc import Mapping

from bmdr.cell.setup import Setup, Step
from bmdr.cell.ue import UeContext
from bmdr.grant import Grant
from bmdr.kernels.cell import records as at
from bmdr.kernels.cell.beliefs import STEEPNESS
from bmdr.nr.mcs_tables import reserved_index

COMBINING_DB = 3.0
"""What a block gains from its earlier transmissions. That is Chase's for a second; others gain more."""
_BOLDNESS, _LEAST, _MOST = 3.0, 0.5, 3.0
"""A grant's ceiling, over the target: it rises so much with each failure that the UE has in credit."""
_ROUGH_DB = 0.2
"""How far an effective SINR is off even on a known channel."""


class Granter:
    def __init__(self, setup: Setup, seats: Mapping[int, UeContext]) -> None:
        self._setup, self._seats = setup, seats

    def grants(
        self, slot: int, key: int, rows: list[list[float]], earlier: Mapping[int, Grant]
    ) -> list[Grant]:
        """By PRB. The UEs expect CRCs under this ``key``. Those with ``earlier`` grants resend."""
        groups: dict[float, list[list[float]]] = {}
        for row in rows:
            groups.setdefault(row[at.FIRST_PRB], []).append(row)
        setup, found = self._setup, []
        pairing = setup.station.pairing.item()
        for _, group in sorted(groups.items()):
            ranks = tuple([int(row[at.RANK]) for row in group])
            cdm_groups, ports = setup.question.dmrs_ports(ranks) or (0, ())
            first, prbs = int(group[0][at.FIRST_PRB]), int(group[0][at.PRBS])
            for row, rank, own in zip(group, ranks, ports, strict=True):
                ue = self._seats[int(row[at.SEAT])]
                table, shift_db = ue.rrc.table, ue.offset_db + pairing * row[at.CROWDING_DB]
                ladder = setup.ladder(table, ue.rrc.max_mcs, prbs, rank, cdm_groups)
                sinrs_db, before = row[at.SINR_DB :], earlier.get(ue.rnti)
                usable_db = sinrs_db[: int(row[at.MODULATION]) + 1]
                unsure = row[at.SPREAD_DB] ** 2 + _ROUGH_DB**2
                if before is None:
                    ceiling = setup.target * min(max(1 + _BOLDNESS * ue.link.credit, _LEAST), _MOST)
                    step, count = self._step(ladder, usable_db, shift_db, unsure + ue.doubt_db**2, row[at.BUFFER], ceiling), 0
                else:
                    step, count = again(ladder, before), before.retransmission + 1
                short_db = step.half_db - sinrs_db[step.modulation // 2 - 1] - shift_db
                unsure += step.width_db**2
                ue.expect(key, None if count else short_db, math.sqrt(unsure), row)
                bler = _failing(short_db, unsure + ue.doubt_db**2)
                block = step.mcs, bler, step.tb_size, table, step.modulation, step.code_rate
                layers = rank, ue.tpmis[rank - 1], own, cdm_groups
                harq = setup.versions[count % len(setup.versions)], count
                found.append(Grant(ue.rnti, slot, first, prbs, *block, *layers, *harq, *setup.timing))
        return found

    def _step(self, ladder: list[Step], sinrs_db: list[float], shift_db: float, variance: float, buffer: float, ceiling: float) -> Step:
        """The most bits of the buffer within the ceiling; or else MCS 0."""
        best, most = ladder[0], 0.0
        reach_db = max(sinrs_db) + shift_db
        for step in ladder[bisect(ladder, (reach_db,)) :: -1]:
            if (bits := min(step.tb_size, buffer)) < most:
                break
            if step.modulation > 2 * len(sinrs_db):
                continue
            short_db = step.half_db - sinrs_db[step.modulation // 2 - 1] - shift_db
            bler = _failing(short_db, variance + step.width_db**2)
            if bler <= ceiling and (bits := bits * (1 - bler)) >= most:
                best, most = step, bits
        return best


def again(ladder: list[Step], before: Grant) -> Step:
    """The block keeps its MCS where that still tells its size, and otherwise gets a reserved one."""
    fitting = [step for step in ladder if step.tb_size >= before.tb_size] or ladder[-1:]
    same = (s for s in fitting if (s.tb_size, s.code_rate) == (before.tb_size, before.code_rate))
    step = next(same, None) or fitting[0]._replace(
        mcs=reserved_index(before.table, fitting[0].modulation), tb_size=before.tb_size, code_rate=before.code_rate
    )
    return step._replace(half_db=step.half_db - COMBINING_DB)


def _failing(short_db: float, variance: float) -> float:
    return 1 / (1 + math.exp(min(-STEEPNESS * short_db / math.sqrt(variance), 50)))
