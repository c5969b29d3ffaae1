"""The inputs of the compact networks of feature version 1, and the meaning of their outputs.

Training and serving both call :func:`compact_features`. What it computes must never change, as
users have stored models that expect it.

Streams are listed in detection order, each followed by its pairs with the streams before it. So
the features of n streams are the first ones of n + 1, and one network can learn all counts.
Deep trees lose the true path in more ways, so from the fifth stream on there are also features of
each subtree; those of the first four come just before the fifth stream.
"""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.features.parts import (
    joint_distance,
    pair_distance,
    pair_features,
    scaled,
    sort_by_falling_snr,
    subtree_capacities,
    subtree_features,
    unless_twin,
)
from bmdr.kernels.rates.gram import Block, load_gram, load_group
from bmdr.kernels.rates.linalg import cholesky, entry, inverse_entry, invert_factor, mirror, put
from bmdr.kernels.rates.lmmse import log2_snr, look_up
from bmdr.kernels.simd import (
    LANES,
    advance,
    brief_kernel,
    clamp,
    convert,
    exp2,
    kernel,
    log2,
    minimum,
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
_ZERO_FORCING_LOADING = 1e-3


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
    gram, inverted = stack(cells, np.float64), stack(cells, np.float64)
    zf, mmse = stack(cells, np.float64), stack(cells, np.float64)
    snr, loading = stack(size, np.float64), stack(size, np.float64)
    tags, inverse = stack(2 * size, np.int32), stack(cells, np.float32)
    spacing, steps, reach = (
        stack(size, np.float32),
        stack(size, np.float32),
        stack(size, np.float32),
    )
    error, values = stack(2 * size, np.float32), stack(width, np.float32)
    zf_snr, capacities = stack(size, np.float32), stack(cells, np.float64)
    for i in range(width):
        values[i] = 0
    # Backwards, so that the padding of a group's last vector is overwritten by the next group.
    for index in range(vectors - 1, -1, -1):
        load_gram(block, index, groups)
        for group in range(len(groups)):
            load_group(block, groups[group], gram, snr)
            for i in range(size):
                tags[2 * i], tags[2 * i + 1] = i, bits[group, i] // 2 - 1
            if sort:
                sort_by_falling_snr(gram, size, snr, tags)
                mirror(gram, size)
            for i in range(size):
                low, high = splat(limits[0, 0], np.float64), splat(limits[0, 1], np.float64)
                for higher in range(1, 4):
                    low = select(tags[2 * i + 1] == higher, limits[higher, 0], low)
                    high = select(tags[2 * i + 1] == higher, limits[higher, 1], high)
                snr[i] = clamp(snr[i], low, high)
                loading[i] = _ZERO_FORCING_LOADING / snr[i] + 1e-14
                levels = convert(2 << tags[2 * i + 1], np.float32)
                reach[i] = levels - 1
                square = 6 / (levels * levels - 1)
                spacing[i], steps[i] = log2(square), sqrt(square * convert(snr[i], np.float32))
            cholesky(gram, loading, size, zf)
            invert_factor(zf, size, inverted)
            for i in range(size):
                zf_snr[i] = log2_snr(snr[i] / inverse_entry(inverted, size, i, i)[0])
                loading[i] = 1 / snr[i]
            cholesky(gram, loading, size, mmse)
            invert_factor(mmse, size, inverted)
            for i in range(size):
                for j in range(i + 1):
                    real, imag = inverse_entry(inverted, size, i, j)
                    a, b = convert(real, np.float32), convert(imag, np.float32)
                    put(inverse, size, j, i, a, 0 - b)
                    put(inverse, size, i, j, a, b)

            if size > _SHALLOW:
                subtree_capacities(zf, snr, size, loading, capacities)

            out, described = values, 0
            for i in range(size - 1, -1, -1):
                while size - i > _SHALLOW and described < size - i:
                    out = subtree_features(zf, capacities, snr, tags, spacing, size, described, out)
                    described += 1
                row, at = tags[2 * i + 1], (group * size + size - 1 - i) * vectors + index
                zf_root, mmse_root = entry(zf, size, i, i)[0], entry(mmse, size, i, i)[0]
                alone = log2_snr(snr[i])
                layer = log2_snr(snr[i] * zf_root * zf_root)
                soft_layer = log2_snr(snr[i] * mmse_root * mmse_root - 1)
                sinr = log2_snr(snr[i] / inverse_entry(inverted, size, i, i)[0] - 1)
                distance = alone + spacing[i]
                out[0] = scaled(distance)
                out[1] = scaled(layer + spacing[i])
                out[2] = scaled(soft_layer + spacing[i])
                out[3] = scaled(zf_snr[i] + spacing[i])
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


@brief_kernel
def compact_rates(
    outputs: NDArray[np.float32],
    res: int,
    origin: NDArray[np.int32],
    ceiling: NDArray[np.float32],
    cap: NDArray[np.float32],
    work: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    """Fill ``out``, shaped as ``origin``, with rate = ceiling - log2(1 + 2^output), up to cap.

    ``outputs`` is [groups * REs * streams in detection order]; ``work`` is at least 16 longer.
    """
    groups, size, _ = out.shape
    for i in range(len(outputs)):
        work[i] = outputs[i]
    for i in range((len(outputs) + LANES - 1) // LANES):
        z = rows(work)[i]
        rows(work)[i] = clamp(z, 0, 100) + log2(1 + exp2(minimum(z, 0 - z)))
    for group in range(groups):
        for depth in range(size):
            for re in range(res):
                rate = ceiling[group, depth, re] - work[(group * res + re) * size + depth]
                out[group, origin[group, depth, re], re] = min(rate, cap[group, depth, re])
