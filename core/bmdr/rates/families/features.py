"""Calls the kernels that make the inputs of the networks of feature version 2."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.features.linear import LINEAR_FEATURES, linear_features
from bmdr.kernels.rates.features.streams import Describing, row_width, stream_features
from bmdr.kernels.rates.gram import Block
from bmdr.kernels.simd import LANES
from bmdr.rates import awgn
from bmdr.rates.families.base import Groups, snr_limits
from bmdr.rates.families.table import PRIORS

FEATURE_SNR = snr_limits({}, 1e-3)
"""A stream below -30 dB is described as one of -30 dB."""
_NO_NETWORKS, _NO_ANSWERS = np.empty(0, np.int64), np.empty((0, 0, 0, 0), np.float32)
_NO_INPUTS, _NO_CEILINGS = np.empty((0, 0), np.float32), np.empty((0, 0, 0), np.float32)


class Description(NamedTuple):
    inputs: NDArray[np.float32]
    """[groups * REs + 16, width]."""
    origin: NDArray[np.int32]
    """[groups, streams in the network's order, REs rounded up]: its place in its group."""
    ceiling: NDArray[np.float32]
    """The same shape: the BMDR that it would have alone, with a known channel."""


def describe_streams(
    block: Block, groups: Groups, limits: NDArray[np.float64], sort: bool, graph: bool, dmrs: bool
) -> Description:
    found = _empty(block, groups, row_width(groups.bits.shape[1], graph, dmrs))
    describing = Describing(limits, sort, graph, dmrs, awgn.table(), *found)
    stream_features(block, groups.columns, groups.bits, describing, _NO_NETWORKS, _NO_ANSWERS)
    return found


def for_fused(
    streams: int, limits: NDArray[np.float64], sort: bool, graph: bool, dmrs: bool
) -> Describing:
    inputs = np.empty((0, row_width(streams, graph, dmrs)), np.float32)
    unused = inputs, np.empty((0, 0, 0), np.int32), np.empty((0, 0, 0), np.float32)
    return Describing(limits, sort, graph, dmrs, awgn.table(), *unused)


def describe_linear(block: Block, groups: Groups, detector: str) -> Description:
    size, prior = groups.bits.shape[1], PRIORS[detector]
    inputs, origin, ceiling = found = _empty(block, groups, size * LINEAR_FEATURES)
    origin[:] = np.arange(size)[:, None]
    given = block, groups.columns, groups.bits, prior, awgn.table()
    linear_features(*given, inputs, ceiling, _NO_NETWORKS, _NO_ANSWERS)
    return found


def run_linear(block: Block, groups: Groups, detector: str, out: NDArray[np.float32]) -> None:
    """With their fused networks."""
    assert groups.fused is not None
    given = block, groups.columns, groups.bits, PRIORS[detector], awgn.table()
    linear_features(*given, _NO_INPUTS, _NO_CEILINGS, groups.fused, out)


def _empty(block: Block, groups: Groups, width: int) -> Description:
    shape = (*groups.bits.shape, block.snr.shape[1])
    inputs = np.empty((shape[0] * len(block.h) + LANES, width), np.float32)
    return Description(inputs, np.empty(shape, np.int32), np.empty(shape, np.float32))
