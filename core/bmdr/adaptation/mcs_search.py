"""Chooses the MCSs of a group's users jointly.

Under a non-linear detector one user's modulation changes the others' BMDR, and trying every mix
would cost 81 to 256 predictions for four users. So the search has three steps:

1. On a sample of the REs, rate the :mod:`mixes <bmdr.adaptation.mixes>` that could be the best.
2. Rate the best of them on all REs. That shows by how many dB the sample misjudges each user.
3. Correct the others by as much, and rate on all REs those that could still win.

A linear detector has no such coupling, so each user takes its best modulation on all REs.
"""

from collections.abc import Iterator
from itertools import islice

from bmdr.adaptation.mixes import Mix, Mixes, with_move
from bmdr.adaptation.rating import SERVED, Rated, Rater
from bmdr.errors import InvalidArgumentError, ModelNotFoundError
from bmdr.inference.engine import Evaluation
from bmdr.inference.planning import Group
from bmdr.kernels.error_rates import MCS, SINR_DB

_SAMPLE_RES = 32
"""Twice as many for one or two users, where one MCS is a large share of the throughput."""
_SAMPLE_SLACK = 0.12
"""How far below the best on the sample a mix may be and stay in the running, in users' shares."""
_FINAL_SLACK = 0.16
"""The same, once the sample is corrected."""
_FINALISTS = 4
_MOST_CORRECTION_DB = 3.0
_GROUPS_AT_ONCE = 32
"""Bounds the memory of a search, and the time between its checkpoints."""


def select(evaluation: Evaluation, rater: Rater, groups: list[tuple[int, ...]]) -> list[Rated]:
    chosen = []
    for first in range(0, len(groups), _GROUPS_AT_ONCE):
        search = _Search(evaluation, rater, groups[first : first + _GROUPS_AT_ONCE])
        try:
            found = search.run()
        except ModelNotFoundError:
            # Silent columns have come to light, which may change the mixes that are covered.
            found = search.run()
        # Each is a view that would keep the statistics of all its rivals in memory.
        chosen += [rated._replace(statistics=rated.statistics[:0].copy()) for rated in found]
    return chosen


def has_a_mix(evaluation: Evaluation, rater: Rater, who: tuple[int, ...]) -> bool:
    """Whether the models cover any modulations that :func:`select` may give these users."""
    options = rater.options(who)
    uniform = any(evaluation.covers((who, mix)) for mix in Mixes(options, 0).uniform())
    return uniform or bool(evaluation.listed_mixes(who, options))


