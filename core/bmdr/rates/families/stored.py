"""What the families that come from a registry share."""

from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.features.linear import LINEAR_FEATURES
from bmdr.kernels.rates.features.streams import row_width, stream_width
from bmdr.kernels.rates.features.version1 import feature_count
from bmdr.kernels.rates.statistics import STATISTICS
from bmdr.rates.families.base import CACHED_ROWS, Groups, Model, snr_limits
from bmdr.registry.exported import Form
from bmdr.registry.manifest import ModelEntry, NetworkEntry, configuration_key
from bmdr.registry.network import load_network
from bmdr.results import ModelInfo


class StoredModel(Model):
    """A model from a registry."""

    def __init__(self, folder: Path, entry: ModelEntry, prefix: str, fuse: bool) -> None:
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
            network = load_network(folder, listed, form_of(listed) if fuse else None)
            self.networks.update(
                {(key, listed.stream, bool(listed.dmrs)): network for key in listed.configurations}
            )

    def route(self, bits: tuple[int, ...], dmrs: bool) -> Any:
        ordered = tuple(sorted(bits)) if self.entry.order_invariant else bits
        return self.networks.get((configuration_key(ordered), None, dmrs))

    def backend(self) -> str:
        fused = {network.packed is not None for network in self.networks.values()}
        return "mixed" if len(fused) > 1 else "fused" if True in fused else "onnxruntime"

    def examples(self) -> list[tuple[tuple[int, ...], bool]]:
        return [(tuple(map(int, n.configurations[0])), bool(n.dmrs)) for n in self.entry.networks]


def form_of(listed: NetworkEntry) -> Form | None:
    """What its model gives it and takes from it; None for a CNN."""
    size, graph, dmrs = len(listed.configurations[0]), listed.layout == "graph", bool(listed.dmrs)
    if listed.layout is None:
        return Form(feature_count(size), size) if listed.stream is None else None
    if listed.layout == "linear":
        return Form(LINEAR_FEATURES, STATISTICS)
    return Form(row_width(size, graph, dmrs), size * STATISTICS, graph * stream_width(dmrs))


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
