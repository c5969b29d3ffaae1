"""The meaning of the outputs of the compact networks."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.statistics import PREDICTION_ERROR, STATISTICS, TAIL
from bmdr.kernels.simd import (
    LANES,
    Lanes,
    Rows,
    brief_kernel,
    clamp,
    exp2,
    lane_index,
    log2,
    minimum,
    rows,
    select,
    stack,
    step,
    take,
)


@step
def statistic_of(output: Lanes, statistic: int, ceiling: Lanes) -> Lanes:
    """Each rate is its ``ceiling`` less log2(1 + 2^output), and another statistic is 2^output.

    What a decoder can use of a rate lies between 0 and the ceiling, which so bounds its error.
    """
    if statistic < TAIL:
        return ceiling - (clamp(output, 0, 100) + log2(1 + exp2(minimum(output, 0 - output))))
    value = exp2(minimum(output, 0 if statistic == TAIL else 10))
    return minimum(value, ceiling) if statistic == PREDICTION_ERROR else value


@step
def write_statistics(
    outputs: Rows,
    depth: int,
    origin: Lanes,
    ceiling: Lanes,
    group: int,
    index: int,
    out: NDArray[np.float32],
) -> None:
    """Put one stream's ``outputs`` [streams in the network's order, statistics] in their place in
    ``out`` [the first statistics, groups, streams, REs rounded up to 16]."""
    count, groups, size, padded = out.shape
    vectors = padded // LANES
    for statistic in range(count):
        value = statistic_of(outputs[depth * STATISTICS + statistic], statistic, ceiling)
        for stream in range(size):
            place = ((statistic * groups + group) * size + stream) * vectors + index
            rows(out)[place] = select(origin == stream, value, rows(out)[place])


@brief_kernel
def read_outputs(
    outputs: NDArray[np.float32],
    res: int,
    origin: NDArray[np.int32],
    ceiling: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    """:func:`write_statistics` for ``outputs`` [groups * REs, streams * their statistics]."""
    count, groups, size, padded = out.shape
    vectors, own = padded // LANES, stack(size * STATISTICS, np.float32)
    each = outputs.size // (groups * res * size)
    for group in range(groups):
        for index in range(vectors):
            row = minimum(lane_index() + index * LANES, res - 1) + group * res
            for depth in range(size):
                for i in range(count):
                    own[depth * STATISTICS + i] = take(outputs, (row * size + depth) * each + i)
                at = (group * size + depth) * vectors + index
                write_statistics(own, depth, rows(origin)[at], rows(ceiling)[at], group, index, out)
