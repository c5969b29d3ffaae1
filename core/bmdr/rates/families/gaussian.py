"""The other statistics of a stream, where only its rate is known."""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.gram import Block
from bmdr.kernels.rates.statistics import (
    HALF_RATE,
    MEASURED,
    PREDICTION_ERROR,
    QUARTER_RATE,
    RATE,
    STATISTICS,
)
from bmdr.rates import awgn
from bmdr.rates.families.base import Groups, Model


class RatesAlone(Model):
    """A model whose networks give only the rate."""

    @abstractmethod
    def rates(self, block: Block, groups: Groups) -> NDArray[np.float32]:
        """[groups, streams, REs rounded up to 16], not clamped."""

    def statistics(self, block: Block, groups: Groups, count: int) -> NDArray[np.float32]:
        rates = self.rates(block, groups)
        if count == 1:
            return rates[None]
        return as_if_gaussian(rates, len(block.h), groups.bits, self.info.mae or 0)


def as_if_gaussian(
    rates: NDArray[np.float32], res: int, bits: NDArray[np.int64], prediction_error: float
) -> NDArray[np.float32]:
    """[statistics, groups, streams, REs]: those of the AWGN channels that have these rates.

    Below 0 there is no such channel. The loss then comes from LLRs that are far wrong, and so
    shrinks with their scale.
    """
    out = np.zeros((STATISTICS, *rates.shape), np.float32)
    out[RATE, :, :, :res], out[PREDICTION_ERROR] = rates[:, :, :res], prediction_error
    for each in np.unique(bits):
        curves, these = awgn.statistics_table()[:, each // 2 - 1], bits == each
        for statistic in range(1, MEASURED):
            out[statistic, these] = np.interp(out[RATE, these], curves[RATE], curves[statistic])
    out[HALF_RATE] += np.minimum(out[RATE], 0) / 2
    out[QUARTER_RATE] += np.minimum(out[RATE], 0) / 4
    return out
