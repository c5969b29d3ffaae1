"""Cuts a channel into the blocks that kernels take, and checks its noise on the way."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.gram import Block, work_rows
from bmdr.kernels.simd import LANES
from bmdr.rates.families.base import CACHED_ROWS
from bmdr.rates.whitening import Selection, noise_of
from bmdr.request.channel import Channel

WHOLE = slice(0, None)
_MAX_ROWS = 4096
_MAX_BYTES = 2**20


def blocks(
    channel: Channel, res: NDArray[np.intp] | None = None, groups: int = 1
) -> Iterator[tuple[Selection, Block]]:
    """The chosen REs (default: all), in blocks sized for ``groups`` evaluations of each."""
    count, rx, columns = channel.h.shape
    size, noise, work = block_size(channel, groups), None, None
    if res is not None:
        count, size = len(res), min(size, _whole_vectors(_MAX_BYTES // (8 * rx * columns)))
    for first in range(0, count, size):
        chosen = slice(first, first + size) if res is None else res[first : first + size]
        if noise is None or _noise_varies(channel):
            noise = noise_of(channel, chosen)
        block = _block(channel, chosen, *noise, work)
        work = block.work
        yield chosen, block


def whole_block(channel: Channel) -> Block:
    return _block(channel, WHOLE, *noise_of(channel, WHOLE))


def block_size(channel: Channel, groups: int) -> int:
    # A long channel gets longer blocks: threads then hand the GIL over less often.
    size = min(max(CACHED_ROWS, len(channel.h) // 16), _MAX_ROWS // groups)
    whitened = channel.covariance is not None or channel.error_covariance is not None
    if whitened and _noise_varies(channel):
        size = min(size, _MAX_BYTES // (16 * channel.h.shape[1] ** 2))
    return _whole_vectors(size)


def _block(
    channel: Channel,
    chosen: Selection,
    noise_var: NDArray[np.float64],
    factors: NDArray[np.float64],
    work: NDArray[np.float64] | None = None,
) -> Block:
    h = channel.h[chosen]
    h.setflags(write=False)  # As the wire's are: Numba would compile apart for writable arrays.
    res, rx, columns = h.shape
    if work is None:
        work = np.empty(work_rows(rx, columns) * LANES)
    snr = np.empty((columns, res + -res % LANES), np.float32)
    estimation = _estimation(channel.dmrs_error, rx)
    return Block(h, channel.stream_power(), noise_var, factors, estimation, work, snr)


def _whole_vectors(res: int) -> int:
    return res - res % LANES or LANES


def _noise_varies(channel: Channel) -> bool:
    noises = (channel.noise_var, channel.covariance, channel.error_covariance)
    return any(noise is not None and len(noise) > 1 for noise in noises)


@lru_cache(64)
def _estimation(dmrs_error: float, rx: int) -> NDArray[np.float64]:
    return np.array([[dmrs_error], [rx]])
