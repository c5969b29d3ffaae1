"""Chooses who sends on each part of the band, one layer at a time."""

import math

from bmdr.kernels.cell import records as at
from bmdr.kernels.cell.detector import (
    bits_at,
    capped,
    detector_gain,
    doubt_bits,
    open_bits,
    usual_modulations,
)
from bmdr.kernels.cell.rating import levelled, load, rate
from bmdr.kernels.cell.records import (
    JOINT,
    UNCOVERED,
    VECTORS,
    Station,
    Table,
    Work,
    most_prbs,
    res_of,
)
from bmdr.kernels.error_rates.curves import hypot
from bmdr.kernels.simd import LANES, outlined_step, step

EMPTYING = 8.0
"""How much more a small buffer's bits count: they end a wait, and their PRBs carry few layers."""
MOST_DOUBT_DB = 1.5
"""More does not count against a UE, as only its grants can end it."""
MOST_PADDING = 4
"""A grant has at most so many times the PRBs that its buffer needs. A buffer is small if that is
less than the band."""
_BITS, _LAYERS = range(2)


@step
def gather(work: Work, count: int, part: int, first: int, prbs: int) -> int:
    """List the streams of a part's UEs, and give those its PRBs. Returns how many."""
    size = 0
    for ue in range(count):
        if work.ues[ue, at.PART] == part:
            rank = int(work.ues[ue, at.RANK])
            work.ues[ue, at.FIRST_PRB], work.ues[ue, at.PRBS] = first, prbs
            for layer in range(rank):
                work.owners[size, 0], work.owners[size, 1] = ue, rank * (rank - 1) // 2 + layer
                size += 1
    return size


@step
def safe_sinr_db(table: Table, station: Station, work: Work, ue: int, size: int) -> float:
    """What a roughly rated UE can count on, with all that has been learned."""
    own, seat = work.ues[ue], int(work.ues[ue, at.SEAT])
    low, high = res_of(int(own[at.FIRST_PRB]), int(own[at.PRBS]), station.prbs)
    vector, others = (low + high) // (2 * LANES), 0.0
    for i in range(size):
        others += work.unknown[work.owners[i, 0], vector] / size
    unknown, crowding = work.unknown[ue, vector], own[at.CROWDING_DB]
    variance = unknown * (2 - unknown) * (2 + 20 / table.channels.shape[4])
    variance += others * 2 * min(crowding, 8.0)
    doubt = min(table.terms[seat, at.DOUBT_DB], MOST_DOUBT_DB)
    spread = hypot(levelled(variance * table.coherence[seat, high - low]), doubt)
    sinr_db = (
        own[at.SINR_DB] + table.terms[seat, at.SHIFT_DB] + station.pairing[0] * own[at.PAIRING_DB]
    )
    if station.kinds[size] >= JOINT:
        m, open_to_others = int(own[at.MODULATION]), open_bits(work, size) - doubt_bits(own)
        sinr_db += detector_gain(station.detector[size, m], own, own[at.SINR_DB], m, open_to_others)
        return capped(table, own, sinr_db - station.margin * spread)
    return float(sinr_db - station.margin * spread)


@outlined_step
def _weighted_bits(
    table: Table, station: Station, work: Work, count: int, part: int, slot: int
) -> float:
    """Negative if the group cannot be granted, or puts one of its UEs at risk."""
    prbs = work.parts[0, part, 1]
    size = gather(work, count, part, work.parts[0, part, 0], prbs)
    ones = twos = threes = fours = 0
    for i in range(size):
        rank = work.ues[work.owners[i, 0], at.RANK]
        ones, twos = ones + (rank == 1), twos + (rank == 2)
        threes, fours = threes + (rank == 3), fours + (rank == 4)
    twos, threes, fours = twos // 2, threes // 3, fours // 4
    users, scale = ones + twos + threes + fours, station.scales[ones, twos, threes, fours]
    if not scale or users > station.max_users:
        return -1.0
    rate(table, station, work, size, slot, 0)
    usual_modulations(table, station, work, size)
    total, first = 0.0, 0
    while first < size:
        ue = work.owners[first, 0]
        own, seat = work.ues[ue], int(work.ues[ue, at.SEAT])
        sinr_db, first = safe_sinr_db(table, station, work, ue, size), first + int(own[at.RANK])
        if size > 1 and sinr_db < own[at.NEEDED_DB]:
            return -1.0
        if users > 1 and not table.terms[seat, at.PAIRS]:
            return -1.0
        each = bits_at(table.bits[seat], sinr_db) * own[at.RANK] * scale
        bits = min(each * prbs, max(own[at.BUFFER], each) * (own[at.BUFFER] > 0))
        is_small = own[at.BUFFER] <= each * prbs and own[at.WANTED] * MOST_PADDING < station.prbs
        total += own[at.WEIGHT] * bits * (EMPTYING if is_small else 1.0)
    return total


