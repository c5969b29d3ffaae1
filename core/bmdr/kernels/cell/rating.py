"""The SINRs of the UEs that share a part of the band, on the channels predicted for a slot."""

import math

import numpy as np

from bmdr.kernels.cell import records as at
from bmdr.kernels.cell.records import (
    AGES,
    AGES_AN_OCTAVE,
    JOINT,
    MODULATIONS,
    RES,
    VECTORS,
    Station,
    Table,
    Work,
    is_first_layer,
    res_of,
)
from bmdr.kernels.error_rates.curves import bounded_place, decibels
from bmdr.kernels.rates.linalg import cholesky, entry, inverse_entry, invert_factor, put
from bmdr.kernels.rates.lmmse import look_up
from bmdr.kernels.simd import (
    LANES,
    Lanes,
    Rows,
    advance,
    clamp,
    convert,
    exp2,
    lane_index,
    lane_sum,
    log2,
    minimum,
    outlined_step,
    rows,
    select,
    splat,
    stack,
    step,
    take_pairs,
)

_LINEAR, _JOINT, _ALONE, _SNR, _LOG, _WITHIN, _ACROSS, _RATE = range(8)
_SUMS = _RATE + MODULATIONS
_DB_A_BIT = 10 * math.log10(2)
_ROUNDING = 1e-5
"""Of a column's power: single precision tells no smaller part of it from the other columns."""
_UNDRAWN, _MOST_SPREAD_DB = 1.2, 1.7
_COMPANY_DB = 2.0
_SPARE_BITS = 1.0
"""Above its highest modulation, an RE's capacity soon stops helping the code."""


