"""Averages the rates of groups over a channel's REs, a block at a time."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.accumulation import add_band_means, add_user_bmdrs
from bmdr.kernels.rates.distortion import add_spread
from bmdr.kernels.rates.gram import Block
from bmdr.kernels.rates.statistics import STATISTICS
from bmdr.rates.planning import Batch, Plan
from bmdr.request.channel import Selection

_NO_ROWS, _NO_STATISTICS = np.empty((0, 0), np.float32), np.empty((0, 0, 0, 0))
NO_OUTLOOKS = np.empty((0, 0, 0))


class Rates:
    """Starts at 0, which is what inactive streams and skipped REs keep.

    Args:
        res: of the channel, with the ``skipped`` ones. A channel with ``bands`` skips none.
        bands: equal runs of the REs; 0 if only the BMDRs are wanted.
    """

    __slots__ = ("_bands", "_weight", "bmdr", "outlooks", "per_re", "plan", "statistics")

    def __init__(self, plan: Plan, res: int, skipped: int, bands: int, per_re: bool) -> None:
        self.plan, self._weight = plan, 1 / (res - skipped)
        self.bmdr = np.zeros((len(plan.groups), plan.users))
        """[groups, most users]: the mean over all the REs."""
        self.per_re = np.zeros((res, plan.users), np.float32) if per_re else None
        """[REs, users], of a single group."""
        self._bands, self.statistics = None, _NO_STATISTICS
        """[groups, most streams, bands, statistics]: the means over each band."""
        self.outlooks = NO_OUTLOOKS
        """On a typical channel, as in :mod:`bmdr.rates.outlooks`."""
        if bands:
            self._bands = _bands(res, bands)
            self.statistics = np.zeros((len(plan.groups), plan.streams, bands, STATISTICS))

    def add(self, batch: Batch, block: Block, chosen: Selection) -> tuple[float, float]:
        """Returns the least and the greatest SNR of the block."""
        model, groups, roles, places, _, _ = batch
        found, res = model.statistics(block, groups, STATISTICS if self._bands else 1), len(block.h)
        if self._bands:
            if len(block.losses):
                add_spread(block.losses, groups.bits, found)
            spans, weights = self._bands
            if not isinstance(chosen, slice):
                spans = np.searchsorted(chosen, spans)
            elif chosen.start:
                spans = spans - chosen.start
            add_band_means(found, res, roles, places, spans, weights, self.statistics)
        rows = _NO_ROWS if self.per_re is None else np.zeros((res, self.bmdr.shape[1]), np.float32)
        snrs = add_user_bmdrs(found, res, roles, places, self._weight, block.snr, self.bmdr, rows)
        if self.per_re is not None:
            self.per_re[chosen] = rows
        return snrs

    def clear(self, streams: list[NDArray[np.bool_]]) -> None:
        """Give no rate to the streams that are marked, for each of the channel's users."""
        for row, (users, _) in enumerate(self.plan.groups):
            marked = np.concatenate([streams[user] for user in users])
            self.statistics[row, : len(marked)][marked] = 0
            self.bmdr[row, : len(users)] *= [1 - streams[user].mean() for user in users]


@lru_cache(256)
def _bands(res: int, bands: int) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The ``spans`` and ``weights`` of the kernel. With fewer REs than bands, they are repeated."""
    used = min(bands, res)
    spans = (np.arange(bands)[:, None] * used // bands + [0, 1]) * res // used
    return spans.astype(np.intp), 1 / (spans[:, 1] - spans[:, 0])