class _Search:
    def __init__(self, evaluation: Evaluation, rater: Rater, groups: list[tuple[int, ...]]) -> None:
        self._all, self._rater, self._groups = evaluation, rater, groups

    def run(self) -> list[Rated]:
        if self._all.is_linear and (chosen := self._each_takes_its_best()):
            return chosen
        res = _SAMPLE_RES * (2 if min(map(len, self._groups)) <= 2 else 1)
        if len(self._all.channel.h) > 1.5 * max(res, 3 * self._all.futures):
            try:
                return self._confirmed(self._explore(self._all.thinned(res), _SAMPLE_SLACK))
            except (InvalidArgumentError, ModelNotFoundError):
                pass  # The full channel names the right RE, or has REs that the sample missed.
        return [ranked[0] for ranked in self._explore(self._all, 0)]

    def _rate(self, on: Evaluation, mixes: list[list[Mix]]) -> list[list[Rated]]:
        """Some mixes of each group, in one pass over the channel."""
        wanted = [(who, mix) for who, some in zip(self._groups, mixes, strict=True) for mix in some]
        rated = iter(self._rater.best(on, wanted, banded=on is self._all) if wanted else ())
        return [list(islice(rated, len(some))) for some in mixes]

    def _each_takes_its_best(self) -> list[Rated]:
        uniform = [Mixes(self._rater.options(who), 0).uniform() for who in self._groups]
        if not all(self._all.covers((self._groups[0], mix)) for mix in uniform[0]):
            return []
        return [Rated.best_of_each(options) for options in self._rate(self._all, uniform)]

    def _explore(self, on: Evaluation, slack: float) -> list[list[Rated]]:
        """For each group, the mixes that may be its answer, from the best down."""
        every = [Mixes(self._rater.options(who), slack / len(who)) for who in self._groups]
        rounds = [self._rounds(*pair) for pair in zip(self._groups, every, strict=True)]
        while any(wanted := [next(each, []) for each in rounds]):
            for mixes, found in zip(every, self._rate(on, wanted), strict=True):
                mixes.rated.update({rated.group[1]: rated for rated in found})
                mixes.allowed += [r for r in found if self._stepped_down(r) == r.group]
        return [mixes.ranked() for mixes in every]

    def _rounds(self, who: tuple[int, ...], mixes: Mixes) -> Iterator[list[Mix]]:
        """The proposals that are new and that a model covers; never an empty list."""
        for proposed in mixes.proposals():
            fresh = [m for m in dict.fromkeys(proposed) if m not in mixes.rated]
            if covered := [mix for mix in fresh if self._all.covers((who, mix))]:
                yield covered
        if not mixes.rated:
            listed = self._all.listed_mixes(who, mixes.options)
            yield listed or mixes.uniform()[:1]  # Which fails, and says what there is.
        best = max(mixes.rated.values(), key=lambda rated: rated.merit)
        while (lower := self._stepped_down(best)[1]) != best.group[1]:
            if lower not in mixes.rated:
                yield [lower]
            best = mixes.rated[lower]

    def _confirmed(self, sampled: list[list[Rated]]) -> list[Rated]:
        anchors = self._rate(self._all, [[ranked[0].group[1]] for ranked in sampled])
        rivals = [self._rivals(a, ranked) for [a], ranked in zip(anchors, sampled, strict=True)]
        finals = [a + b for a, b in zip(anchors, self._rate(self._all, rivals), strict=True)]
        # On all REs a user may turn out to have no MCS, and its step down changes the others.
        while any(lower := [self._lower_mixes(rated) for rated in finals]):
            finals = [a + b for a, b in zip(finals, self._rate(self._all, lower), strict=True)]
        return [
            max([r for r in rated if self._stepped_down(r) == r.group], key=lambda r: r.merit)
            for rated in finals
        ]

    def _rivals(self, anchor: Rated, ranked: list[Rated]) -> list[Mix]:
        if len(ranked) == 1:
            return []
        errors = [
            a[SINR_DB] - b[SINR_DB] for a, b in zip(anchor.links, ranked[0].links, strict=True)
        ]
        shifts = [min(max(e, -_MOST_CORRECTION_DB), _MOST_CORRECTION_DB) for e in errors]
        corrected = sorted(
            self._rater.shifted(self._all, ranked[1:], shifts), key=lambda r: -r.merit
        )
        best = max(anchor.merit, corrected[0].merit)
        floor = min(anchor.merit, best - _FINAL_SLACK / len(shifts) * (best % SERVED))
        return [rated.group[1] for rated in corrected[:_FINALISTS] if rated.merit > floor]

    def _lower_mixes(self, finals: list[Rated]) -> list[Mix]:
        lower = {self._stepped_down(rated)[1]: None for rated in finals}
        return [mix for mix in lower if all(mix != rated.group[1] for rated in finals)]

    def _stepped_down(self, rated: Rated) -> Group:
        """A user that no MCS serves goes down a modulation, if a model covers that."""
        users, bits = rated.group
        if rated.merit < SERVED * len(users):
            for place, own in enumerate(self._rater.options(users)):
                if rated.links[place][MCS] < 0 and bits[place] > own[0]:
                    lower = (users, with_move(bits, place, bits[place] - 2))
                    if self._all.covers(lower):
                        return lower
        return rated.group
