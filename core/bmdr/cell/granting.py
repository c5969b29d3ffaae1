"""From the link table's rows to grants: the MCSs, and the fields of the DCIs."""

import math
from bisect import bisect
from collections.abc import Mapping
from functools import cache
from itertools import groupby
from operator import itemgetter

from bmdr.cell.setup import Setup, Step
from bmdr.cell.ue import UeContext
from bmdr.grant import Grant
from bmdr.kernels.cell import records as at
from bmdr.kernels.cell.beliefs import STEEPNESS
from bmdr.nr.mcs_tables import reserved_index

COMBINING_DB = 3.0
"""What a block gains from its earlier transmissions. That is Chase's for a second; others gain more."""
_ROUGH_DB = 0.2
"""How far an effective SINR is off even on a known channel."""
_FIRST_PRB = itemgetter(at.FIRST_PRB)


class Granter:
    def __init__(self, setup: Setup, seats: Mapping[int, UeContext]) -> None:
        self._setup, self._seats = setup, seats
        self._ports = cache(setup.question.dmrs_ports)

    def grants(
        self, slot: int, key: int, rows: list[list[float]], earlier: Mapping[int, Grant]
    ) -> list[Grant]:
        """By PRB. The UEs expect CRCs under this ``key``. Those with ``earlier`` grants resend."""
        found, setup = [], self._setup
        for _, members in groupby(sorted(rows, key=_FIRST_PRB), _FIRST_PRB):
            group = list(members)
            cdm_groups, ports = self._ports(tuple([int(row[at.RANK]) for row in group])) or (0, ())
            first, prbs = int(group[0][at.FIRST_PRB]), int(group[0][at.PRBS])
            for row, own in zip(group, ports, strict=True):
                ue, rank = self._seats[int(row[at.SEAT])], len(own)
                ladder, before = (
                    setup.ladder(ue.rrc.table, ue.rrc.max_mcs, prbs, rank, cdm_groups),
                    earlier.get(ue.rnti),
                )
                shift_db = ue.offset_db + setup.station.pairing.item() * row[at.PAIRING_DB]
                variance, count = (
                    row[at.SPREAD_DB] ** 2 + _ROUGH_DB**2,
                    before.retransmission + 1 if before else 0,
                )
                step = (
                    again(ladder, before)
                    if before
                    else self._step(ladder, ue, row, shift_db, variance)
                )
                half_db, width_db, mcs, modulation, code_rate, tb_size = step
                short_db, variance = (
                    half_db - row[at.SINR_DB - 1 + modulation // 2] - shift_db,
                    variance + width_db**2,
                )
                ue.expect(key, None if before else short_db, variance, row)
                bler = 1 / (
                    1
                    + math.exp(min(-STEEPNESS * short_db / (variance + ue.doubt_db**2) ** 0.5, 50))
                )
                block = (
                    ue.rnti,
                    slot,
                    first,
                    prbs,
                    mcs,
                    bler,
                    tb_size,
                    ue.rrc.table,
                    modulation,
                    code_rate,
                )
                rest = (
                    rank,
                    ue.tpmis[rank - 1],
                    own,
                    cdm_groups,
                    setup.versions[count % len(setup.versions)],
                    count,
                )
                found.append(Grant._make(block + rest + setup.timing))
        return found

    def _step(
        self, ladder: list[Step], ue: UeContext, row: list[float], shift_db: float, variance: float
    ) -> Step:
        """The most bits of the buffer within the UE's ceiling; or else MCS 0."""
        best, most, buffer, highest = ladder[0], 0.0, row[at.BUFFER], 2 + 2 * row[at.MODULATION]
        variance += ue.doubt_db**2
        reach_db = max(row[at.SINR_DB :]) + shift_db - ue.least_margin * variance**0.5
        for place in range(bisect(ladder, (reach_db,)) - 1, -1, -1):
            half_db, width_db, _, modulation, _, bits = ladder[place]
            if (bits := bits if bits < buffer else buffer) < most:
                break
            spare_db = row[at.SINR_DB - 1 + modulation // 2] + shift_db - half_db
            if (
                modulation <= highest
                and (margin := spare_db / (variance + width_db**2) ** 0.5) >= ue.least_margin
            ):
                if (bits := bits / (1 + math.exp(-STEEPNESS * margin))) >= most:
                    best, most = ladder[place], bits
        return best


def again(ladder: list[Step], before: Grant) -> Step:
    """The block keeps its MCS where that still tells its size, and otherwise gets a reserved one."""
    fitting = [step for step in ladder if step.tb_size >= before.tb_size] or ladder[-1:]
    same = (s for s in fitting if (s.tb_size, s.code_rate) == (before.tb_size, before.code_rate))
    step = next(same, None) or fitting[0]._replace(
        mcs=reserved_index(before.table, fitting[0].modulation),
        tb_size=before.tb_size,
        code_rate=before.code_rate,
    )
    return step._replace(half_db=step.half_db - COMBINING_DB)
