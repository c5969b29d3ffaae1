"""What every family of models offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.gram import MAX_SNR, Block
from bmdr.request.modulation import NAMES
from bmdr.results import ModelInfo

CACHED_ROWS = 512
"""REs, or rows of a network's input, whose features and layers stay in the L2 cache."""


class Groups(NamedTuple):
    """Sets of columns that transmit together, all of one size."""

    columns: NDArray[np.int64]
    """[groups, streams]."""
    bits: NDArray[np.int64]
    """[groups, streams]."""
    routes: Sequence[Any]
    """For each group, what the model's :meth:`Model.route` returned."""
    fused: NDArray[np.int64] | None = None
    """[groups]: the address of each one's packed network, which its route keeps alive."""


def snr_limits(ranges_db: Mapping[str, tuple[float, float]], floor: float) -> NDArray[np.float64]:
    """[4, 2]: each modulation's linear SNR range; ``floor`` and up where none is given."""
    limits = np.array([[floor, MAX_SNR]] * len(NAMES))
    for row, name in enumerate(NAMES.values()):
        if name in ranges_db:
            limits[row] = 10 ** (np.array(ranges_db[name]) / 10)
    return limits


class Model(ABC):
    info: ModelInfo
    trained: NDArray[np.float64] | None = None
    """[4, 2]: the linear SNRs outside which an answer carries a warning."""
    shares_work = False
    """Whether neighbouring groups of the same columns share work. If not, those of one route do."""

    def rank(self, dmrs: bool) -> float:
        """Of the models that cover a request, the lowest answers."""
        return self.info.mae or 0.0

    @abstractmethod
    def route(self, bits: tuple[int, ...], dmrs: bool) -> Any:
        """Whatever :meth:`statistics` needs for this configuration; None if it is not covered.

        ``dmrs`` is whether the receiver estimates the channel.
        """

    @abstractmethod
    def cost(self, streams: int, route: Any) -> float:
        """Roughly the microseconds that :meth:`statistics` takes for one RE of one group."""

    @abstractmethod
    def statistics(self, block: Block, groups: Groups, count: int) -> NDArray[np.float32]:
        """[count, groups, streams, REs rounded up to 16]: the first, or all, of
        :mod:`bmdr.kernels.rates.statistics`. Also fills ``block.snr``."""

    @abstractmethod
    def examples(self) -> list[tuple[tuple[int, ...], bool]]:
        """Arguments of :meth:`route` that between them use every network."""