@step
def _gain(
    table: Table, station: Station, work: Work, count: int, part: int, ue: int, slot: int
) -> float:
    """Of one more layer for this UE."""
    own, prbs = work.ues[ue], work.parts[0, part, 1]
    terms, before, rank = table.terms[int(own[at.SEAT])], own[at.PART], own[at.RANK]
    if prbs > min(most_prbs(table, own), own[at.WANTED] * MOST_PADDING):
        return -1.0
    if rank == terms[at.MAX_RANK] or not own[at.BUFFER]:
        return -1.0
    for vector in range(VECTORS * (rank > 0)):
        load(table, work, ue, int(rank) + 1, vector, slot, 0)
    own[at.PART], own[at.RANK] = part, rank + 1
    bits = _weighted_bits(table, station, work, count, part, slot)
    own[at.PART], own[at.RANK] = before, rank
    return float(bits - work.gains[part, count, _BITS])


@step
def _drop_a_layer(
    table: Table, station: Station, work: Work, count: int, given: int, part: int, slot: int
) -> None:
    """The one that the part misses least."""
    ues, own, least = work.ues, work.gains[part, count], -1
    own[_BITS], own[_LAYERS] = -math.inf, own[_LAYERS] - 1
    for ue in range(given, count):
        if ues[ue, at.PART] == part:
            ues[ue, at.RANK] -= 1
            bits = _weighted_bits(table, station, work, count, part, slot)
            if bits > own[_BITS]:
                own[_BITS], least = bits, ue
            ues[ue, at.RANK] += 1
    ues[least, at.RANK] -= 1
    ues[least, at.PART] = part if ues[least, at.RANK] else -1


@outlined_step
def fill(
    table: Table, station: Station, work: Work, count: int, given: int, parts: int, slot: int
) -> float:
    """Give the parts their UEs beside the first ``given``. Returns their weighted bits.

    A layer adds no more to a larger group, so a gain is found afresh only when it is the greatest.
    A group may grow through sizes that the detector has no model for, but does not stay at one.
    """
    ues, gains, grants = work.ues, work.gains, given
    for ue in range(given, count):
        ues[ue, at.PART], ues[ue, at.RANK] = -1, 0
    for part in range(parts):
        gains[part, count, _BITS] = 0
        gains[part, count, _LAYERS] = gather(work, count, part, 0, 0)
        for ue in range(count):
            gains[part, ue, _BITS], gains[part, ue, _LAYERS] = math.inf if ue >= given else -1, -1
    while True:
        best, part, ue = 0.0, -1, -1
        for p in range(parts):
            for u in range(count * (gains[p, count, _LAYERS] < station.max_streams)):
                if gains[p, u, _BITS] > best:
                    best, part, ue = gains[p, u, _BITS], p, u
        if part < 0:
            break
        if ues[ue, at.PART] < 0 and grants == station.max_grants:
            gains[part, ue, _BITS] = -1
        elif gains[part, ue, _LAYERS] != gains[part, count, _LAYERS]:
            gains[part, ue, _BITS] = _gain(table, station, work, count, part, ue, slot)
            gains[part, ue, _LAYERS] = gains[part, count, _LAYERS]
        else:
            grants += ues[ue, at.PART] < 0
            ues[ue, at.PART], ues[ue, at.RANK] = part, ues[ue, at.RANK] + 1
            for p in range(parts):
                gains[p, ue, _BITS] = math.inf if p == part else -1
            gains[part, count, _BITS] += best
            gains[part, count, _LAYERS] += 1
    total = 0.0
    for part in range(parts):
        while station.kinds[int(gains[part, count, _LAYERS])] == UNCOVERED:
            _drop_a_layer(table, station, work, count, given, part, slot)
        total += gains[part, count, _BITS]
    return total
