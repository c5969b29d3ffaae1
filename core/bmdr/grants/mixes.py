"""Which mixes of modulations to rate next for one group, given those rated so far.

It starts with everyone alike. If the users do not affect each other, that shows each one's best.
Otherwise, up to four users, every likely mix is rated unless a bound rules it out. Larger groups
have thousands of mixes and loose bounds, so only the neighbours of the best so far are rated.
A group that is only to be compared with others may start from a guess instead.
"""

import itertools
from collections.abc import Callable, Generator, Iterable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.error_rates.abstraction import LinkEstimate, LinkEstimates
from bmdr.kernels.error_rates.links import BLER, MCS, METRIC, SERVED, UNCERTAINTY
from bmdr.kernels.grants.mix_bounds import AT_ONCE, most_promising
from bmdr.rates.accumulator import Rates
from bmdr.rates.planning import Group, Mix, Users

Options: TypeAlias = tuple[tuple[int, ...], ...]
"""For each user, the bits per symbol that it may have, rising."""
Ends: TypeAlias = Callable[[int, int], tuple[int, int]]
"""For a user and its bits per symbol, the lowest and the highest MCS."""
Steps: TypeAlias = Generator[list[Group], tuple[Rates, LinkEstimates, int], None]
"""Yields groups to be rated, never none. It is sent what a batch gave, and their first row."""

_MOST_BOUNDED = 4
_CLIMBS = 3
_LOW_MCSS, _AT_EDGE, _SPARE = 5, 2, 0.01
_GAIN_OF_UNCERTAINTY = 10.0
_PAIRS = 6
_NONE_RATED = LinkEstimates(np.empty((0, 0, 0), np.uint8), np.empty((0, 0, 0)), [])


