"""The compact family: small networks on hand-made features, which answer for all streams."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.features.linear import LINEAR_FEATURES
from bmdr.kernels.rates.features.streams import Describing, stream_features
from bmdr.kernels.rates.gram import Block
from bmdr.kernels.rates.outputs import read_outputs
from bmdr.kernels.rates.statistics import RATE, STATISTICS
from bmdr.rates.families.base import Groups
from bmdr.rates.families.extrapolation import extrapolate
from bmdr.rates.families.features import (
    FEATURE_SNR,
    Description,
    describe_linear,
    describe_streams,
    for_fused,
    run_linear,
)
from bmdr.rates.families.gaussian import as_if_gaussian
from bmdr.rates.families.stored import StoredModel, run_networks
from bmdr.registry.manifest import ModelEntry
from bmdr.registry.network import Network


class CompactModel(StoredModel):
    shares_work = True

    def __init__(self, folder: Path, entry: ModelEntry, prefix: str, fuse: bool) -> None:
        super().__init__(folder, entry, prefix, fuse)
        self._graph = entry.networks[0].layout == "graph"
        limits = FEATURE_SNR if entry.guarded or self.trained is None else self.trained
        self._how = (limits, entry.order_invariant, self._graph)
        self._describing: dict[tuple[int, bool], Describing] = {}

    def cost(self, streams: int, route: Network) -> float:
        return 0.011 * streams**2 + route.row_cost(streams if self._graph else 1)

    def statistics(self, block: Block, groups: Groups, count: int) -> NDArray[np.float32]:
        res, entry, limits = len(block.h), self.entry, self._how[0]
        size, dmrs = groups.bits.shape[1], block.estimation.item(0) > 0
        if groups.fused is not None:
            if (describing := self._describing.get((size, dmrs))) is None:
                describing = self._describing[size, dmrs] = for_fused(size, *self._how, dmrs)
            out = np.empty((count, len(groups.bits), size, block.snr.shape[1]), np.float32)
            stream_features(block, groups.columns, groups.bits, describing, groups.fused, out)
        else:
            found = describe_streams(block, groups, *self._how, dmrs)
            outputs = run_networks(groups, found.inputs, res, size * STATISTICS)
            out = _read(count, outputs, res, found)
        if not entry.guarded:
            held = out[RATE].copy()
            moved = extrapolate(out[RATE], block, groups, limits) != held
            if count > 1 and moved[:, :, :res].any():
                np.copyto(
                    out, as_if_gaussian(out[RATE], res, groups.bits, entry.error.mae), where=moved
                )
        return out


class LinearModel(StoredModel):
    """LMMSE or zero-forcing with ``dmrs_error``: one network answers for each stream in turn."""

    shares_work = True

    def route(self, bits: tuple[int, ...], dmrs: bool) -> Network | None:
        if len(bits) > self.info.streams[-1] or not set(bits) <= set(self.info.modulations):
            return None
        return self.networks.get((str(bits[0]), None, dmrs))

    def cost(self, streams: int, route: Network) -> float:
        return 0.001 * streams**3 + (0.03 + route.row_cost()) * streams

    def statistics(self, block: Block, groups: Groups, count: int) -> NDArray[np.float32]:
        res, size = len(block.h), groups.bits.shape[1]
        if groups.fused is not None:
            out = np.empty((count, len(groups.bits), size, block.snr.shape[1]), np.float32)
            run_linear(block, groups, self.entry.detector, out)
            return out
        found = describe_linear(block, groups, self.entry.detector)
        each = found.inputs.reshape(-1, LINEAR_FEATURES)
        return _read(count, run_networks(groups, each, res * size, STATISTICS), res, found)


def _read(
    count: int, outputs: NDArray[np.float32], res: int, found: Description
) -> NDArray[np.float32]:
    out = np.empty((count, *found.origin.shape), np.float32)
    read_outputs(outputs, res, found.origin, found.ceiling, out)
    return out
