"""A non-linear detector's gain over a linear one, and the modulations that suit it.

A tree search has room for only so many guesses. So a layer at a low code rate of its modulation,
whose symbols are much in doubt, costs all the others.
"""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.cell import records as at
from bmdr.kernels.cell.records import (
    ALIKE,
    JOINT,
    MODULATIONS,
    Station,
    Table,
    Work,
    is_first_layer,
)
from bmdr.kernels.error_rates.curves import hypot
from bmdr.kernels.grants.pool import LOWEST_DB, STEP_DB
from bmdr.kernels.simd import outlined_step, step

FEATURES = 8
_USUAL_MARGIN_DB = 2.0
UNCOVERED_DB = -100.0
"""The gain where the detector has no model."""
_QPSK_DB, _EACH_DB = 3.0, 7.0
"""About where QPSK's MCSs end, and how much later each further modulation's do."""


@step
def bits_at(bits: NDArray[np.float32], sinr_db: float) -> float:
    return float(bits[int(min(max((sinr_db - LOWEST_DB) / STEP_DB, 0.0), len(bits) - 1.0))])


@step
def doubt_bits(ue: NDArray[np.float64]) -> float:
    """What each of its symbols leaves open."""
    excess = 2 + 2 * ue[at.MODULATION] - ue[at.BITS]
    return float(excess + (excess * excess + 1) ** 0.5) / 2


@step
def detector_gain(
    weights: NDArray[np.float64], ue: NDArray[np.float64], sinr_db: float, m: int, others: float
) -> float:
    """In dB, on this SINR of modulation ``m``, where the ``others`` leave so many bits open."""
    gain, crowding = min(ue[at.GAIN_DB], 12.0), min(ue[at.CROWDING_DB], 20.0)
    above = min(max(sinr_db + gain / 2 - (1 + _EACH_DB * m), -6.0), 6.0) / 6
    found = weights[0] + weights[1] * gain + weights[2] * crowding
    found += weights[3] * min(max(ue[at.LEAD_DB], -10.0), 10.0) / 5
    found += above * (weights[4] + weights[5] * gain)
    return float(found + others * (weights[6] + weights[7] * min(crowding, 8.0) / 4))


@step
def open_bits(work: Work, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += doubt_bits(work.ues[work.owners[i, 0]])
    return total


@step
def usual_modulations(table: Table, station: Station, work: Work, size: int) -> None:
    """Those that the SINRs call for, among those that the detector has."""
    lowest = MODULATIONS
    for i in range(size * (station.kinds[size] >= JOINT)):
        ue = work.ues[work.owners[i, 0]]
        terms = table.terms[int(ue[at.SEAT])]
        sinr_db = ue[at.LINEAR_DB] + ue[at.GAIN_DB] / 2 + terms[at.SHIFT_DB] - _USUAL_MARGIN_DB
        m = int(min(max((sinr_db - _QPSK_DB) / _EACH_DB + 1, 0.0), terms[at.TOP_BITS] / 2 - 1))
        while m and station.detector[size, m, 0] == UNCOVERED_DB:
            m -= 1
        ue[at.MODULATION], lowest = m, min(lowest, m)
    for i in range(size * (station.kinds[size] == ALIKE)):
        work.ues[work.owners[i, 0], at.MODULATION] = lowest


@step
def capped(table: Table, ue: NDArray[np.float64], sinr_db: float) -> float:
    """No higher than its modulation has use for."""
    is_highest = 2 + 2 * ue[at.MODULATION] >= table.terms[int(ue[at.SEAT]), at.TOP_BITS]
    return sinr_db if is_highest else min(sinr_db, _QPSK_DB + _EACH_DB * ue[at.MODULATION] + 0.5)


@outlined_step
def _weighted_bits(table: Table, station: Station, work: Work, size: int) -> float:
    total, everyone = 0.0, open_bits(work, size)
    for i in range(size):
        ue = work.ues[work.owners[i, 0]]
        m, seat, terms = int(ue[at.MODULATION]), int(ue[at.SEAT]), table.terms[int(ue[at.SEAT])]
        sinr_db = ue[at.SINR_DB + m]
        sinr_db += detector_gain(
            station.detector[size, m], ue, sinr_db, m, everyone - doubt_bits(ue)
        )
        sinr_db += terms[at.SHIFT_DB] - station.margin * hypot(ue[at.SPREAD_DB], terms[at.DOUBT_DB])
        bits = bits_at(table.bits[seat], capped(table, ue, sinr_db)) * ue[at.PRBS]
        total += ue[at.WEIGHT] * min(bits, ue[at.BUFFER] / ue[at.RANK])
    return total


@step
def choose_modulations(table: Table, station: Station, work: Work, size: int) -> None:
    """Step each down or up from the usual while the group gains. Then add the detector's gains."""
    ues, weights = work.ues, station.detector[size]
    if station.kinds[size] < JOINT:
        for i in range(size):
            ues[work.owners[i, 0], at.MODULATION] = MODULATIONS - 1
        return
    usual_modulations(table, station, work, size)
    for i in range(size):
        ue = ues[work.owners[i, 0]]
        if is_first_layer(work, i):
            missed_db = weights[int(ue[at.MODULATION]), -1] * (1 + ue[at.GAIN_DB] / 2)
            ue[at.SPREAD_DB] = hypot(ue[at.SPREAD_DB], missed_db)
    best = _weighted_bits(table, station, work, size)
    for turn in range(3 * size * (station.kinds[size] == JOINT)):
        ue, way = ues[work.owners[turn % size, 0]], 1 if turn // size == 1 else -1
        if 0 <= ue[at.MODULATION] + way < table.terms[int(ue[at.SEAT]), at.TOP_BITS] / 2:
            ue[at.MODULATION] += way
            bits = _weighted_bits(table, station, work, size)
            ue[at.MODULATION] -= way * (bits <= best)
            best = max(best, bits)
    everyone = open_bits(work, size)
    for i in range(size):
        ue = ues[work.owners[i, 0]]
        for m in range(MODULATIONS * is_first_layer(work, i)):
            others = everyone - doubt_bits(ue)
            ue[at.SINR_DB + m] += detector_gain(weights[m], ue, ue[at.SINR_DB + m], m, others)
