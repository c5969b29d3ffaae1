"""The inputs of the compact networks of feature version 2.

Training and serving both call :func:`stream_features`. Any change to what it computes needs a new
feature version, and this one must stay for the models that users have stored.

A row starts with the same features of each stream, in detection order, so that a network can
share its weights between streams. For a flat network, five features of each pair follow. For a
graph network there follow [streams, couplings, streams]: how much each hears of each other.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels import channel_features as of
from bmdr.kernels import layers
from bmdr.kernels.channel_features import (
    MEASURES,
    PER_PAIR,
    couplings,
    measure_channel,
    measure_estimate,
    pair_features,
)
from bmdr.kernels.confusion import confusions
from bmdr.kernels.estimation import MISMATCH_FEATURES, load_estimation, with_spacing
from bmdr.kernels.feature_parts import joint_distance, scaled, sort_by_falling_snr
from bmdr.kernels.gram import Block, copy_group, correlate, load_gram, load_group, single_scratch
from bmdr.kernels.layers import COUPLINGS, run_network
from bmdr.kernels.lmmse import look_up
from bmdr.kernels.outputs import write_statistics
from bmdr.kernels.simd import (
    LANES,
    Lanes,
    Rows,
    advance,
    any_lane,
    clamp,
    convert,
    kernel,
    lane_index,
    log2,
    maximum,
    rows,
    select,
    splat,
    sqrt,
    stack,
    step,
    store_transposed,
    words_at,
)

TIE = 1e-6
"""Columns whose norms are this close keep their order, whatever rounding has done to them."""
_PER_STREAM = 24
_CEILING = 7
_MOST_SINGLE_SNR = 1e7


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
    return _PER_STREAM + MISMATCH_FEATURES * dmrs


def row_width(streams: int, graph: bool, dmrs: bool) -> int:
    """The width of a network's input, padded with zeros to a multiple of 16."""
    pairs = COUPLINGS * streams**2 if graph else PER_PAIR * streams * (streams - 1) // 2
    return -(-(streams * stream_width(dmrs) + pairs) // LANES) * LANES


@step
def _find_rows(bits: NDArray[np.int64], tags: Rows) -> None:
    """Beside each stream's origin, put its row of the tables."""
    for i in range(len(bits)):
        row = splat(0, np.int32)
        for stream in range(len(bits)):
            row = select(tags[2 * i] == stream, (bits[stream] >> 1) - 1, row)
        tags[2 * i + 1] = row


@step
def _put_in_order(
    bits: NDArray[np.int64],
    limits: NDArray[np.float64],
    sort: bool,
    gram: Rows,
    snr: Rows,
    tags: Rows,
) -> Lanes:
    """In detection order, with the SNRs within their limits. Returns where single precision can be
    trusted with that order, and with these SNRs."""
    size, plain = len(bits), lane_index() > -1
    for i in range(size):
        tags[2 * i], tags[2 * i + 1] = i, 0
        snr[i] *= 1 - TIE * i
    if sort:
        sort_by_falling_snr(gram, size, snr, tags)
    _find_rows(bits, tags)
    for i in range(size):
        plain &= snr[i] < _MOST_SINGLE_SNR
        if i + 1 < size:
            plain &= snr[i + 1] < snr[i] * (1 - 20 * TIE)
        low, high = splat(limits[0, 0], snr), splat(limits[0, 1], snr)
        for row in range(1, 4):
            low = select(tags[2 * i + 1] == row, limits[row, 0], low)
            high = select(tags[2 * i + 1] == row, limits[row, 1], high)
        snr[i] = clamp(snr[i], low, high)
    return plain


@step
def _keep_where(mask: Lanes, kept: Rows, others: Rows, count: int) -> None:
    for i in range(count):
        kept[i] = select(mask, kept[i], others[i])


@step
def _describe_streams(
    matrices: Rows,
    measures: Rows,
    tags: Rows,
    size: int,
    each: int,
    table: NDArray[np.float32],
    work: Rows,
    values: Rows,
) -> None:
    """The features that depend on the modulations. ``work`` has eight rows for each stream."""
    factor, inverse = advance(matrices, 2 * size * size), advance(matrices, 4 * size * size)
    spacings, steps, reach = work, advance(work, size), advance(work, 2 * size)
    confused, errors = advance(work, 3 * size), advance(work, 6 * size)
    for i in range(size):
        levels = convert(2 << tags[2 * i + 1], np.float32)
        square, reach[i] = 6 / (levels * levels - 1), levels - 1
        spacings[i], steps[i] = log2(square), sqrt(square) * measures[i * MEASURES + of.AMPLITUDE]
    confusions(matrices, size, steps, reach, confused)

    margin = crowding = unsure = unsure_in_a_fade = splat(0, np.float32)
    for depth in range(size):
        i = size - 1 - depth
        out, own = advance(values, depth * each), advance(measures, i * MEASURES)
        row, spacing = tags[2 * i + 1], spacings[i]
        distance = own[of.OWN] + spacing
        out[0], out[1] = scaled(distance), scaled(own[of.LAYER] + spacing)
        out[2], out[3] = scaled(own[of.CANCELLED] + spacing), scaled(own[of.ZERO_FORCED] + spacing)
        out[4], out[5] = scaled(own[of.SINR] + spacing), scaled(log2(confused[3 * i + 2] + 1e-9))
        for turn in range(2):
            nearer = joint_distance(factor, inverse, size, i, turn, steps, reach, errors)
            out[6 + 17 * turn] = scaled(distance + nearer)
        out[_CEILING] = look_up(table, row, own[of.ALONE if each > _PER_STREAM else of.OWN])
        out[8], out[9] = look_up(table, row, own[of.LAYER]), look_up(table, row, own[of.SINR])
        for higher in range(3):
            out[10 + higher] = select(row > higher, splat(1, np.float32), 0)

        # How crowded the search's list is here: by capacity, and by the layers alone.
        own_bits = convert(2 * row + 2, np.float32)
        latest = clamp(own[of.SUBTREE], 0, 30) - own_bits
        margin, crowding = margin + latest, maximum(crowding, 0) - latest
        unsure += own_bits * (1 - out[8])
        unsure_in_a_fade += own_bits * (1 - look_up(table, row, own[of.LAYER] - 1.5))
        out[13] = clamp(latest, -8, 8) * 0.25
        out[14] = clamp(margin, -16, 16) * 0.125
        out[15] = clamp(crowding, -6, 12) * 0.25
        out[16] = log2(1 + unsure) * 0.5
        out[17] = log2(1 + 4 * confused[3 * i]) * 0.5
        out[18] = log2(1 + 4 * confused[3 * i + 1])
        out[19] = scaled(own[of.SEEN] + spacing)
        out[20], out[21] = min(depth, 4) * 0.25, min(i, 4) * 0.25
        out[22] = log2(1 + unsure_in_a_fade) * 0.5
        if each > _PER_STREAM:
            with_spacing(advance(own, of.MISMATCH), spacing, advance(out, _PER_STREAM))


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

    ``networks`` has the address of each group's :mod:`packed network <bmdr.kernels.layers>`, and
    ``found`` [the first statistics, groups, streams, REs rounded up to 16] then gets their answers.
    Without any, the outputs are those in ``describing``.
    """
    limits, sort, graph, dmrs, table, features, origin, ceiling = describing
    res, size, width = len(block.h), groups.shape[1], features.shape[1]
    vectors, cells = block.snr.shape[1] // LANES, 2 * size * size
    each, room = _PER_STREAM + MISMATCH_FEATURES * dmrs, 0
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
    quick, nowhere = sort and not dmrs and not len(block.factors), lane_index() < 0
    # Backwards, so that the padding of a group's last vector is overwritten by the next group.
    for index in range(vectors - 1, -1, -1):
        in_range = correlate(block, index, single_scratch(block)) if quick else nowhere
        loaded = False
        for group in range(len(groups)):
            columns, shared = groups[group], uniform and group > 0
            for i in range(size):
                shared = shared and columns[i] == groups[group - 1, i]
            if shared:
                _find_rows(bits[group], tags)
            else:
                sure = in_range
                if any_lane(sure):
                    copy_group(single_scratch(block), block.h.shape[2], columns, gram32, snr32)
                    sure &= _put_in_order(bits[group], limits, sort, gram32, snr32, tags)
                if any_lane(sure):
                    sure &= measure_channel(gram32, snr32, size, singles, matrices, measures)
                if any_lane(sure ^ (lane_index() > -1)):
                    if not loaded:
                        load_gram(block, index)
                    loaded, exact_measures = True, advance(exact, 3 * cells)
                    load_group(block, columns, gram, snr)
                    _put_in_order(bits[group], limits, sort, gram, snr, exact_tags)
                    if dmrs:
                        error, spare = load_estimation(block, index, size)
                        measure_estimate(gram, snr, size, error, spare, work, exact_measures)
                    measure_channel(gram, snr, size, work, exact, exact_measures)
                    _keep_where(sure, matrices, exact, measured)
                    _keep_where(sure, tags, exact_tags, 2 * size)
                if graph:
                    couplings(matrices, size, advance(values, size * each))
                else:
                    pair_features(matrices, size, advance(values, size * each))
            _describe_streams(matrices, measures, tags, size, each, table, singles, values)
            if len(networks):
                net = words_at(networks[group])
                wanted = len(found) if graph else net[layers.OUTPUTS]
                run_network(net, values, wanted, singles, pairs, outputs)
            for depth in range(size):
                tag, alone = tags[2 * (size - 1 - depth)], values[depth * each + _CEILING]
                if len(networks):
                    write_statistics(outputs, depth, tag, alone, group, index, found)
                else:
                    at = (group * size + depth) * vectors + index
                    rows(origin)[at], rows(ceiling)[at] = tag, alone
            start = (group * res + index * LANES) * width
            for first in range(0, 0 if len(networks) else width, LANES):
                store_transposed(features, start + first, width, advance(values, first))
