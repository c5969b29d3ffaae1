"""Which mixes of modulations are worth rating for one group, given those rated so far.

Up to four users, this is branch and bound over every mix. Larger groups have thousands of mixes
and loose bounds, so they climb from the best so far, by moves of one user and of two.
"""

import itertools
from collections.abc import Callable, Generator
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.error_rates.abstraction import Ratings
from bmdr.kernels.error_rates.links import MCS, SERVED, WORTH
from bmdr.kernels.grants.mix_bounds import AT_ONCE, most_promising

Mix: TypeAlias = tuple[int, ...]
"""The bits per symbol of each user."""
Options: TypeAlias = tuple[tuple[int, ...], ...]
"""For each user, the bits per symbol that it may have, rising."""
Steps: TypeAlias = Generator[list[Mix], Ratings, None]
"""Yields mixes to be rated, never none, and is sent their ratings."""

MOST_BOUNDED = 4
_CLIMBS = 3
_PAIRS = 6
_NO_LINKS = np.empty((0, 0, 0))


class Mixes:
    """One group's mixes, as rated on one set of REs. ``covers`` says whether a model has one."""

    def __init__(self, options: Options, covers: Callable[[Mix], bool]) -> None:
        self._options, self._covers = options, covers
        self.merit: dict[Mix, float] = {}
        self.rated: dict[Mix, tuple[Ratings, int]] = {}
        """The row that each is in."""
        self._lower: dict[Mix, Mix] = {}
        """Where a user that no MCS serves can go down a modulation, the mix that follows."""

    def rate(self, mixes: list[Mix]) -> Generator[list[Mix], Ratings, Ratings]:
        found, everyone = (yield mixes), SERVED * len(self._options)
        for row, mix in enumerate(mixes):
            self.merit[mix], self.rated[mix] = found.merits[row], (found, row)
            if found.merits[row] < everyone:
                self._note_step_down(mix, found.links[row, :, MCS].tolist())
        return found

    def explore(self, slack: float) -> Steps:
        """Rate those that may be the best, or within this share of it."""
        return self._bounded(slack) if len(self._options) <= MOST_BOUNDED else self._climbed()

    def step_down(self, mixes: list[Mix]) -> Steps:
        """Follow each of these down, until its users are served or can go no lower."""
        while mixes := list({self._lower[mix]: None for mix in mixes if mix in self._lower}):
            if fresh := [mix for mix in mixes if mix not in self.merit]:
                yield from self.rate(fresh)

    def ranked(self) -> list[Mix]:
        """Those that may be the answer, from the best down."""
        ranked = sorted(self.merit, key=self.merit.__getitem__, reverse=True)
        return [mix for mix in ranked if mix not in self._lower] if self._lower else ranked

    def _note_step_down(self, mix: Mix, chosen: list[float]) -> None:
        for user, own in enumerate(self._options):
            unserved = chosen[user] < 0 and mix[user] > own[0]
            if unserved and self._covers(lower := with_move(mix, user, mix[user] - 2)):
                self._lower[mix] = lower
                return

    def _new(self, mixes: list[Mix]) -> Steps:
        if fresh := [m for m in dict.fromkeys(mixes) if m not in self.merit and self._covers(m)]:
            yield from self.rate(fresh)

    def _bounded(self, slack: float) -> Steps:
        listed, every, wanted, _, first_bounds = lattice_of(self._options)
        bounds, highest, all_covered = first_bounds.copy(), np.empty(AT_ONCE, np.int64), True
        while wanted:
            bits, links = every[:0], _NO_LINKS
            if covered := list(filter(self._covers, wanted)):
                _, bits, _, _, links, _ = yield from self.rate(covered)
            all_covered &= len(covered) == len(wanted)
            allowed = self.merit.keys() - self._lower.keys() if self._lower else self.merit
            best = max(map(self.merit.__getitem__, allowed), default=-1.0)
            floor = best - slack * (max(best, 0) % SERVED)
            count = most_promising(every, bits, links, floor, all_covered, bounds, highest)
            wanted = [listed[place] for place in highest.tolist()[:count]]

    def _climbed(self) -> Steps:
        yield from self._new(uniform(self._options))
        if not self.rated:
            return
        users = range(len(self._options))
        worth = {mix: found.links[row, :, WORTH] for mix, (found, row) in self.rated.items()}
        yield from self._new([tuple([max(worth, key=lambda m: worth[m][u])[u] for u in users])])
        for _ in range(_CLIMBS):
            centre = max(self.merit, key=self.merit.__getitem__)
            moves = [(u, b) for u in users for b in self._options[u] if abs(b - centre[u]) == 2]
            yield from self._new([with_move(centre, *move) for move in moves])
            gains = {
                move: self.merit[mix] - self.merit[centre]
                for move in moves
                if (mix := with_move(centre, *move)) in self.merit
            }
            yield from self._new(_combined(centre, gains))
            if max(self.merit.values()) <= self.merit[centre]:
                return


@lru_cache(256)
def uniform(options: Options) -> list[Mix]:
    """Everyone with the same modulation, or as near to it as each may go."""
    every = sorted({bits for own in options for bits in own})
    mixes = [tuple([min(max(b, own[0]), own[-1]) for own in options]) for b in every]
    return list(dict.fromkeys(mixes))


def _combined(centre: Mix, gains: dict[tuple[int, int], float]) -> list[Mix]:
    """The best moves together, more and more of them; and one user up for another going down."""
    ranked = sorted(gains, key=lambda move: -gains[move])
    helping = [move for move in ranked if gains[move] > 0]
    trades = [
        (a, b)
        for a, b in itertools.combinations(ranked, 2)
        if a[0] != b[0] and (a[1] > centre[a[0]]) != (b[1] > centre[b[0]])
    ]
    trades.sort(key=lambda pair: -gains[pair[0]] - gains[pair[1]])
    sets = [dict(helping[:count]) for count in range(2, len(helping) + 1)]
    sets += [dict(pair) for pair in trades[:_PAIRS]]
    return [tuple([moved.get(u, bits) for u, bits in enumerate(centre)]) for moved in sets]


def with_move(mix: Mix, user: int, bits: int) -> Mix:
    return (*mix[:user], bits, *mix[user + 1 :])


class _Lattice(NamedTuple):
    listed: tuple[Mix, ...]
    every: NDArray[np.int64]
    first: list[Mix]
    """Those to start with."""
    first_places: NDArray[np.int64]
    bounds: NDArray[np.float64]


@lru_cache(256)
def lattice_of(options: Options) -> _Lattice:
    listed = tuple(itertools.product(*options))
    # Each user's best case: all the others at their lowest.
    raised = [with_move(listed[0], u, b) for u, own in enumerate(options) for b in own[1:]]
    first = list(dict.fromkeys(uniform(options) + raised))
    bounds = np.full((len(listed), len(options)), 2.0 * SERVED)
    places = np.array([listed.index(mix) for mix in first])
    bounds[places] = -np.inf
    return _Lattice(listed, np.array(listed), first, places, bounds)
