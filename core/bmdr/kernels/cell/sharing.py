"""Shares a slot's free PRBs out: tries ever narrower parts, while their groups carry more."""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.cell import records as at
from bmdr.kernels.cell.detector import bits_at, choose_modulations, usual_modulations
from bmdr.kernels.cell.groups import (
    EMPTYING,
    MOST_DOUBT_DB,
    MOST_PADDING,
    fill,
    gather,
    safe_sinr_db,
)
from bmdr.kernels.cell.rating import load, rate
from bmdr.kernels.cell.records import RES, VECTORS, Station, Table, Work, most_prbs, res_of
from bmdr.kernels.simd import kernel, step

_FIRST, _PRBS, _MOST = range(3)
_TRIED, _KEPT = range(2)
_WORTH_A_SPLIT = 1.02
_SPARE_DB = 1.0
"""So that a buffer fits the next lower MCS too."""
_USUAL_LOSS_DB = 2.0
"""To pairing and to margins, before those are known."""


@step
def _unheeded_db(terms: NDArray[np.float64]) -> float:
    """What a new UE's MCS allows for, and the search does not."""
    return float(1.3 * max(terms[at.DOUBT_DB] - MOST_DOUBT_DB, 0.0))


@step
def _shortlist(table: Table, work: Work, asked: NDArray[np.float64], given: int, band: int) -> int:
    """The UEs that must send, then the others by the worth of a PRB. Returns how many."""
    ues, count, greatest = work.ues, 0, 1e-300
    for own in asked:
        greatest = max(greatest, own[at.WEIGHT])
    for row in range(len(asked)):
        own, seat = asked[row], int(asked[row, at.SEAT])
        own[at.WEIGHT] = max(own[at.WEIGHT] / greatest, 1e-9)
        own[at.BUFFER] = min(own[at.BUFFER], 1e18)
        terms = table.terms[seat]
        sinr_db = terms[at.ALONE_DB] + 10 * math.log10(terms[at.POWER]) + terms[at.SHIFT_DB]
        bits = bits_at(table.bits[seat], sinr_db - _USUAL_LOSS_DB)
        sure = bits_at(table.bits[seat], sinr_db - 2 * _USUAL_LOSS_DB - _unheeded_db(terms))
        needed = math.ceil(min(own[at.BUFFER] / sure, band))
        density = own[at.WEIGHT] * bits * (EMPTYING if needed * MOST_PADDING < band else 1.0)
        place, count = count, min(count + 1, len(ues))
        while place > given and ues[place - 1, at.DENSITY] < density:
            for field in range(at.KEPT_PART * (place < len(ues))):
                ues[place, field] = ues[place - 1, field]
            place -= 1
        if place < len(ues):
            for field in range(len(own)):
                ues[place, field] = own[field]
            ues[place, at.DENSITY] = density
            ues[place, at.WANTED] = max(int(min(needed, terms[at.HEADROOM])), 1)
    return count


@step
def _divide(
    table: Table,
    station: Station,
    work: Work,
    runs: NDArray[np.int64],
    given: int,
    count: int,
    widest: int,
) -> int:
    """Each UE in turn opens a part, unless a narrow one that suits it has room. Returns how many
    parts there are. With no ``widest``, each run of free PRBs is one."""
    ues, parts, room = work.ues, work.parts[_TRIED], min(station.max_users, station.max_streams)
    made, leader = 0, given
    for ue in range(count):
        made = max(made, int(ues[ue, at.PART]) + 1) if ue < given else made
        ues[ue, at.PRBS] = 0
    for run in range(len(runs)):
        first, left, start = runs[run, 0], runs[run, 1], made
        while left and leader < count and made < station.max_grants:
            wanted = int(ues[leader, at.WANTED]) if widest else left
            width = min(wanted, widest or left, left)
            if made > start and 2 * width < min(wanted, widest) and wanted >= widest:
                break
            joined, most = 1, min(2 * wanted, most_prbs(table, ues[leader]) if widest else left)
            for ue in range(leader + 1, count * (wanted < widest)):
                suits = (
                    width / 2 <= ues[ue, at.WANTED] <= 2 * width <= 2 * most_prbs(table, ues[ue])
                )
                if suits and joined < room and not ues[ue, at.PRBS]:
                    ues[ue, at.PRBS], joined = width, joined + 1
                    most = min(most, most_prbs(table, ues[ue]))
            parts[made, _PRBS], parts[made, _MOST] = width, most
            made, left, leader = made + 1, left - width, leader + 1
            while leader < count and ues[leader, at.PRBS]:
                leader += 1
        for turn in range(runs[run, 1] * (made - start)):
            if not left:
                break
            part = parts[start + turn % (made - start)]
            more = part[_PRBS] < part[_MOST]
            part[_PRBS], left = part[_PRBS] + more, left - more
        for i in range(start, made):
            parts[i, _FIRST], first = first, first + parts[i, _PRBS]
    return made


