"""Cuts a channel into the blocks that kernels take, and checks its noise on the way."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bmdr.inference.families.base import CACHED_ROWS
from bmdr.inference.whitening import Selection, noise_of
from bmdr.kernels.gram import Block, work_rows
from bmdr.kernels.simd import LANES
from bmdr.request.arrays import read_only
from bmdr.request.channel import Channel

_MAX_ROWS = 4096
_MAX_BYTES = 2**20


def blocks(
    channel: Channel, res: NDArray[np.intp] | None = None, groups: int = 1
) -> Iterator[tuple[Selection, Block]]:
    """The chosen REs (default: all), in blocks sized for ``groups`` evaluations of each."""
    count, rx, columns = channel.h.shape
    # A long channel gets longer blocks: threads then hand the GIL over less often.
    size = min(max(CACHED_ROWS, count // 16), _MAX_ROWS // groups)
    matrices = [m for m in (channel.covariance, channel.error_covariance) if m is not None]
    per_re = any(len(m) > 1 for m in matrices) or (
        channel.noise_var is not None and len(channel.noise_var) > 1
    )
    if matrices and per_re:
        size = min(size, _MAX_BYTES // (16 * rx * rx))
    if res is not None:
        count, size = len(res), min(size, _MAX_BYTES // (8 * rx * columns))
    size = max(LANES, size - size % LANES)
    power, work = channel.stream_power(), np.empty(work_rows(rx, columns) * LANES)
    estimation = np.array([[channel.dmrs_error], [rx]])
    for first in range(0, count, size):
        chosen = slice(first, first + size) if res is None else res[first : first + size]
        if per_re or not first:
            noise_var, factors = noise_of(channel, chosen)
        h = read_only(channel.h[chosen])
        snr = np.empty((columns, -(-len(h) // LANES) * LANES), np.float32)
        yield chosen, Block(h, power, noise_var, factors, estimation, work, snr)
