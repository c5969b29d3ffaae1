"""The inputs of the networks for linear receivers. Any change needs a new feature version."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates import layers
from bmdr.kernels.rates.features.estimation import (
    MISMATCH_FEATURES,
    mismatch_features,
    with_spacing,
)
from bmdr.kernels.rates.features.parts import scaled
from bmdr.kernels.rates.gram import Block, load_gram, load_group, repeats, weaken
from bmdr.kernels.rates.layers import run_network
from bmdr.kernels.rates.lmmse import log2_snr, look_up
from bmdr.kernels.rates.mismatch import load_estimation
from bmdr.kernels.rates.outputs import statistic_of
from bmdr.kernels.simd import (
    LANES,
    advance,
    clamp,
    convert,
    kernel,
    rows,
    stack,
    store_transposed,
    words_at,
)

LINEAR_FEATURES = 16
_SPACINGS = np.log2(6 / (4.0 ** np.arange(1, 5) - 1))


@kernel
def linear_features(
    block: Block,
    groups: NDArray[np.int64],
    bits: NDArray[np.int64],
    prior: float,
    table: NDArray[np.float32],
    features: NDArray[np.float32],
    ceiling: NDArray[np.float32],
    networks: NDArray[np.int64],
    found: NDArray[np.float32],
) -> None:
    """Describe each stream of a linear receiver on its own.

    ``networks`` and ``found`` are as for ``stream_features``. Without any, ``features`` gets
    [groups * REs + 16, streams * 16], and ``ceiling`` [groups, streams, REs rounded up to 16] the
    BMDR that the stream would have alone, with a known channel.
    """
    res, size, vectors = len(block.h), groups.shape[1], block.snr.shape[1] // LANES
    width, room = size * LINEAR_FEATURES, 0
    for address in networks:
        room = max(room, words_at(address)[layers.ROOM])
    gram, work = stack(2 * size * size, np.float64), stack(4 * size * size + 2 * size, np.float64)
    snr, alone = stack(size, np.float64), stack(size, np.float32)
    mismatch, out = stack(size * MISMATCH_FEATURES, np.float32), stack(LINEAR_FEATURES, np.float32)
    singles, pairs = stack(2 * room, np.float32), stack(room, np.int32)
    outputs = stack(room, np.float32)
    # Backwards, so that the padding of a group's last vector is overwritten by the next group.
    for index in range(vectors - 1, -1, -1):
        load_gram(block, index, groups)
        for group in range(len(groups)):
            if not repeats(groups, group):
                error, spare = load_estimation(block, group, index, size)
                load_group(block, groups[group], gram, snr)
                weaken(block, group, index, snr)
                for i in range(size):
                    alone[i] = log2_snr(snr[i])
                    snr[i] = clamp(snr[i] / (1 + error * size), 1e-4, 1e10)
                mismatch_features(
                    gram, snr, size, error, spare, prior, work, mismatch, MISMATCH_FEATURES
                )
                out[13], out[14] = 2 / size, convert(error, np.float32)
            for i in range(size):
                row = bits[group, i] // 2 - 1
                with_spacing(advance(mismatch, i * MISMATCH_FEATURES), _SPACINGS[row], out)
                out[8], out[9] = scaled(alone[i] + _SPACINGS[row]), look_up(table, row, alone[i])
                for higher in range(3):
                    out[10 + higher] = row > higher
                out[15] = look_up(table, row, 4 * out[2] + 2 - _SPACINGS[row])
                if len(networks):
                    run_network(words_at(networks[group]), out, len(found), singles, pairs, outputs)
                    for statistic in range(len(found)):
                        place = ((statistic * len(groups) + group) * size + i) * vectors + index
                        rows(found)[place] = statistic_of(outputs[statistic], statistic, out[9])
                else:
                    rows(ceiling)[(group * size + i) * vectors + index] = out[9]
                    start = (group * res + index * LANES) * width + i * LINEAR_FEATURES
                    store_transposed(features, start, width, out)
