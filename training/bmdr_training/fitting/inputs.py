"""Feeds labelled channels to the serving kernels, so that training sees what serving will."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.gram import Block
from bmdr.rates.blocks import blocks
from bmdr.request.channel import parse_channel
from bmdr_training.labels.shards import Shard


def by_configuration(shard: Shard) -> Iterator[tuple[tuple[int, ...], NDArray[np.intp]]]:
    """Each configuration in the shard, with its rows."""
    codes = shard.bits @ 10 ** np.arange(shard.bits.shape[1], dtype=np.int64)
    for code in np.unique(codes):
        rows = np.flatnonzero(codes == code)
        yield tuple(shard.bits[rows[0]].tolist()), rows


def labelled_rows(shard: Shard) -> Iterator[tuple[tuple[int, ...], Block, NDArray[np.intp]]]:
    """Blocks of one configuration each, with their rows in the shard."""
    for bits, rows in by_configuration(shard):
        for chosen, block in blocks(parse_channel(shard.r[rows])):
            own = rows[chosen]
            if shard.dmrs_error is not None and shard.antennas is not None:
                estimation = np.array([shard.dmrs_error[own], shard.antennas[own]], np.float64)
                block = block._replace(estimation=estimation)
            yield bits, block, own
