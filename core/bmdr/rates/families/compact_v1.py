"""Compact models of feature version 1, which give rates alone."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.features import version1 as features
from bmdr.kernels.rates.gram import Block
from bmdr.kernels.rates.outputs import read_outputs
from bmdr.kernels.simd import LANES
from bmdr.rates import awgn
from bmdr.rates.families.base import Groups
from bmdr.rates.families.extrapolation import extrapolate
from bmdr.rates.families.features import FEATURE_SNR
from bmdr.rates.families.gaussian import RatesAlone
from bmdr.rates.families.stored import StoredModel, run_networks
from bmdr.registry.network import Network


class CompactModelV1(RatesAlone, StoredModel):
    def cost(self, streams: int, route: Network) -> float:
        return 0.012 * streams**2 + route.row_cost()

    def rates(self, block: Block, groups: Groups) -> NDArray[np.float32]:
        res, size = len(block.h), groups.bits.shape[1]
        limits = FEATURE_SNR if self.entry.guarded or self.trained is None else self.trained
        inputs, origin, ceiling, cap = describe(block, groups, limits, self.entry.order_invariant)
        outputs = run_networks(groups, inputs, res, size)
        out = np.empty(origin.shape, np.float32)
        read_outputs(outputs, res, origin, ceiling, out[None])
        if cap.min() < 1:
            np.minimum(out, np.take_along_axis(cap, origin.argsort(axis=1), axis=1), out=out)
        return out if self.entry.guarded else extrapolate(out, block, groups, limits)


def describe(
    block: Block, groups: Groups, limits: NDArray[np.float64], sort: bool
) -> tuple[NDArray[np.float32], NDArray[np.int32], NDArray[np.float32], NDArray[np.float32]]:
    """The outputs of :func:`bmdr.kernels.rates.features.version1.compact_features`."""
    count, size = groups.bits.shape
    inputs = np.empty((count * len(block.h) + LANES, features.feature_count(size)), np.float32)
    origin = np.empty((count, size, block.snr.shape[1]), np.int32)
    ceiling, cap = np.empty(origin.shape, np.float32), np.empty(origin.shape, np.float32)
    features.compact_features(
        block, groups.columns, groups.bits, limits, sort, awgn.table(), inputs, origin, ceiling, cap
    )
    return inputs, origin, ceiling, cap
