"""Adds up the answers for blocks of REs."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.gram import Block
from bmdr.kernels.rates.statistics import RATE, STATISTICS
from bmdr.kernels.rates.users import add_band_sums, add_user_bmdrs
from bmdr.rates.planning import Batch
from bmdr.rates.whitening import Selection

_NO_ROWS = np.empty((0, 0), np.float32)


class Tally:
    """Each user's BMDR, summed over the REs; and for a single group, perhaps each RE's."""

    def __init__(self, shape: tuple[int, int], res: int, per_re: bool) -> None:
        self.totals = np.zeros(shape)
        self.rows = np.zeros((res, self.totals.shape[1]), np.float32) if per_re else None

    def restart(self, skipped: NDArray[np.intp]) -> None:
        """Forget what was added, to begin again without these REs."""
        self.totals[:] = 0
        if self.rows is not None:
            self.rows[:] = 0

    def add(self, batch: Batch, block: Block, chosen: Selection) -> None:
        self._add_rates(batch.model.rates(block, batch.groups), batch, len(block.h), chosen)

    def _add_rates(
        self, rates: NDArray[np.float32], batch: Batch, res: int, chosen: Selection
    ) -> None:
        values = _NO_ROWS if self.rows is None else np.empty((res, self.rows.shape[1]), np.float32)
        add_user_bmdrs(rates, res, batch.streams, batch.places, self.totals, values)
        if self.rows is not None:
            self.rows[chosen] = values


class BandTally(Tally):
    """Also each stream's statistics, summed over each of some equal runs of the REs."""

    def __init__(self, shape: tuple[int, int, int], res: int, bands: int) -> None:
        """``shape`` is the groups, their most users and their most streams."""
        super().__init__(shape[:2], res, False)
        self._res, self._bands = res, bands
        self._sums = np.zeros((shape[0], shape[2], bands, STATISTICS))
        self._edges, self._counts = band_edges(res, bands)

    def restart(self, skipped: NDArray[np.intp]) -> None:
        super().restart(skipped)
        self._sums[:] = 0
        ranks, self._counts = band_edges(self._res - len(skipped), self._bands)
        self._edges = np.delete(np.arange(self._res + 1), skipped)[ranks]

    def add(self, batch: Batch, block: Block, chosen: Selection) -> None:
        found, res = batch.model.statistics(block, batch.groups), len(block.h)
        self._add_rates(found[RATE], batch, res, chosen)
        if isinstance(chosen, slice):
            edges = self._edges - chosen.start if chosen.start else self._edges
        else:
            edges = np.searchsorted(chosen, self._edges)
        add_band_sums(found, res, edges, batch.slots, batch.places, self._sums)

    def means(self) -> NDArray[np.float64]:
        """[groups, streams, bands, statistics]. With fewer REs than bands, they are repeated."""
        if (used := len(self._counts)) == self._bands:
            return self._sums / self._counts
        means: NDArray[np.float64] = self._sums[:, :, :used] / self._counts
        return means.take(np.arange(self._bands) * used // self._bands, axis=2)


@lru_cache(256)
def band_edges(res: int, bands: int) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The edges of the bands that have any REs, and as a column how many each has."""
    used = min(bands, res)
    edges = np.arange(0, res * used + 1, res) // used
    return edges, np.diff(edges)[:, None].astype(np.float64)
