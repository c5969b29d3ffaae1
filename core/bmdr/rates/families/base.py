"""What every family of models offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.features.streams import Describing
from bmdr.kernels.rates.gram import MAX_SNR, Block
from bmdr.rates.families.gaussian import as_if_gaussian
from bmdr.request.modulation import NAMES
from bmdr.results import ModelInfo

CACHED_ROWS = 512
"""REs, or rows of a network's input, whose features and layers stay in the L2 cache."""


class Packed(NamedTuple):
    """Arguments of the kernel that runs networks on features as it makes them."""

    describing: Describing
    networks: NDArray[np.int64]
    """The address of each group's. Its route keeps it alive."""


@dataclass(frozen=True, eq=False)
class Groups:
    """Sets of columns that transmit together, all of one size."""

    columns: NDArray[np.int64]
    """[groups, streams]."""
    bits: NDArray[np.int64]
    """[groups, streams]."""
    routes: Sequence[Any]
    """For each group, what the model's :meth:`Model.route` returned."""
    packed: Packed | None = None
    """What the model's :meth:`Model.pack` returned, if anything."""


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
    extrapolates = False
    """Whether it changes its networks' answers outside that range."""
    shares_work = False
    """Whether neighbouring groups of the same columns share work. If not, those of one route do."""

    @abstractmethod
    def route(self, bits: tuple[int, ...], dmrs: bool) -> Any:
        """Whatever :meth:`rates` needs for this configuration; None if it is not covered.

        ``dmrs`` is whether the receiver estimates the channel.
        """

    def pack(self, streams: int, routes: Sequence[Any], dmrs: bool) -> Packed | None:
        """None unless all these routes can be run in that way."""
        return None

    @abstractmethod
    def cost(self, streams: int, route: Any) -> float:
        """Roughly the microseconds that :meth:`rates` takes for one RE of one group."""

    @abstractmethod
    def rates(self, block: Block, groups: Groups) -> NDArray[np.float32]:
        """[groups, streams, REs rounded up to 16], not clamped. Also fills ``block.snr``."""

    def statistics(self, block: Block, groups: Groups) -> NDArray[np.float32]:
        """The same for each of :mod:`bmdr.kernels.rates.statistics`, along a new first axis."""
        return as_if_gaussian(
            self.rates(block, groups), len(block.h), groups.bits, self.info.mae or 0
        )

    @abstractmethod
    def examples(self) -> list[tuple[tuple[int, ...], bool]]:
        """Arguments of :meth:`route` that between them use every network."""
