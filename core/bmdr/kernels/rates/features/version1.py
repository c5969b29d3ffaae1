"""The inputs of the compact networks of feature version 1.

Training and serving both call :func:`compact_features`. What it computes must never change, as
users have stored models that expect it.

Streams are listed in detection order, each followed by its pairs with the streams before it. So
the features of n streams are the first ones of n + 1, and one network can learn all counts.
Deep trees lose the true path in more ways, so from the fifth stream on there are also features of
each subtree; those of the first four come just before the fifth stream.
"""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.features import channel as of
from bmdr.kernels.rates.features.detection_order import hold_within
from bmdr.kernels.rates.features.parts import (
    joint_distance,
    pair_distance,
    pair_features,
    scaled,
    sort_by_falling_snr,
    subtree_features,
    unless_twin,
)
from bmdr.kernels.rates.gram import Block, load_gram, load_group, weaken
from bmdr.kernels.rates.linalg import mirror
from bmdr.kernels.rates.lmmse import look_up
from bmdr.kernels.simd import (
    LANES,
    advance,
    convert,
    kernel,
    log2,
    rows,
    select,
    splat,
    sqrt,
    stack,
    store_transposed,
)

_PER_STREAM = 13
_PER_PAIR = 7
_SHALLOW = 4


def feature_count(streams: int) -> int:
    """The width of a network's input, padded with zeros to a multiple of 16."""
    used = _PER_STREAM * streams + _PER_PAIR * streams * (streams - 1) // 2
    if streams > _SHALLOW:
        used += 3 * streams + streams * (streams - 1) // 2
    return -(-used // LANES) * LANES


@kernel
def compact_features(
    block: Block,
    groups: NDArray[np.int64],
    bits: NDArray[np.int64],
    limits: NDArray[np.float64],
    sort: bool,
    table: NDArray[np.float32],
    features: NDArray[np.float32],
    origin: NDArray[np.int32],
    ceiling: NDArray[np.float32],
    cap: NDArray[np.float32],
) -> None:
    """Whiten, form the Gram matrix, sort, factor and describe each group of columns.

    ``groups``, ``bits`` and ``limits`` are as for the LMMSE kernel. The outputs are ``features``
    [groups * REs + 16, feature_count] and, as [groups, streams in detection order, REs rounded
    up to 16], each stream's ``origin`` in its group, its ``ceiling`` (the BMDR that it would
    have with no interference), and a ``cap`` that is below 1 only for twins.
    """
    res, size, width = len(block.h), groups.shape[1], features.shape[1]
    vectors, cells = origin.shape[2] // LANES, 2 * size * size
    gram, snr, tags = stack(cells, np.float64), stack(size, np.float64), stack(2 * size, np.int32)
    zf, matrices = stack(3 * cells + 2 * size, np.float64), stack(3 * cells, np.float32)
    capacities, inverse = advance(zf, cells), advance(matrices, 2 * cells)
    measures, values = stack(size * of.MEASURES, np.float32), stack(width, np.float32)
    spacing = stack(5 * size, np.float32)
    steps, reach, error = (
        advance(spacing, size),
        advance(spacing, 2 * size),
        advance(spacing, 3 * size),
    )
    for i in range(width):
        values[i] = 0
    # Backwards, so that the padding of a group's last vector is overwritten by the next group.
    for index in range(vectors - 1, -1, -1):
        load_gram(block, index, groups)
        for group in range(len(groups)):
            load_group(block, groups[group], gram, snr)
            weaken(block, group, index, snr)
            for i in range(size):
                tags[2 * i], tags[2 * i + 1] = i, bits[group, i] // 2 - 1
            if sort:
                sort_by_falling_snr(gram, size, snr, tags)
                mirror(gram, size)
            hold_within(limits, tags, size, snr)
            for i in range(size):
                levels = convert(2 << tags[2 * i + 1], np.float32)
                reach[i] = levels - 1
                square = 6 / (levels * levels - 1)
                spacing[i], steps[i] = log2(square), sqrt(square * convert(snr[i], np.float32))
            of.measure_channel(gram, snr, size, zf, matrices, measures)

            out, described = values, 0
            for i in range(size - 1, -1, -1):
                while size - i > _SHALLOW and described < size - i:
                    out = subtree_features(zf, capacities, snr, tags, spacing, size, described, out)
                    described += 1
                row, at = tags[2 * i + 1], (group * size + size - 1 - i) * vectors + index
                own = advance(measures, i * of.MEASURES)
                alone, layer, sinr = own[of.OWN], own[of.LAYER], own[of.SINR]
                distance = alone + spacing[i]
                out[0] = scaled(distance)
                out[1] = scaled(layer + spacing[i])
                out[2] = scaled(own[of.CANCELLED] + spacing[i])
                out[3] = scaled(own[of.ZERO_FORCED] + spacing[i])
                out[4] = scaled(sinr + spacing[i])
                out[5] = scaled(distance + pair_distance(gram, size, i, steps, reach))
                out[6] = scaled(
                    distance + joint_distance(zf, inverse, size, i, 0, steps, reach, error)
                )
                out[7] = look_up(table, row, alone)
                out[8] = look_up(table, row, layer)
                out[9] = look_up(table, row, sinr)
                for higher in range(3):
                    out[10 + higher] = select(row > higher, splat(1, np.float32), 0)
                rows(origin)[at], rows(ceiling)[at] = tags[2 * i], out[7]
                rows(cap)[at] = unless_twin(gram, snr, tags, size, i, out[9])
                out = advance(out, _PER_STREAM)
                for j in range(size - 1, i, -1):
                    pair_features(gram, zf, inverse, size, i, j, out)
                    out = advance(out, _PER_PAIR)
            start = (group * res + index * LANES) * width
            for first in range(0, width, LANES):
                store_transposed(features, start + first, width, advance(values, first))
