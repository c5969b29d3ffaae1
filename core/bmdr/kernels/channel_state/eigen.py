"""Eigenvectors of small covariance matrices, 16 at a time, by one-sided Jacobi rotations."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import (
    LANES,
    Lanes,
    Rows,
    advance,
    any_lane,
    kernel,
    lane_index,
    lane_of,
    load_pairs,
    magnitude,
    select,
    splat,
    sqrt,
    stack,
    step,
    store_pairs,
)

_LOADING = 1e-3
"""Of the mean eigenvalue. It keeps every column long enough to have a direction."""
_SETTLED, _MOST_SWEEPS = 3e-4, 16
"""A sweep with no larger cosine than this is the last."""


@step
def _rotate(p: Rows, q: Rows, size: int, active: Lanes) -> Lanes:
    """Make two columns orthogonal. Returns where they were far from it."""
    pp = qq = rr = ii = ri = ir = splat(0, np.float32)
    for i in range(0, 2 * size, 2):
        a, b, c, d = p[i], p[i + 1], q[i], q[i + 1]
        pp, qq = pp + (a * a + b * b), qq + (c * c + d * d)
        rr, ii, ri, ir = rr + a * c, ii + b * d, ri + a * d, ir + b * c
    real, imag, gap = rr + ii, ri - ir, qq - pp
    square = real * real + imag * imag
    turn = select(gap < 0, splat(-2, np.float32), 2)
    turn /= magnitude(gap) + sqrt(gap * gap + 4 * square) + 1e-18
    turn = select(active, turn, 0)
    cosine = 1 / sqrt(1 + turn * turn * square)
    real, imag = real * turn * cosine, imag * turn * cosine
    for i in range(0, 2 * size, 2):
        a, b, c, d = p[i], p[i + 1], q[i], q[i + 1]
        p[i], p[i + 1] = cosine * a - real * c - imag * d, cosine * b - real * d + imag * c
        q[i], q[i + 1] = cosine * c + real * a - imag * b, cosine * d + real * b + imag * a
    return square > pp * qq * _SETTLED**2


@kernel
def eigenvectors(
    matrices: NDArray[np.complex64], values: NDArray[np.float32], vectors: NDArray[np.complex64]
) -> None:
    """Of positive semi-definite ``matrices``, in no order. None depends on those beside it.

    Once its columns are orthogonal, each is an eigenvector times its eigenvalue.
    """
    count, size, _ = matrices.shape
    m, cells = stack(2 * size * size, np.float32), size * size
    for first in range(0, count, LANES):
        trace = splat(1e-30, np.float32)
        for i in range(size):
            for j in range(size):
                at = 2 * (j * size + i)
                start = first * cells + i * size + j
                m[at], m[at + 1] = load_pairs(matrices, start, cells, count - 1 - first)
            trace += m[2 * i * (size + 1)]
        scale, active = 1 / trace, lane_index() > -1
        for i in range(2 * cells):
            m[i] *= scale
        for i in range(size):
            m[2 * i * (size + 1)] += _LOADING / size
        for _ in range(_MOST_SWEEPS):
            moved = lane_index() < 0
            # Pairs with the same sum share no column, so the core overlaps their rotations.
            for total in range(1, 2 * size - 2):
                for i in range(max(0, total - size + 1), (total + 1) // 2):
                    p, q = advance(m, 2 * size * i), advance(m, 2 * size * (total - i))
                    moved |= _rotate(p, q, size, active)
            active &= moved
            if not any_lane(active):
                break
        for j in range(size):
            own, square = advance(m, 2 * size * j), splat(0, np.float32)
            for i in range(2 * size):
                square += own[i] * own[i]
            value, scale = (sqrt(square) - _LOADING / size) * trace, 1 / sqrt(square)
            for lane in range(min(LANES, count - first)):
                values[first + lane, j] = lane_of(value, lane)
            for i in range(size):
                real, imag = own[2 * i] * scale, own[2 * i + 1] * scale
                start = first * cells + i * size + j
                store_pairs(vectors, start, cells, count - 1 - first, real, imag)
