"""A quick measure of very many groups of columns: the capacity that each user would have."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.grants.pool import SIZE, Groups
from bmdr.kernels.rates.gram import Block, load_channel
from bmdr.kernels.rates.linalg import cholesky, entry, inverse_entry, invert_factor, put
from bmdr.kernels.rates.lmmse import log2_snr
from bmdr.kernels.simd import (
    LANES,
    Rows,
    advance,
    aligned_rows,
    clamp,
    convert,
    kernel,
    lane_index,
    lane_sum,
    maximum,
    minimum,
    rows,
    select,
    splat,
    sqrt,
    stack,
    step,
    take,
)

_MOST_CROWDING_DB = 20.0
_MOST_SNR = 1e5
"""Single-precision correlations resolve no more, and no MCS needs as much."""


class Sample(NamedTuple):
    columns: NDArray[np.float32]
    snr: NDArray[np.float64]
    """Both from :func:`unit_columns`, with all of a user's power on each."""
    res: int
    errors: NDArray[np.float64]
    """[columns, 3]: the share of its power that is distortion, alone and beside other streams;
    and its mean SNR on an antenna."""
    known: NDArray[np.bool_]
    correlations: NDArray[np.float32]
    """[columns, columns, vectors, 2, 16], filled as ``known`` records."""


@kernel
def unit_columns(block: Block, columns: NDArray[np.float32], snr: NDArray[np.float64]) -> None:
    """The whitened channel, as ``columns`` [columns, vectors, 2 rx, 16] of norm 1 or 0, and their
    ``snr`` [columns, vectors, 16]."""
    _, rx, count = block.h.shape
    vectors, h = snr.shape[1], aligned_rows(block.work, np.float64)
    for index in range(vectors):
        load_channel(block, index, h)
        place = minimum(lane_index() + index * LANES, len(block.noise_var) - 1)
        noise_var = take(block.noise_var, place)
        for column in range(count):
            energy = splat(0, np.float64)
            for antenna in range(rx):
                real, imag = entry(h, count, antenna, column)
                energy += real * real + imag * imag
            at, scale = column * vectors + index, select(energy > 0, 1 / sqrt(energy), 0)
            rows(snr)[at] = energy * block.power[column] / noise_var
            for antenna in range(rx):
                real, imag = entry(h, count, antenna, column)
                real, imag = convert(real * scale, np.float32), convert(imag * scale, np.float32)
                put(rows(columns), rx, at, antenna, real, imag)


@step
def _correlate(columns: NDArray[np.float32], i: int, j: int, out: Rows) -> None:
    vectors, rx = columns.shape[1], columns.shape[2] // 2
    for index in range(vectors):
        rr = ii = ri = ir = splat(0, np.float32)
        for antenna in range(rx):
            a, b = entry(rows(columns), rx, i * vectors + index, antenna)
            c, d = entry(rows(columns), rx, j * vectors + index, antenna)
            rr, ii, ri, ir = rr + a * c, ii + b * d, ri + a * d, ir + b * c
        put(out, vectors, i * len(columns) + j, index, rr + ii, ri - ir)


@step
def _add_last(inverted: Rows, error: Rows, loading: Rows, row: Rows, last: int, out: Rows) -> None:
    """Each stream's log2(1 + SINR) once a column joins, whose correlations are in ``row``.

    ``inverted`` is the inverse of the others' Cholesky factor, and ``error`` their LMMSE errors.
    """
    pivot = 1 + loading[last]
    for i in range(last - 1, -1, -1):
        real = imag = splat(0, np.float64)
        for k in range(i + 1):
            a, b = entry(inverted, last, i, k)
            real += row[2 * k] * a + row[2 * k + 1] * b
            imag += row[2 * k + 1] * a - row[2 * k] * b
        row[2 * i], row[2 * i + 1] = real, imag
        pivot -= real * real + imag * imag
    pivot = maximum(pivot, loading[last])
    out[last] = log2_snr(pivot / loading[last])
    for i in range(last):
        real = imag = splat(0, np.float64)
        for k in range(i, last):
            a, b = entry(inverted, last, k, i)
            real += row[2 * k] * a - row[2 * k + 1] * b
            imag += row[2 * k + 1] * a + row[2 * k] * b
        out[i] = log2_snr(pivot / (loading[i] * (error[i] * pivot + real * real + imag * imag)))


