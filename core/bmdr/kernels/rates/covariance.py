"""Checks and factors covariance matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.linalg import cholesky, entry, put
from bmdr.kernels.simd import (
    LANES,
    advance,
    convert,
    kernel,
    load_pairs,
    maximum,
    rows,
    select,
    splat,
    stack,
)

SOUND, NOT_DEFINITE, NOT_HERMITIAN, NOT_FINITE = range(4)

_ASYMMETRY = 1e-4
"""Allowed relative to the diagonal: what printing to five digits leaves."""


@kernel
def factor_covariances(
    matrices: NDArray[Any],
    slack: float,
    least_pivot: float,
    factors: NDArray[np.float64],
    status: NDArray[np.float64],
) -> None:
    """Write the Cholesky factor and the status of each of ``matrices`` [count, rx, rx].

    ``slack`` times the trace is added to the diagonal first, which lets semi-definite matrices
    pass. A pivot must exceed ``least_pivot`` times its diagonal entry.
    """
    count, rx, _ = matrices.shape
    diagonal, loading = stack(rx, np.float64), stack(rx, np.float64)
    for block in range((count + LANES - 1) // LANES):
        m = advance(rows(factors), block * 2 * rx * rx)
        start, last = block * LANES * rx * rx, count - 1 - block * LANES
        poison, trace = splat(0, np.float64), splat(0, np.float64)
        for i in range(rx * rx):
            real, imag = load_pairs(matrices, start + i, rx * rx, last)
            m[2 * i], m[2 * i + 1] = convert(real, np.float64), convert(imag, np.float64)
            poison += m[2 * i] * 0 + m[2 * i + 1] * 0
        for i in range(rx):
            diagonal[i] = entry(m, rx, i, i)[0]
            trace += diagonal[i]
        found = splat(SOUND, np.float64)
        for i in range(rx):
            loading[i] = slack * (trace + 1e-280)
            for j in range(i + 1):
                a, b = entry(m, rx, i, j)
                c, d = entry(m, rx, j, i)
                gap = maximum(maximum(a - c, c - a), maximum(b + d, 0 - b - d))
                size = maximum(diagonal[i], 0 - diagonal[i]) + maximum(diagonal[j], 0 - diagonal[j])
                found = select(gap > _ASYMMETRY * size, NOT_HERMITIAN, found)
                put(m, rx, i, j, (a + c) * 0.5, (b - d) * 0.5)
        cholesky(m, loading, rx, m)
        for i in range(rx):
            root = entry(m, rx, i, i)[0]
            definite = root * root > maximum(least_pivot * diagonal[i], 2e-300)
            found = select(definite, found, maximum(found, NOT_DEFINITE))
        rows(status)[block] = select(poison == 0, found, NOT_FINITE)
