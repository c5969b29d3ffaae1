"""Gives a block the losses of its groups' streams, where the channel has distortion."""

import numpy as np

from bmdr.channel_state.fitted import FITTED
from bmdr.kernels.channel_state.terms import GAIN_ALONE, GAIN_SHARED, LEVEL_ALONE, LEVEL_SHARED
from bmdr.kernels.rates.distortion import Receiving, stream_losses
from bmdr.kernels.rates.gram import Block
from bmdr.kernels.simd import LANES
from bmdr.rates.families.table import PRIORS
from bmdr.rates.planning import Batch
from bmdr.request.arrays import read_only
from bmdr.request.channel import Distortion, Selection


def with_losses(
    block: Block, chosen: Selection, batch: Batch, distortion: Distortion | None, error: float
) -> Block:
    """``block`` holds the ``chosen`` REs. ``error`` is the estimate's ``dmrs_error``."""
    if distortion is None:
        return block
    detector, groups = batch.model.info.detector, batch.groups.columns
    (alone, shared), terms, none = distortion.biases, distortion.terms, block.h[:0]
    count, size = groups.shape
    if alone is None and size % 2:  # An inactive stream has left its partner.
        alone, terms = shared, terms.copy()
        terms[[GAIN_ALONE, LEVEL_ALONE]] = terms[[GAIN_SHARED, LEVEL_SHARED]]
    alone = none if alone is None else read_only(alone[chosen])
    shared = none if shared is None else read_only(shared[chosen])
    losses = np.empty((count, 2 * size + 1, block.snr.shape[1]), np.float32)
    work = np.empty((6 * block.h[0].size + 1) * LANES)
    kind = PRIORS.get(detector, 1.0), detector in PRIORS
    receiving = Receiving(*kind, error, distortion.unnoticed, FITTED["mismatch"])
    stream_losses(block, (alone, shared), terms, groups, receiving, work, losses)
    if batch.gains is not None:
        losses[:, :size] *= batch.gains
    return Block(*block[:-1], losses)
