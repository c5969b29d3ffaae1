"""How far belief propagation gets on a base graph, for 16 sets of its columns' SNRs at once.

This is protograph density evolution in the reciprocal-channel approximation. Each message is an
SNR. Those add at a variable node, and their reciprocals add at a check node: the reciprocal of an
SNR is the one whose capacity makes up 1 bit with its own.
"""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.lmmse import look_up
from bmdr.kernels.simd import (
    Lanes,
    advance,
    exp2,
    kernel,
    log2,
    maximum,
    minimum,
    rows,
    splat,
    stack,
    step,
)

CERTAIN = 200.0
"""An SNR whose reciprocal is 0."""
_MOST_COLUMNS, _MOST_EDGES, _MOST_DEGREE = 68, 316, 19
_HALF_LOG2_E = float(np.log2(np.e) / 2)


@step
def _reciprocal(table: NDArray[np.float32], snr: Lanes) -> Lanes:
    return look_up(table, splat(0, np.int32), log2(maximum(snr, 1e-12)))


@kernel
def evolve(
    snr: NDArray[np.float32],
    starts: NDArray[np.int64],
    columns: NDArray[np.int64],
    information: int,
    iterations: int,
    layered: bool,
    reciprocals: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    """``out`` [16] gets -log2 of the Bhattacharyya bound on an ``information`` column's errors.

    ``snr`` is [columns, 16], as of QPSK. Check ``c`` joins ``columns[starts[c]:starts[c + 1]]``.
    """
    belief = stack(2 * _MOST_COLUMNS, np.float32)
    updated = advance(belief, 0 if layered else _MOST_COLUMNS)
    messages, incoming = stack(_MOST_EDGES, np.float32), stack(_MOST_DEGREE, np.float32)
    for column in range(len(snr)):
        updated[column] = rows(snr)[column]
    for edge in range(len(columns)):
        messages[edge] = 0
    for _ in range(iterations):
        for column in range(0 if layered else len(snr)):
            belief[column] = updated[column]
        for check in range(len(starts) - 1):
            first, total = starts[check], splat(0, np.float32)
            for edge in range(first, starts[check + 1]):
                own = _reciprocal(reciprocals, belief[columns[edge]] - messages[edge])
                incoming[edge - first] = own
                total += own
            for edge in range(first, starts[check + 1]):
                message = minimum(_reciprocal(reciprocals, total - incoming[edge - first]), 30.0)
                updated[columns[edge]] += message - messages[edge]
                messages[edge] = message
    total = splat(0, np.float32)
    for column in range(information):
        total += exp2(updated[column] * -_HALF_LOG2_E)
    rows(out)[0] = 0 - log2(total * (1 / information))
