"""Cuts a channel into the blocks that kernels take, and checks its noise on the way."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.gram import Block, work_rows
from bmdr.kernels.simd import LANES
from bmdr.rates.families.base import CACHED_ROWS
from bmdr.rates.whitening import Noise, noise_of
from bmdr.request.channel import WHOLE, Channel, Selection

_MAX_ROWS = 4096
_MAX_BYTES = 2**20
_NO_LOSSES = np.empty((0, 0, 0), np.float32)


class Blocks:
    """For any channel with this one's users and noise. Noise that REs share is factored once."""

    def __init__(self, channel: Channel, dmrs_error: float) -> None:
        _, rx, self._columns = channel.h.shape
        self._power, self._work = channel.stream_power(), work_rows(rx, self._columns) * LANES
        self._estimation = np.array([[dmrs_error], [rx]], np.float64)
        self.shared_noise: Noise | None = None
        """Known from the first block on, unless it differs by RE."""
        self._varies = bool(channel.varying_noise())
        whitened = channel.covariance is not None or channel.error_covariance is not None
        self._most = _MAX_BYTES // (16 * rx * rx) if whitened and self._varies else _MAX_ROWS

    def holds(self, res: int, groups: int) -> bool:
        """Whether so many REs are one block, when so many groups are evaluated on it."""
        return res <= self._most and res <= CACHED_ROWS and res * groups <= _MAX_ROWS

    def of(
        self, channel: Channel, res: NDArray[np.intp] | None = None, groups: int = 1
    ) -> Iterator[tuple[Selection, Block]]:
        """The chosen REs (default: all), a block at a time."""
        # A long channel gets longer blocks: threads then hand the GIL over less often.
        count = len(channel.h)
        size = min(max(CACHED_ROWS, count // 16), _MAX_ROWS // groups, self._most)
        if res is not None:  # These are copied.
            count, size = len(res), min(size, _MAX_BYTES // channel.h[0].nbytes)
        for first in range(0, count, size := size - size % LANES or LANES):
            chosen = slice(first, first + size) if res is None else res[first : first + size]
            yield chosen, self.one(channel, chosen)

    def one(self, channel: Channel, chosen: Selection = WHOLE) -> Block:
        if (noise := self.shared_noise) is None:
            noise = noise_of(channel, chosen)
            self.shared_noise = None if self._varies else noise
        return self.around(channel.h[chosen], noise)

    def around(self, h: NDArray[np.complex64], noise: Noise) -> Block:
        """``h`` must be a view of our own, as it is made read-only."""
        h.setflags(write=False)  # As the wire's are: Numba would compile apart for writable arrays.
        snr = np.empty((self._columns, len(h) + -len(h) % LANES), np.float32)
        return Block(
            h, self._power, *noise, self._estimation, np.empty(self._work), snr, _NO_LOSSES
        )


def blocks(channel: Channel) -> Iterator[tuple[Selection, Block]]:
    return Blocks(channel, channel.dmrs_error).of(channel)