@outlined_step
def load(table: Table, work: Work, ue: int, rank: int, vector: int, slot: int, turn: int) -> None:
    """One vector of a candidate's layers. Each ``turn`` has other values of what is unknown."""
    seat, height = int(work.ues[ue, at.SEAT]), table.channels.shape[4]
    age = convert(clamp(slot - rows(table.sounded[seat])[vector], 0, 1e6), np.float32)
    place = minimum(log2(1 + age) * AGES_AN_OCTAVE, AGES - 2)
    below = convert(place, np.int32)
    weights, beyond = stack(3, np.float32), place - convert(below, np.float32)
    for i in range(3):
        low, high = take_pairs(table.ageing[seat, i], below)
        weights[i] = low + (high - low) * beyond
    work.unknown[ue, vector] = lane_sum(weights[2] * weights[2]) / LANES
    mean, trend, unknown = weights[0], weights[1], weights[2] * (1 - turn // VECTORS * 2)
    for column in range(rank * (rank - 1) // 2, rank * (rank + 1) // 2):
        out, filled = rows(work.columns[ue, column, vector]), 0
        for port in range(table.precoders.shape[2]):
            weight, own = table.precoders[seat, column, port], table.channels[seat, port]
            a, b = rows(own[0, vector]), rows(own[1, vector])
            c = rows(own[2, (vector + turn) % VECTORS])
            for row in range(0, height * (weight != 0), 2):
                real = a[row] * mean + b[row] * trend + c[row] * unknown
                imag = a[row + 1] * mean + b[row + 1] * trend + c[row + 1] * unknown
                if not filled:
                    out[row] = out[row + 1] = splat(0, np.float32)
                out[row] += real * weight.real - imag * weight.imag
                out[row + 1] += real * weight.imag + imag * weight.real
            filled += weight != 0


@step
def _gram(work: Work, size: int, vector: int, roots: Rows, out: Rows) -> None:
    rx = work.columns.shape[3] // 2
    for i in range(size):
        one = rows(work.columns[work.owners[i, 0], work.owners[i, 1], vector])
        for j in range(i + 1):
            other = rows(work.columns[work.owners[j, 0], work.owners[j, 1], vector])
            rr = ii = ri = ir = splat(0, np.float32)
            for antenna in range(rx):
                (a, b), (c, d) = entry(one, rx, 0, antenna), entry(other, rx, 0, antenna)
                rr, ii, ri, ir = rr + a * c, ii + b * d, ri + a * d, ir + b * c
            put(out, size, i, j, (rr + ii) * roots[i] * roots[j], (ri - ir) * roots[i] * roots[j])


@step
def _bits(sinr: Lanes, evm: float) -> Lanes:
    sinr = clamp(sinr, 1e-5, 1e9)
    return log2(1 + sinr / (1 + sinr * evm))


@step
def _decibels(bits: float) -> float:
    return _DB_A_BIT * math.log2(2.0**bits - (1 - 1e-5))


@outlined_step
def rate(table: Table, station: Station, work: Work, size: int, slot: int, turns: int) -> None:
    """Describe the owners of so many streams, on the PRBs of the first.

    With no ``turns``, that is quick and rough, on the layers that are loaded. Otherwise each RE has
    so many fresh values of what is unknown, which show how far the slot's SINR may be off.
    """
    ues, terms, leader = work.ues, table.terms, work.owners[0, 0]
    prbs, noise = ues[leader, at.PRBS], 1 + station.dmrs_error * size
    low, high = res_of(int(ues[leader, at.FIRST_PRB]), int(prbs), station.prbs)
    gram, inverted = stack(2 * size * size, np.float32), stack(2 * size * size, np.float32)
    roots, loading, snr = stack(size, np.float32), stack(size, np.float32), stack(size, np.float32)
    linear, alone, each = stack(size, np.float32), stack(size, np.float32), stack(size, np.float32)
    sums, zero = stack(size * _SUMS, np.float32), splat(0, np.float32)
    for i in range(size):
        own = terms[int(ues[work.owners[i, 0], at.SEAT])]
        ue = work.owners[i, 0]
        ues[ue, at.RANK_FACTOR] = own[at.OF_RANK + int(ues[ue, at.RANK]) - 1]
        power = own[at.POWER] * ues[ue, at.RANK_FACTOR]
        roots[i] = math.sqrt(power * min(own[at.HEADROOM] / prbs, 1.0) / noise)
        for k in range(_SUMS):
            sums[i * _SUMS + k] = zero
    for vector in range(low // LANES, (high + LANES - 1) // LANES):
        place = lane_index() + vector * LANES
        inside = select(place < low, zero, select(place < high, zero + 1, zero))
        for turn in range(max(turns, 1)):
            for i in range(size * (turns > 0)):
                ue = work.owners[i, 0]
                if is_first_layer(work, i):
                    load(table, work, ue, int(ues[ue, at.RANK]), vector, slot, (turn + 1) % 8)
            _gram(work, size, vector, roots, gram)
            for i in range(size):
                snr[i] = gram[2 * (i * size + i)]
                loading[i] = station.prior + _ROUNDING * (1 + snr[i] * (size > 1))
            cholesky(gram, loading, size, gram)
            invert_factor(gram, size, inverted)
            unused, lost = zero, zero + 1e-5
            for i in range(size):
                evm = terms[int(ues[work.owners[i, 0], at.SEAT]), at.EVM]
                root, error = gram[2 * (i * size + i)], inverse_entry(inverted, size, i, i)[0]
                linear[i] = alone[i] = _bits(snr[i], evm)
                if size > 1:
                    linear[i] = _bits(1 / error - loading[i], evm)
                if size > 1 and station.kinds[size] >= JOINT:
                    unused += _bits(root * root - loading[i], evm) - linear[i]
                lost += alone[i] - linear[i]
            regained = clamp(unused / lost, 0, 1)
            for i in range(size):
                own, bits = advance(sums, i * _SUMS), linear[i]
                top = terms[int(ues[work.owners[i, 0], at.SEAT]), at.TOP_BITS] + _SPARE_BITS
                own[_LINEAR] += minimum(bits, top) * inside
                own[_JOINT] += minimum(bits + (alone[i] - bits) * regained, top) * inside
                own[_ALONE] += minimum(alone[i], top) * inside
                if turns:
                    logs = log2(exp2(bits) - (1 - 1e-6))
                    own[_SNR] += snr[i] * inside * noise
                    own[_LOG] += logs * inside
                    own[_WITHIN] += bits * bits * inside
                    each[i] = each[i] + bits if turn else bits
                    own[_ACROSS] += each[i] * each[i] * inside * ((turn == turns - 1) / turns)
                    for m in range(MODULATIONS):
                        own[_RATE + m] += look_up(station.awgn, place * 0 + m, logs) * inside
    first = 0
    while first < size:
        own, rank = advance(sums, first * _SUMS), int(ues[work.owners[first, 0], at.RANK])
        for k in range(_SUMS, _SUMS * rank):
            own[k % _SUMS] += own[k]
        _describe(table, station, work, work.owners[first, 0], own, high - low, turns)
        first += rank
    strength = 0.0
    for i in range(size):
        row = ues[work.owners[i, 0]]
        strength += row[at.LINEAR_DB] + row[at.CROWDING_DB]
    for i in range(size):
        row = ues[work.owners[i, 0]]
        row[at.LEAD_DB] = row[at.LINEAR_DB] + row[at.CROWDING_DB] - strength / size
        row[at.PAIRING_DB] = row[at.CROWDING_DB] + _COMPANY_DB * (size > 1)


@step
def levelled(variance: float) -> float:
    """The deviation in dB. What changes is drawn as Gaussian, but a path keeps its strength, and so
    fades less."""
    return math.sqrt(_UNDRAWN * variance / (1 + variance / _MOST_SPREAD_DB**2))


@step
def _describe(
    table: Table, station: Station, work: Work, ue: int, sums: Rows, res: int, turns: int
) -> None:
    own = work.ues[ue]
    count, seat = res * own[at.RANK] * max(turns, 1), int(own[at.SEAT])
    own[at.BITS] = bits = lane_sum(sums[_LINEAR]) / count
    own[at.SINR_DB] = own[at.LINEAR_DB] = sinr_db = _decibels(bits)
    joint, alone = lane_sum(sums[_JOINT]) / count, lane_sum(sums[_ALONE]) / count
    own[at.GAIN_DB] = _decibels(joint) - sinr_db if joint > bits else 0.0
    own[at.CROWDING_DB] = _decibels(alone) - sinr_db if alone > bits else 0.0
    if not turns:
        return
    rx = table.channels.shape[4] // 2 if table.terms[seat, at.PAIRS] else 1
    own[at.SNR_DB] = 10 * math.log10(lane_sum(sums[_SNR]) / (res * turns * rx) + 1e-10)
    own[at.LINEAR_DB] = _DB_A_BIT * lane_sum(sums[_LOG]) / count
    for m in range(MODULATIONS):
        mean = lane_sum(sums[_RATE + m]) / count
        own[at.SINR_DB + m] = decibels(bounded_place(mean, station.awgn[m]))
    across = lane_sum(sums[_ACROSS]) / count
    unsure = max(lane_sum(sums[_WITHIN]) / count - across, 0.0) * turns / (turns - 1)
    variance = unsure * (table.coherence[seat, res] / math.sqrt(own[at.RANK]) + 0.5 / count)
    # A wide band changes between the REs, by about as much as from one to the next.
    unsampled = max(1 - RES / station.prbs, 0.0) * 2 * (1 - table.coherence[seat, 2])
    variance += unsampled / (res * math.sqrt(rx))
    own[at.SPREAD_DB] = levelled(_DB_A_BIT**2 * variance / (1.05 - 2.0**-bits) ** 2)
