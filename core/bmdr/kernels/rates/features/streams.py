"""The inputs of the compact networks of feature version 2.

Training and serving both call :func:`stream_features`. Any change to what it computes needs a new
feature version, and this one must stay for the models that users have stored.

A row starts with the same features of each stream, in detection order, so that a network can
share its weights between streams. For a flat network, five features of each pair follow. For a
graph network there follow [streams, couplings, streams]: the weight of each other's message.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates import layers
from bmdr.kernels.rates.features.channel import (
    MEASURES,
    PER_PAIR,
    couplings,
    measure_channel,
    measure_estimate,
    pair_features,
)
from bmdr.kernels.rates.features.detection_order import find_rows, put_in_order
from bmdr.kernels.rates.features.estimation import MISMATCH_FEATURES
from bmdr.kernels.rates.features.modulation import CEILING, PER_STREAM, describe_streams
from bmdr.kernels.rates.gram import (
    Block,
    copy_group,
    correlate,
    load_gram,
    load_group,
    repeats,
    single_scratch,
    weaken,
)
from bmdr.kernels.rates.layers import COUPLINGS, run_network
from bmdr.kernels.rates.mismatch import load_estimation
from bmdr.kernels.rates.outputs import write_statistics
from bmdr.kernels.simd import (
    LANES,
    Lanes,
    Rows,
    advance,
    any_lane,
    kernel,
    lane_index,
    rows,
    select,
    stack,
    step,
    store_transposed,
    words_at,
)


class Describing(NamedTuple):
    """How a model's features are made, and where they go if no packed network takes them."""

    limits: NDArray[np.float64]
    """As for the LMMSE kernel."""
    sort: bool
    graph: bool
    dmrs: bool
    table: NDArray[np.float32]
    features: NDArray[np.float32]
    """[groups * REs + 16, row_width]; or with no rows."""
    origin: NDArray[np.int32]
    """[groups, streams in detection order, REs rounded up to 16]: each one's place in its group."""
    ceiling: NDArray[np.float32]
    """The same shape: the BMDR that it would have alone, with a known channel."""


def stream_width(dmrs: bool) -> int:
    return PER_STREAM + MISMATCH_FEATURES * dmrs


def row_width(streams: int, graph: bool, dmrs: bool) -> int:
    """The width of a network's input, padded with zeros to a multiple of 16."""
    pairs = COUPLINGS * streams**2 if graph else PER_PAIR * streams * (streams - 1) // 2
    return -(-(streams * stream_width(dmrs) + pairs) // LANES) * LANES


@step
def _keep_where(mask: Lanes, kept: Rows, others: Rows, count: int) -> None:
    for i in range(count):
        kept[i] = select(mask, kept[i], others[i])


@kernel
def stream_features(
    block: Block,
    groups: NDArray[np.int64],
    bits: NDArray[np.int64],
    describing: Describing,
    networks: NDArray[np.int64],
    found: NDArray[np.float32],
) -> None:
    """Whiten, form the Gram matrix, sort, factor and describe each group of columns.

    ``groups`` and ``bits`` are as for the LMMSE kernel. Neighbouring groups of the same
    columns share all the work that does not depend on their modulations. The channel is
    factored in single precision, and again in double for the REs where that will not do.

    ``networks`` has the address of each group's :mod:`packed network <bmdr.kernels.rates.layers>`,
    and ``found`` [the first statistics, groups, streams, REs rounded up to 16] gets their answers.
    Without any, the outputs are those in ``describing``.
    """
    limits, sort, graph, dmrs, table, features, origin, ceiling = describing
    res, size, width = len(block.h), groups.shape[1], features.shape[1]
    vectors, cells = block.snr.shape[1] // LANES, 2 * size * size
    each, room = PER_STREAM + MISMATCH_FEATURES * dmrs, 0
    for address in networks:
        room = max(room, words_at(address)[layers.STREAMS] * words_at(address)[layers.ROOM])
    gram, snr = stack(cells, np.float64), stack(size, np.float64)
    work = stack(3 * cells + 2 * size, np.float64)
    gram32, snr32 = stack(cells, np.float32), stack(size, np.float32)
    singles = stack(max(3 * cells + 8 * size, 2 * room), np.float32)
    measured = 3 * cells + size * MEASURES
    matrices, exact = stack(measured, np.float32), stack(measured, np.float32)
    measures, exact_tags = advance(matrices, 3 * cells), stack(2 * size, np.int32)
    tags, pairs = stack(2 * size, np.int32), stack(room, np.int32)
    values, outputs = stack(width, np.float32), stack(room, np.float32)
    for i in range(width):
        values[i] = 0
    uniform = True
    for row in range(1, 4):
        uniform &= limits[row, 0] == limits[0, 0] and limits[row, 1] == limits[0, 1]
    quick = sort and not dmrs and not len(block.factors)
    nowhere, everywhere = lane_index() < 0, lane_index() > -1
    # Backwards, so that the padding of a group's last vector is overwritten by the next group.
    for index in range(vectors - 1, -1, -1):
        in_range = correlate(block, index, groups, single_scratch(block)) if quick else nowhere
        loaded = False
        for group in range(len(groups)):
            columns = groups[group]
            if uniform and repeats(groups, group):
                find_rows(bits[group], tags)
            else:
                sure = in_range
                if any_lane(sure):
                    copy_group(single_scratch(block), block.h.shape[2], columns, gram32, snr32)
                    weaken(block, group, index, snr32)
                    sure &= put_in_order(bits[group], limits, sort, gram32, snr32, tags)
                if any_lane(sure):
                    sure &= measure_channel(gram32, snr32, size, singles, matrices, measures)
                if any_lane(sure ^ everywhere):
                    if not loaded:
                        load_gram(block, index, groups)
                    loaded, exact_measures = True, advance(exact, 3 * cells)
                    load_group(block, columns, gram, snr)
                    weaken(block, group, index, snr)
                    put_in_order(bits[group], limits, sort, gram, snr, exact_tags)
                    if dmrs:
                        error, spare = load_estimation(block, group, index, size)
                        measure_estimate(gram, snr, size, error, spare, work, exact_measures)
                    measure_channel(gram, snr, size, work, exact, exact_measures)
                    _keep_where(sure, matrices, exact, measured)
                    _keep_where(sure, tags, exact_tags, 2 * size)
                if graph:
                    couplings(matrices, size, advance(values, size * each))
                else:
                    pair_features(matrices, size, advance(values, size * each))
            describe_streams(matrices, measures, tags, size, each, table, singles, values)
            if len(networks):
                net = words_at(networks[group])
                wanted = len(found) if graph else net[layers.OUTPUTS]
                run_network(net, values, wanted, singles, pairs, outputs)
            for depth in range(size):
                tag, alone = tags[2 * (size - 1 - depth)], values[depth * each + CEILING]
                if len(networks):
                    write_statistics(outputs, depth, tag, alone, group, index, found)
                else:
                    at = (group * size + depth) * vectors + index
                    rows(origin)[at], rows(ceiling)[at] = tag, alone
            start = (group * res + index * LANES) * width
            for first in range(0, 0 if len(networks) else width, LANES):
                store_transposed(features, start + first, width, advance(values, first))
