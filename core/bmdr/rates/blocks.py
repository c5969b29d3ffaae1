"""Cuts a channel into the blocks that kernels take, and checks its noise on the way."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.gram import Block, work_rows
from bmdr.kernels.simd import LANES
from bmdr.rates.families.base import CACHED_ROWS
from bmdr.rates.whitening import noise_of
from bmdr.request.channel import WHOLE, Channel, Selection

_MAX_ROWS = 4096
_MAX_BYTES = 2**20


class Blocks:
    """For any channel with this one's users and noise. Noise that REs share is factored once."""

    def __init__(self, channel: Channel) -> None:
        _, rx, self._columns = channel.h.shape
        self._power, self._work = channel.stream_power(), work_rows(rx, self._columns) * LANES
        self._estimation = np.array([[channel.dmrs_error], [rx]])
        self._shared: tuple[NDArray[np.float64], NDArray[np.float64]] | None = None
        self._varies = bool(channel.varying_noise())
        whitened = channel.covariance is not None or channel.error_covariance is not None
        self._most = _MAX_BYTES // (16 * rx * rx) if whitened and self._varies else _MAX_ROWS

    def size(self, res: int, groups: int) -> int:
        """The REs in a block that so many groups are evaluated on."""
        # A long channel gets longer blocks: threads then hand the GIL over less often.
        size = min(max(CACHED_ROWS, res // 16), _MAX_ROWS // groups, self._most)
        return size - size % LANES or LANES

    def of(
        self, channel: Channel, res: NDArray[np.intp] | None = None, groups: int = 1
    ) -> Iterator[tuple[Selection, Block]]:
        """The chosen REs (default: all), a block at a time."""
        count, size = len(channel.h), self.size(len(channel.h), groups)
        if res is not None:  # These are copied.
            count, size = len(res), min(size, _MAX_BYTES // channel.h[0].nbytes // LANES * LANES)
        for first in range(0, count, size := max(size, LANES)):
            chosen = slice(first, first + size) if res is None else res[first : first + size]
            yield chosen, self.one(channel, chosen)

    def one(self, channel: Channel, chosen: Selection = WHOLE) -> Block:
        if (noise := self._shared) is None:
            noise = noise_of(channel, chosen)
            self._shared = None if self._varies else noise
        h = channel.h[chosen]
        h.setflags(write=False)  # As the wire's are: Numba would compile apart for writable arrays.
        snr = np.empty((self._columns, len(h) + -len(h) % LANES), np.float32)
        return Block(h, self._power, *noise, self._estimation, np.empty(self._work), snr)


def blocks(channel: Channel) -> Iterator[tuple[Selection, Block]]:
    return Blocks(channel).of(channel)
