"""Answers beyond the SNRs that a network has seen."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.gram import Block
from bmdr.rates import awgn
from bmdr.rates.families.base import Groups
from bmdr.rates.families.table import ANY_SNR, table_rates


def extrapolate(
    rates: NDArray[np.float32], block: Block, groups: Groups, limits: NDArray[np.float64]
) -> NDArray[np.float32]:
    """Carry rates found with each SNR held within ``limits`` over to the real SNRs.

    A stream's shortfall from its interference-free BMDR is kept, and shrinks as the LMMSE
    receiver's loss does. So the rate tends to 0 with the SNR, and to 1 wherever LMMSE's does.
    """
    res = len(block.h)
    snr = block.snr[groups.columns][:, :, :res]
    if len(block.losses):
        snr *= block.losses[:, : snr.shape[1], :res]
    low, high = np.moveaxis(limits[groups.bits // 2 - 1, None], -1, 0)
    outside = ((snr < low) | (snr > high)).any(axis=1, keepdims=True)
    if not outside.any():
        return rates
    ceiling, held_ceiling = np.empty((2, *snr.shape))
    for bits in np.unique(groups.bits):
        these = groups.bits == bits
        ceiling[these] = awgn.look_up(bits, snr[these])
        held_ceiling[these] = awgn.look_up(bits, snr.clip(low, high)[these])
    loss, held_loss = (1 - table_rates(block, groups, s)[:, :, :res] for s in (ANY_SNR, limits))
    shortfall = np.maximum(held_ceiling - rates[:, :, :res], 0) * np.minimum(
        loss / (held_loss + 1e-6), 1
    )
    np.copyto(rates[:, :, :res], ceiling - shortfall, where=outside)
    return rates