@step
def _with_distortion(
    bits: float, errors: NDArray[np.float64], groups: Groups, number: int, i: int
) -> float:
    """The SINR in dB. The other streams' distortion is spread over the antennas."""
    size, noise = groups.traits[number, SIZE], 1.0
    for j in range(size):
        own = errors[groups.columns[number, j]]
        noise += own[int(size > 1)] * own[2] * groups.shares[number, j] * (j != i)
    own_error = errors[groups.columns[number, i], int(size > 1)]
    return -10 * math.log10(noise / (2.0**bits - (1 - 1e-12)) + own_error)


@kernel
def capacities(
    sample: Sample,
    owners: NDArray[np.int64],
    traits: NDArray[np.float64],
    dmrs_error: float,
    joint: float,
    groups: Groups,
    first: int,
    end: int,
) -> None:
    """Give each column of these groups the SINR of its user's mean log2(1 + SINR).

    ``traits`` are the most bits that an RE of each user counts for. A stream gets the LMMSE
    receiver's capacity, and its part of ``joint`` times what that receiver leaves unused.

    Groups that differ only in their last column share their factors: so trying each candidate in
    that place is cheap, and linear in their number.
    """
    columns, snr, res, distortion, known, correlations = sample
    count, vectors, most = len(columns), columns.shape[1], groups.columns.shape[1]
    cells, found, shares = 2 * most * most, rows(correlations), groups.shares
    factor, inverses = stack(cells, np.float64), stack(vectors * cells, np.float64)
    loadings, errors = stack(vectors * most, np.float64), stack(vectors * most, np.float64)
    alones, volumes = stack(vectors * most, np.float32), stack(vectors, np.float32)
    linear, sums, gaps = stack(most, np.float32), stack(most, np.float32), stack(most, np.float32)
    for number in range(first, end):
        group, rank = groups.columns[number], groups.ranks[number]
        size = groups.traits[number, SIZE]
        last, same = size - 1, number > first and groups.traits[number - 1, SIZE] == size
        for i in range(last):
            same = same and group[i] == groups.columns[number - 1, i]
            same = same and shares[number, i] == shares[number - 1, i]
        for i in range(size):
            sums[i] = gaps[i] = 0
            for j in range(i * (i == last or not same)):
                if not known[group[j], group[i]]:
                    _correlate(columns, group[j], group[i], found)
                    known[group[j], group[i]] = True
        for index in range(vectors):
            loading, alone = advance(loadings, index * size), advance(alones, index * size)
            inverted, error = advance(inverses, index * cells), advance(errors, index * size)
            for i in range(last if same else 0, size):
                share = shares[number, i] / (1 + dmrs_error * size)
                own = clamp(rows(snr)[group[i] * vectors + index] * share, 1e-12, _MOST_SNR)
                loading[i], alone[i] = 1 / own, log2_snr(1 + own)
                factor[2 * (i * last + i)] = 1
                for j in range(i):
                    a, b = entry(found, vectors, group[j] * count + group[i], index)
                    put(factor, last, i, j, convert(a, np.float64), convert(0 - b, np.float64))
            if not same:
                cholesky(factor, loading, last, factor)
                invert_factor(factor, last, inverted)
                volumes[index] = 0
                for i in range(last):
                    root = entry(factor, last, i, i)[0]
                    error[i] = inverse_entry(inverted, last, i, i)[0]
                    volumes[index] += log2_snr(root * root / loading[i])
            _add_last(inverted, error, loading, advance(factor, 2 * last * last), last, linear)
            unused, lost = volumes[index], alone[last] - linear[last] + 1e-5
            for i in range(last):
                unused, lost = unused - linear[i], lost + alone[i] - linear[i]
            regained = clamp(unused / lost, 0, 1) * joint
            for i in range(size):
                value = linear[i] + (alone[i] - linear[i]) * regained
                value = clamp(value, 0, traits[owners[group[i]]])
                sums[i] += select(lane_index() < res - index * LANES, value, 0)
                gaps[i] += select(lane_index() < res - index * LANES, alone[i] - linear[i], 0)
        for i in range(size):
            groups.crowding_db[number, i] = min(3 * lane_sum(gaps[i]) / res, _MOST_CROWDING_DB)
            total = splat(0, np.float32)
            for j in range(size):
                if owners[group[j]] == owners[group[i]]:
                    total += sums[j]
            bits = lane_sum(total) / (res * rank[i])
            groups.sinr_db[number, i] = _with_distortion(bits, distortion, groups, number, i)