class Mixes:
    """The search state of one group, on one set of REs. ``covers`` says if a model has a mix."""

    def __init__(
        self, users: Users, options: Options, covers: Callable[[Mix], object], coupled: bool
    ) -> None:
        self.users, self.options, self.covers, self._coupled = users, options, covers, coupled
        self.metric: dict[Mix, float] = {}
        self._rows: dict[Mix, tuple[Rates, LinkEstimates, int]] = {}
        self._all_served = SERVED * len(users)

    def unrated(self) -> "Mixes":
        return Mixes(self.users, self.options, self.covers, self._coupled)

    def rate(self, mixes: Iterable[Mix]) -> Steps:
        """Those that have not been rated yet."""
        users, metric, rows = self.users, self.metric, self._rows
        if fresh := [(users, mix) for mix in mixes if mix not in metric]:
            rates, estimates, row = yield fresh
            for _, mix in fresh:
                metric[mix], rows[mix] = estimates.metrics[row], (rates, estimates, row)
                row += 1

    def explore(self, slack: float, ends: Ends, likely: Callable[[], Options]) -> Steps:
        """Rate those that may be the best, or within this share of it. The options that are not
        ``likely`` are tried only if the best of the others leads to one."""
        if self._coupled and len(self.users) <= _MOST_BOUNDED:
            yield from self._within_bounds(few := likely(), slack)
            best = max(self.metric, key=self.metric.__getitem__, default=None)
            if not best or any(b not in few[user] for user, b in self._moves(best, ends, _AT_EDGE)):
                yield from self._within_bounds(self.options, slack)
        else:
            yield from self._covered(uniform(self.options))
            if self._coupled and self.metric:
                yield from self._climb()

    def near(self, start: Mix, ends: Ends) -> Steps:
        """Rate a guess. Then move all the users whose MCSs are at their modulation's ``ends``."""
        yield from self._covered([start])
        if self.metric:
            yield from self._covered([_with_moves(start, self._moves(start, ends, 1))])

    def polish(self, ends: Ends) -> Steps:
        """Move each user of the best mix alone, and then together those whose moves helped."""
        metric = self.metric
        centre = max(metric, key=metric.__getitem__)
        moved = {move: _with_move(centre, *move) for move in self._moves(centre, ends, _LOW_MCSS)}
        yield from self._covered(list(moved.values()))
        helping = [move for move, mix in moved.items() if metric.get(mix, 0) > metric[centre]]
        yield from self._covered([_with_moves(centre, helping)])

    def promise(self) -> float:
        """The bits that :meth:`polish` may find. Users that are hard to tell apart gain most."""
        mix = max(self.metric, key=self.metric.__getitem__)
        _, estimates, row = self._rows[mix]
        uncertainty: float = max(estimates.links[row, :, UNCERTAINTY].tolist())
        return self.metric[mix] % SERVED * (1 + _GAIN_OF_UNCERTAINTY * uncertainty)

    def step_down(self, mixes: Iterable[Mix]) -> Steps:
        """Follow each of these down, until its users are served or can go no lower."""
        while mixes := dict.fromkeys(filter(None, map(self._lower, mixes))):
            yield from self.rate(mixes)

    def ranked(self, count: int) -> list[Mix]:
        """The best of those that may be the answer, from the best down."""
        ranked = sorted(self.metric, key=self.metric.__getitem__, reverse=True)
        return list(itertools.islice(itertools.filterfalse(self._lower, ranked), count))

    def rated(
        self, mixes: list[Mix], streams: int
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Their statistics and their outlooks."""
        rows = [self._rows[mix] for mix in mixes]
        statistics = np.array([rates.statistics[row, :streams] for rates, _, row in rows])
        rates, _, row = rows[0]
        return statistics, rates.outlooks[row : row + 1, :streams].repeat(len(rows), axis=0)

    def estimate(self, mix: Mix) -> LinkEstimate:
        (rates, estimates, row), own = self._rows[mix], slice(len(mix))
        arrays = rates.bmdr[row, own].copy(), estimates.links[row, own].copy()
        return LinkEstimate((self.users, mix), *arrays, self.metric[mix])

    def best(self) -> LinkEstimate:
        if self._coupled:
            return self.estimate(self.ranked(1)[0])
        mixes = self._best_of_each()
        rows = [(*self._rows[mix], user) for user, mix in enumerate(mixes)]
        links = np.array([estimates.links[row, user] for _, estimates, row, user in rows])
        bmdr = np.array([rates.bmdr.item(row, user) for rates, _, row, user in rows])
        group = self.users, tuple([mix[user] for user, mix in enumerate(mixes)])
        return LinkEstimate(group, bmdr, links, sum(links[:, METRIC].tolist()))

    def _moves(self, mix: Mix, ends: Ends, low: int) -> list[tuple[int, int]]:
        """Down from a modulation's ``low`` first MCSs; up from its last, if that hardly fails."""
        (_, estimates, row), moves = self._rows[mix], []
        for place, link in enumerate(estimates.links[row, : len(mix)].tolist()):
            lowest, highest = ends(self.users[place], bits := mix[place])
            bits += 2 * (link[MCS] >= highest and link[BLER] < _SPARE) - 2 * (
                link[MCS] < lowest + low
            )
            if bits != mix[place] and bits in self.options[place]:
                moves.append((place, bits))
        return moves

    def _best_of_each(self) -> list[Mix]:
        """For each user, the mix in which it has fared best."""
        own = [found.links[row, :, METRIC].tolist() for _, found, row in self._rows.values()]
        mixes, by_user = list(self._rows), list(zip(*own, strict=False))[: len(self.users)]
        return [mixes[metrics.index(max(metrics))] for metrics in by_user]

    def _lower(self, mix: Mix) -> Mix | None:
        """Where a user that no MCS serves can go down a modulation, the mix that follows."""
        if self.metric[mix] < self._all_served and self._coupled:
            _, estimates, row = self._rows[mix]
            for user, own in enumerate(self.options):
                unserved = mix[user] > own[0] and estimates.links.item(row, user, MCS) < 0
                if unserved and self.covers(lower := _with_move(mix, user, mix[user] - 2)):
                    return lower
        return None

    def _covered(self, mixes: list[Mix]) -> Steps:
        return self.rate(filter(self.covers, dict.fromkeys(mixes)))

    def _within_bounds(self, options: Options, slack: float) -> Steps:
        listed, every, wanted, first_bounds = _lattice(options)
        bounds, highest, all_covered = first_bounds.copy(), np.empty(AT_ONCE, np.int64), True
        for _, own, row in self._rows.values():
            most_promising(every, own.members, own.links, row, 1, np.inf, False, bounds, highest)
        while wanted:
            estimates, first = _NONE_RATED, 0
            all_covered &= all(map(self.covers, wanted))
            if fresh := [mix for mix in wanted if mix not in self.metric and self.covers(mix)]:
                yield from self.rate(fresh)
                _, estimates, first = self._rows[fresh[0]]
            if (best := max(self.metric.values(), default=-1.0)) < self._all_served:
                best = max(map(self.metric.__getitem__, self.ranked(1)), default=-1.0)
            floor = best - slack * (max(best, 0) % SERVED)
            rated = estimates.members, estimates.links, first, len(fresh)
            count = most_promising(every, *rated, floor, all_covered, bounds, highest)
            wanted = [listed[place] for place in highest.tolist()[:count]]

    def _climb(self) -> Steps:
        """By moves of one user and of two."""
        users, metric = range(len(self.users)), self.metric
        yield from self._covered([tuple([m[user] for user, m in enumerate(self._best_of_each())])])
        for _ in range(_CLIMBS):
            centre = max(metric, key=metric.__getitem__)
            moves = [(u, b) for u in users for b in self.options[u] if abs(b - centre[u]) == 2]
            moved = {move: _with_move(centre, *move) for move in moves}
            yield from self._covered(list(moved.values()))
            gains = {move: metric[m] - metric[centre] for move, m in moved.items() if m in metric}
            yield from self._covered(_combined(centre, gains))
            if max(metric.values()) <= metric[centre]:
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
    sets = [helping[:count] for count in range(2, len(helping) + 1)]
    return [_with_moves(centre, moves) for moves in [*sets, *trades[:_PAIRS]]]


def _with_moves(mix: Mix, moves: Iterable[tuple[int, int]]) -> Mix:
    moved = dict(moves)
    return tuple([moved.get(user, bits) for user, bits in enumerate(mix)])


def _with_move(mix: Mix, user: int, bits: int) -> Mix:
    return (*mix[:user], bits, *mix[user + 1 :])


class _Lattice(NamedTuple):
    listed: tuple[Mix, ...]
    every: NDArray[np.int64]
    first: list[Mix]
    """Those to start with."""
    bounds: NDArray[np.float64]


@lru_cache(256)
def _lattice(options: Options) -> _Lattice:
    listed = tuple(itertools.product(*options))
    # Each user's best case: all the others at their lowest.
    raised = [_with_move(listed[0], u, b) for u, own in enumerate(options) for b in own[1:]]
    first = list(dict.fromkeys(uniform(options) + raised))
    bounds = np.full((len(listed), len(options)), 2.0 * SERVED)
    bounds[[listed.index(mix) for mix in first]] = -np.inf
    return _Lattice(listed, np.array(listed), first, bounds)
