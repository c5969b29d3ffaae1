"""Each stream's features of version 2, from its channel's measures and the modulations."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.features import channel as of
from bmdr.kernels.rates.features.channel import (
    MEASURES,
)
from bmdr.kernels.rates.features.confusion import confusions
from bmdr.kernels.rates.features.estimation import with_spacing
from bmdr.kernels.rates.features.parts import joint_distance, scaled
from bmdr.kernels.rates.lmmse import look_up
from bmdr.kernels.simd import (
    Rows,
    advance,
    clamp,
    convert,
    log2,
    maximum,
    select,
    splat,
    sqrt,
    step,
)

PER_STREAM = 24
CEILING = 7
"""The feature that is the stream's BMDR alone."""


@step
def describe_streams(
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
        out[CEILING] = look_up(table, row, own[of.ALONE if each > PER_STREAM else of.OWN])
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
        if each > PER_STREAM:
            with_spacing(advance(own, of.MISMATCH), spacing, advance(out, PER_STREAM))
