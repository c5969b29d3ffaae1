"""Draws a column's realisations, one in each lane.

They get the spread of power that very many would have. Drawn at random, that spread would be off by
a fifth, and the error rates with it.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.realisations.delays import LEAST_POWER
from bmdr.kernels.realisations.posterior import HALF, Varying
from bmdr.kernels.simd import (
    LANES,
    Lanes,
    Rows,
    advance,
    aligned_rows,
    convert,
    exp2,
    kernel,
    lane_index,
    lane_of,
    load_pairs,
    outlined_step,
    rows,
    select,
    splat,
    sqrt,
    stack,
    step,
    store_pairs,
    take,
)

_QUANTILES = np.array([NormalDist().inv_cdf((place + 0.5) / HALF) for place in range(HALF)])
_SCORES = _QUANTILES / _QUANTILES.std()


class Bases(NamedTuple):
    """The matrices are [to, from]."""

    to_beams: NDArray[np.complex64]
    """[columns, rx, rx]: from the antennas to each one's own beams."""
    onwards: NDArray[np.complex64]
    """The same shape: from those to the cell's beams, or if it has none, back to the antennas."""
    damping: NDArray[np.float32]
    """[columns, the cell's beams, realisations]."""
    back: NDArray[np.complex64]
    """[rx, the cell's beams]."""


@step
def _by_half(even: float, odd: float, dtype: Rows) -> Lanes:
    return select((lane_index() & 1) > 0, splat(odd, dtype), even)


@step
def _strata(energy: Lanes, moments: NDArray[np.float64]) -> Lanes:
    """The gains that take each realisation to the quantile of its rank within its half, in logs
    that have the moments of a gamma distribution."""
    rank, variance = splat(0, np.int32), moments[2]
    for other in range(LANES):
        same = (lane_index() & 1) == other & 1
        rank += select(same & (lane_of(energy, other) < energy), splat(1, np.int32), 0)
    spread = math.sqrt(variance * (1 + variance / 2 + variance**2 / 6))
    level = take(_SCORES, rank) * spread - (variance / 2 + variance**2 / 12)
    wanted = convert(exp2(convert(level * (1 / math.log(2)), np.float32)), np.float64)
    return convert(sqrt(wanted * _by_half(moments[0], moments[1], np.float64) / energy), np.float32)


@kernel
def strata(
    energies: NDArray[np.float64], moments: NDArray[np.float64], gains: NDArray[np.float32]
) -> None:
    """For ``energies`` [columns, realisations] that were drawn in some other way."""
    for column in range(len(moments)):
        rows(gains)[column] = _strata(rows(energies)[column] + LEAST_POWER, moments[column])


@outlined_step
def _multiply(matrix: NDArray[np.complex64], x: Rows, out: Rows) -> None:
    """Two rows at a time, so that the sums do not wait for each other."""
    for row in range(0, len(matrix), 2):
        other = min(row + 1, len(matrix) - 1)
        first, second = matrix[row], matrix[other]
        a = b = c = d = splat(0, np.float32)
        for k in range(len(first)):
            real, imag, u, v = x[2 * k], x[2 * k + 1], first[k], second[k]
            a, b = a + real * u.real - imag * u.imag, b + real * u.imag + imag * u.real
            c, d = c + real * v.real - imag * v.imag, d + real * v.imag + imag * v.real
        out[2 * row], out[2 * row + 1], out[2 * other], out[2 * other + 1] = a, b, c, d


@step
def _on_re(
    varied: Rows,
    phases: Rows,
    most: int,
    means: NDArray[np.complex64],
    re: int,
    kept: float,
    out: Rows,
) -> Lanes:
    """Sum the delays onto the aged mean. Returns the energy."""
    energy, beams = splat(0, np.float32), means.shape[1]
    for beam in range(beams):
        even, odd = means[re, beam], means[re + len(means) // 2, beam]
        real = _by_half(even.real, odd.real, np.float32) * kept
        imag = _by_half(even.imag, odd.imag, np.float32) * kept
        less = more = splat(0, np.float32)
        for place in range(most):
            a, b = phases[2 * place], phases[2 * place + 1]
            c, d = varied[2 * (place * beams + beam)], varied[2 * (place * beams + beam) + 1]
            real, less, imag, more = real + a * c, less + b * d, imag + a * d, more + b * c
        real, imag = real - less, imag + more
        out[2 * beam], out[2 * beam + 1] = real, imag
        energy += real * real + imag * imag
    return convert(energy, np.float64)


@kernel
def draw_columns(
    table: NDArray[np.float32],
    starts: NDArray[np.intp],
    varying: Varying,
    means: NDArray[np.complex64],
    kept: NDArray[np.float64],
    turns: NDArray[np.complex64],
    bases: Bases,
    places: NDArray[np.intp],
    work: NDArray[np.float32],
    out: NDArray[np.complex64],
) -> None:
    """Fill these ``places`` of ``out`` [realisations, REs, rx, all columns].

    A column takes ``table`` [draws, 2, realisations] from its start on. They are drawn on the
    antennas, so that it does not matter which of equal beams were found. Last, each is multiplied
    by its ``turns`` [columns, REs, realisations]. ``work`` has 1 + 2 x REs x rx vectors.
    """
    (_, res, rx, width), most = out.shape, varying.delays.shape[1]
    varied, phases = stack(2 * most * rx, np.float32), stack(2 * most, np.float32)
    drawn, moved = aligned_rows(work, np.float32), stack(2 * rx, np.float32)
    for column in range(len(places)):
        for place in range(most):
            own = advance(varied, 2 * place * rx)
            draws = advance(rows(table), 2 * (starts[column] + place * rx))
            _multiply(bases.to_beams[column], draws, own)
            for i in range(2 * rx):
                own[i] *= varying.deviations[column, place, i >> 1]
        energy = splat(LEAST_POWER, np.float64)
        for re in range(res):
            for place in range(most):
                even, odd = (
                    varying.phases[column, re, place],
                    varying.phases[column, res + re, place],
                )
                phases[2 * place] = _by_half(even.real, odd.real, np.float32)
                phases[2 * place + 1] = _by_half(even.imag, odd.imag, np.float32)
            own = advance(drawn, 2 * re * rx)
            energy += _on_re(varied, phases, most, means[column], re, kept[column], own)
        gain = _strata(energy, varying.moments[column])
        for re in range(res):
            own, result = advance(drawn, 2 * re * rx), moved
            _multiply(bases.onwards[column], own, moved)
            if bases.back.size:
                for i in range(2 * rx):
                    moved[i] *= rows(bases.damping)[column * rx + (i >> 1)]
                _multiply(bases.back, moved, own)
                result = own
            a, b = load_pairs(turns, (column * res + re) * LANES, 1, LANES)
            for antenna in range(rx):
                c, d = result[2 * antenna] * gain, result[2 * antenna + 1] * gain
                start = (re * rx + antenna) * width + places[column]
                store_pairs(out, start, res * rx * width, LANES, a * c - b * d, a * d + b * c)
