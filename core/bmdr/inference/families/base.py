"""What every family of models offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.inference.families.gaussian import as_if_gaussian
from bmdr.kernels.gram import MAX_SNR, Block
from bmdr.kernels.stream_features import Describing
from bmdr.registry.manifest import ModelEntry
from bmdr.registry.network import load_network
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
        """The same for each of :mod:`bmdr.kernels.statistics`, along a new first axis."""
        return as_if_gaussian(
            self.rates(block, groups), len(block.h), groups.bits, self.info.mae or 0
        )

    @abstractmethod
    def examples(self) -> list[tuple[tuple[int, ...], bool]]:
        """Arguments of :meth:`route` that between them use every network."""


class StoredModel(Model):
    """A model from a registry."""

    def __init__(self, folder: Path, entry: ModelEntry, prefix: str) -> None:
        self.entry = entry
        self.info = ModelInfo(
            id=f"{prefix}{entry.name}@{entry.version}",
            detector=entry.detector,
            family=entry.family,
            version=entry.version,
            active=entry.active,
            streams=entry.streams,
            modulations=entry.bits,
            snr_range_db=(
                min(low for low, _ in entry.snr_range_db.values()),
                max(high for _, high in entry.snr_range_db.values()),
            ),
            mae=entry.error.mae,
            takes_dmrs_error=any(n.dmrs for n in entry.networks),
        )
        self.trained = snr_limits(entry.snr_range_db, 1e-3)
        self.networks = {}
        for listed in entry.networks:
            network = load_network(folder, listed)
            self.networks.update(
                {(key, listed.stream, bool(listed.dmrs)): network for key in listed.configurations}
            )

    def examples(self) -> list[tuple[tuple[int, ...], bool]]:
        return [(tuple(map(int, n.configurations[0])), bool(n.dmrs)) for n in self.entry.networks]


def run_networks(
    groups: Groups, inputs: NDArray[np.float32], rows: int, width: int
) -> NDArray[np.float32]:
    """Each group's ``rows`` of the inputs through the network that is its route."""
    parts, first, most = [], 0, max(rows, CACHED_ROWS)
    for network, same in groupby(groups.routes):
        last = first + rows * len(list(same))
        for start in range(first, last, most):
            parts.append(network.run(inputs[start : min(start + most, last)], width))
        first = last
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
