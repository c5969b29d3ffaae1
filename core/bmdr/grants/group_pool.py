"""The groups of columns that have been screened, and the moves that lead to more."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.grants.screening import Screen, Screened
from bmdr.request.channel import MAX_CANDIDATE_STREAMS

_SMALL, _BEAM_COLUMNS = 4, 32
"""The beam has 8 small groups, and fewer large ones, in which one column matters less."""
_MOST_SWAPPED = 4
_PAST_THE_PEAK = 0.9
_OUT_OF_REACH = 0.85
_KEYS = np.random.default_rng(0).integers(2**59, size=MAX_CANDIDATE_STREAMS)
"""Their sum over a group's columns names it, whatever their order."""


class Entry(NamedTuple):
    metric: float
    columns: tuple[int, ...]
    """Rising."""
    sinr_db: dict[int, float]
    """As estimated, for the user of each column."""


class Pool:
    """Every group starts with the ``fixed`` columns, and goes on with ``free`` ones.

    ``sizes`` are the numbers of streams that may be chosen, rising.
    """

    def __init__(self, screen: Screen, fixed: list[int], free: list[int], sizes: list[int]) -> None:
        self._screen, self._sizes, self._kept = screen, sizes, len(fixed)
        self._free = np.array(free, np.int64)
        self._groups: dict[int, Screened] = {}
        self._keys: dict[int, NDArray[np.int64]] = {}
        self._peaks: dict[int, float] = {}
        """The best estimate for each size, as the beam found it."""
        self._moved: set[tuple[int, ...]] = set()
        self._fixed = np.array([fixed], np.int64)
        self.protected: Sequence[int] = ()
        """Fixed users that the others must not push beyond their target."""

    def grow(self) -> None:
        """A beam search: add each free column to each of the best groups, one size at a time."""
        beam = self._fixed
        if self._kept:
            self._enter(beam)
        for size in range(self._kept + 1, self._sizes[-1] + 1):
            self._enter(self._extended(beam))
            metric = self._screen.metric(self._groups[size], self.protected)
            beam = self._groups[size].columns[
                np.argsort(-metric)[: _BEAM_COLUMNS // max(size, _SMALL)]
            ]
            self._peaks[size] = peak = metric.max()
            if peak < _PAST_THE_PEAK * max(self._peaks.values()) and size > self._sizes[0]:
                return

    def move_from(self, columns: tuple[int, ...]) -> bool:
        """Enter the groups with a column more, less or exchanged. False if that was done before."""
        if columns in self._moved:
            return False
        self._moved.add(columns)
        own = [column for column in columns if column not in self._fixed]
        group = np.array([[*self._fixed[0], *own]], np.int64)
        if len(columns) < self._sizes[-1]:
            self._enter(self._extended(group))
        if own and len(columns) > 1:
            others = ~np.eye(len(columns), dtype=np.bool_)[self._kept :]
            fewer = np.broadcast_to(group, others.shape)[others].reshape(len(own), -1)
            self._enter(fewer)
            if len(own) > _MOST_SWAPPED:
                metric = self._screen.metric(self._screen.measure(fewer), self.protected)
                fewer = fewer[np.argsort(-metric)[:_MOST_SWAPPED]]
            self._enter(self._extended(fewer))
        return True

    def best(self, count: int) -> list[Entry]:
        """From the best down, by the present estimates."""
        found = []
        sizes = [size for size in self._sizes if size in self._groups]
        highest = max([self._peaks.get(size, 0) for size in sizes])
        for size in sizes:
            if size > _SMALL and self._peaks.get(size, highest) < _OUT_OF_REACH * highest:
                continue
            groups = self._groups[size]
            metric = self._screen.metric(groups, self.protected)
            found += [(metric[i], i, groups) for i in np.argsort(-metric)[:count].tolist()]
        found.sort(key=lambda each: -each[0])
        return [_entry(metric, groups, row) for metric, row, groups in found[:count]]

    def _extended(self, bases: NDArray[np.int64]) -> NDArray[np.int64]:
        base, added = np.nonzero((bases[:, :, None] != self._free).all(axis=1))
        return np.concatenate([bases[base], self._free[added, None]], axis=1)

    def _enter(self, columns: NDArray[np.int64]) -> None:
        size = columns.shape[1]
        known = self._keys.get(size, _KEYS[:0])
        self._keys[size], first = np.unique(
            np.concatenate([known, _KEYS[columns].sum(axis=1)]), return_index=True
        )
        if len(fresh := first[first >= len(known)] - len(known)):
            new = self._screen.measure(columns[np.sort(fresh)])
            if (old := self._groups.get(size)) is not None:
                new = Screened._make(map(np.concatenate, zip(old, new, strict=True)))
            self._groups[size] = new


def _entry(metric: float, groups: Screened, row: int) -> Entry:
    columns = groups.columns[row].tolist()
    sinr_db = dict(zip(columns, groups.sinr_db[row].tolist(), strict=True))
    return Entry(metric, tuple(sorted(columns)), sinr_db)
