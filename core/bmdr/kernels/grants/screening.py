"""A quick measure of very many groups of columns: the capacity that each user would have."""

import numpy as np
from numpy.typing import NDArray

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

_MOST_SNR = 1e5
"""Single-precision correlations resolve no more, and no MCS needs as much."""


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
def _correlate(columns: NDArray[np.float32], i: int, out: Rows) -> None:
    """Column ``i`` with every column."""
    count, vectors, rx = len(columns), columns.shape[1], columns.shape[2] // 2
    for at in range(count * vectors):
        rr = ii = ri = ir = splat(0, np.float32)
        for antenna in range(rx):
            a, b = entry(rows(columns), rx, i * vectors + at % vectors, antenna)
            c, d = entry(rows(columns), rx, at, antenna)
            rr, ii, ri, ir = rr + a * c, ii + b * d, ri + a * d, ir + b * c
        out[2 * at], out[2 * at + 1] = rr + ii, ri - ir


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


@kernel
def capacities(
    columns: NDArray[np.float32],
    snr: NDArray[np.float64],
    res: int,
    owners: NDArray[np.int64],
    traits: NDArray[np.float64],
    dmrs_error: float,
    joint: float,
    known: NDArray[np.bool_],
    correlations: NDArray[np.float32],
    groups: NDArray[np.int64],
    ranks: NDArray[np.int64],
    out: NDArray[np.float64],
) -> None:
    """For each column of ``groups`` [groups, size], its user's rank and mean log2(1 + SINR).

    ``traits`` [users, 3] are each user's ports, the most bits that an RE of it counts for, and its
    caution: by how many standard deviations over the lanes the mean is lowered. A stream gets the
    LMMSE receiver's capacity, and its part of ``joint`` times what that receiver leaves unused.

    ``correlations`` [columns, columns, vectors, 2, 16] is filled a row at a time, as ``known``
    records. The last column of a group needs no row, and groups that differ only there share their
    factors: so trying each candidate in that place is cheap, and linear in their number.
    """
    count, vectors, size = len(columns), columns.shape[1], groups.shape[1]
    last, cells, found = size - 1, 2 * size * size, rows(correlations)
    factor, inverses = stack(cells, np.float64), stack(vectors * cells, np.float64)
    loadings, errors = stack(vectors * size, np.float64), stack(vectors * size, np.float64)
    alones, volumes = stack(vectors * size, np.float32), stack(vectors, np.float32)
    linear, sums = stack(size, np.float32), stack(size, np.float32)
    for number in range(len(groups)):
        group, rank, same = groups[number], ranks[number], number > 0
        for i in range(size):
            sums[i], rank[i] = 0, 0
            for j in range(size):
                rank[i] += owners[group[j]] == owners[group[i]]
        for i in range(last):
            same = same and group[i] == groups[number - 1, i] and rank[i] == ranks[number - 1, i]
            if not known[group[i]]:
                _correlate(columns, group[i], advance(found, 2 * group[i] * count * vectors))
                known[group[i]] = True
        for index in range(vectors):
            loading, alone = advance(loadings, index * size), advance(alones, index * size)
            inverted, error = advance(inverses, index * cells), advance(errors, index * size)
            for i in range(last if same else 0, size):
                share = traits[owners[group[i]], 0] / rank[i] / (1 + dmrs_error * size)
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
                value = clamp(value, 0, traits[owners[group[i]], 1])
                sums[i] += select(lane_index() < res - index * LANES, value, 0)
        for i in range(size):
            total = splat(0, np.float32)
            for j in range(size):
                if owners[group[j]] == owners[group[i]]:
                    total += sums[j]
            total *= LANES / (res * rank[i])
            mean = lane_sum(total) / LANES
            spread = (lane_sum((total - mean) * (total - mean)) / (LANES - 1)) ** 0.5
            out[number, i] = max(mean - traits[owners[group[i]], 2] * spread, 0.05 * mean)