@step
def _fitted(table: Table, station: Station, work: Work, size: int, slot: int) -> tuple[int, int]:
    """The PRBs that a group's buffers need, and the most that its UEs can fill."""
    rate(table, station, work, size, slot, 0)
    usual_modulations(table, station, work, size)
    needed, most = 1.0, station.prbs
    for i in range(size):
        ue = work.owners[i, 0]
        own, seat = work.ues[ue], int(work.ues[ue, at.SEAT])
        sinr_db = safe_sinr_db(table, station, work, ue, size) - _unheeded_db(table.terms[seat])
        bits = bits_at(table.bits[seat], sinr_db - _SPARE_DB)
        needed = max(needed, own[at.BUFFER] / (bits * own[at.RANK]))
        most = min(most, most_prbs(table, own))
    return math.ceil(min(needed, station.prbs)), most


@kernel
def share_out(
    table: Table,
    station: Station,
    work: Work,
    asked: NDArray[np.float64],
    given: int,
    taken: NDArray[np.int64],
    runs: NDArray[np.int64],
    slot: int,
) -> int:
    """Returns how many of ``work.ues`` were candidates. Those that send have a part.

    The first so many of the ``asked`` are ``given`` one of the ``taken`` parts. These, and the
    ``runs`` of free PRBs from the longest down, are a first PRB and a number of them.
    """
    ues, tried, kept = work.ues, work.parts[_TRIED], work.parts[_KEPT]
    count, is_limited = _shortlist(table, work, asked, given, station.prbs), False
    for ue in range(count):
        is_limited = is_limited or (
            len(runs) > 0 and ue >= given and ues[ue, at.WANTED] < runs[0, 1]
        )
        for vector in range(VECTORS * (count > given)):
            load(table, work, ue, max(int(ues[ue, at.RANK]), 1), vector, slot, 0)
    for part in range(len(taken)):
        tried[part, _FIRST], tried[part, _PRBS] = taken[part, 0], taken[part, 1]
    best, parts, last, pieces = -1.0, 0, -1, 1 - is_limited
    while True:
        longest = runs[0, 1] if len(runs) else 1
        widest = (longest + pieces - 1) // pieces if pieces else 0
        made = _divide(table, station, work, runs, given, count, widest)
        if pieces > 1 and made == last:
            break
        bits, last = fill(table, station, work, count, given, made, slot), made
        if bits > best * (_WORTH_A_SPLIT if pieces > 1 else 1.0):
            best, parts = bits, made
            for ue in range(count):
                ues[ue, at.KEPT_PART], ues[ue, at.KEPT_RANK] = ues[ue, at.PART], ues[ue, at.RANK]
            for part in range(made):
                kept[part, _FIRST], kept[part, _PRBS] = tried[part, _FIRST], tried[part, _PRBS]
        elif pieces > 1:
            break
        pieces = max(2 * pieces, 1)
    for ue in range(count):
        ues[ue, at.PART], ues[ue, at.RANK] = ues[ue, at.KEPT_PART], ues[ue, at.KEPT_RANK]

    spare = end = 0
    for part in range(parts):
        first, prbs = kept[part, _FIRST], kept[part, _PRBS]
        spare, end = spare * (first == end), first + prbs
        size = gather(work, count, part, first, prbs)
        if part >= len(taken):  # What one part does not need goes to the next.
            needed, most = _fitted(table, station, work, size, slot) if size else (0, 0)
            width = min(needed, most, prbs + spare)
            first -= min(max(width - prbs, 0), spare)
            prbs, spare = width, end - first - width
        if size:
            gather(work, count, part, first, prbs)
            low, high = res_of(first, prbs, station.prbs)
            rate(table, station, work, size, slot, min(max(RES // (high - low), 2), 8))
            choose_modulations(table, station, work, size)
    return count
