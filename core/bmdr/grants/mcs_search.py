"""Chooses the MCSs of a group's users jointly.

Under a non-linear detector one user's modulation changes the others' BMDR, and trying every mix
would cost 81 to 256 predictions for four users. So the search has three steps:

1. On a sample of the REs, rate the :mod:`mixes <bmdr.grants.mixes>` that could be the best.
2. Rate the best of them on all REs. That shows by how many dB the sample misjudges each user.
3. Correct the others by as much, and rate on all REs those that could still win.

A linear detector has no such coupling, so each user takes its best modulation on all REs.
:mod:`bmdr.grants.compiled_search` takes the same steps in one kernel, where it can.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import accumulate, groupby, pairwise

import numpy as np

from bmdr.error_rates.abstraction import Rated, Rater
from bmdr.errors import InvalidArgumentError, ModelNotFoundError
from bmdr.grants.compiled_search import search_compiled
from bmdr.grants.mixes import MOST_BOUNDED, Mix, Mixes, Steps, uniform
from bmdr.interruption import checkpoint
from bmdr.kernels.error_rates.links import SERVED, SINR_DB
from bmdr.kernels.grants.mix_search import CORRECTED, FINALISTS, MOST_CORRECTION_DB
from bmdr.rates.evaluation import Evaluation

_SAMPLE_RES = 32
"""Twice as many for one or two users, where one MCS is a large share of the throughput."""
_SAMPLE_SLACK = 0.24
"""How far below the best on the sample a mix may be and stay in the running, in users' shares."""
_FINAL_SLACK = 0.08
"""The same, once the sample is corrected."""
_GROUPS_AT_ONCE = 32
"""Bounds the memory of a search, and the time between its checkpoints."""


def select(evaluation: Evaluation, rater: Rater, groups: list[tuple[int, ...]]) -> list[Rated]:
    """A group gets the answer that it would get alone."""
    chosen: dict[tuple[int, ...], Rated] = {}
    for res, alike in groupby(sorted(dict.fromkeys(groups), key=_sample_res), _sample_res):
        sample, left = evaluation, list(alike)
        if not evaluation.is_linear:
            if len(evaluation.channel.h) > 1.5 * max(res, 3 * evaluation.futures):
                sample = evaluation.thinned(res)
            for who in (who for who in left if len(who) <= MOST_BOUNDED):
                checkpoint()
                slacks = _SAMPLE_SLACK / len(who), _FINAL_SLACK / len(who)
                if rated := search_compiled(evaluation, sample, rater, who, slacks):
                    chosen[who] = rated
            left = [who for who in left if who not in chosen]
        for first in range(0, len(left), _GROUPS_AT_ONCE):
            some = left[first : first + _GROUPS_AT_ONCE]
            chosen.update(zip(some, _Search(evaluation, sample, rater, some).run(), strict=True))
    return [chosen[who] for who in groups]


def _sample_res(who: tuple[int, ...]) -> int:
    return _SAMPLE_RES * (2 if len(who) <= 2 else 1)


def has_a_mix(evaluation: Evaluation, rater: Rater, who: tuple[int, ...]) -> bool:
    """Whether the models cover any modulations that :func:`select` may give these users."""
    options = rater.options(who)
    covered = any(evaluation.covers(who, mix) for mix in uniform(options))
    return covered or bool(evaluation.listed_mixes(who, options))


class _Search:
    """For any models and any channel. ``sample`` is the evaluation itself if that has few REs."""

    def __init__(
        self,
        evaluation: Evaluation,
        sample: Evaluation,
        rater: Rater,
        groups: list[tuple[int, ...]],
    ) -> None:
        self._all, self._sample, self._rater, self._groups = evaluation, sample, rater, groups

    def run(self) -> list[Rated]:
        if not self._all.is_surveyed:
            # Silent columns may come to light, and change which mixes are covered.
            with suppress(ModelNotFoundError):
                return self._run()
        return self._run()

    def _run(self) -> list[Rated]:
        if self._all.is_linear and (chosen := self._each_takes_its_best()):
            return chosen
        finals = self._unrated()
        if self._sample is not self._all:
            try:
                sampled = self._unrated()
                steps = map(partial(self._explore, _SAMPLE_SLACK), self._groups, sampled)
                self._serve(self._sample, steps)
                self._serve(self._all, map(self._confirm, self._groups, sampled, finals))
                return list(map(_winner, finals))
            except (InvalidArgumentError, ModelNotFoundError):
                # The full channel names the right RE, or has REs that the sample missed.
                finals = self._unrated()
        self._serve(self._all, map(partial(self._explore, 0), self._groups, finals))
        return list(map(_winner, finals))

    def _unrated(self) -> list[Mixes]:
        return [Mixes(self._rater.options(who), self._all.covering(who)) for who in self._groups]

    def _serve(self, on: Evaluation, searches: Iterable[Steps]) -> None:
        """Run a search for each group. What they ask for is rated in one pass over the channel."""
        asking = [
            (who, steps, next(steps)) for who, steps in zip(self._groups, searches, strict=True)
        ]
        while asking:
            wanted = [(who, mix) for who, _, mixes in asking for mix in mixes]
            found = self._rater.best(on, wanted, final=on is self._all)
            served, asking, last = asking, [], 0
            for who, steps, mixes in served:
                first, last = last, last + len(mixes)
                with suppress(StopIteration):
                    asking.append((who, steps, steps.send(found.part(first, last))))

    def _each_takes_its_best(self) -> list[Rated]:
        listed = [uniform(self._rater.options(who)) for who in self._groups]
        if not all(map(self._all.covering(self._groups[0]), listed[0])):
            return []
        wanted = [(who, m) for who, mixes in zip(self._groups, listed, strict=True) for m in mixes]
        found, ends = self._rater.best(self._all, wanted), accumulate(map(len, listed), initial=0)
        return [found.part(first, last).best_of_each() for first, last in pairwise(ends)]

    def _explore(self, slack: float, who: tuple[int, ...], mixes: Mixes) -> Steps:
        yield from mixes.explore(slack / len(who))
        if not mixes.rated:
            options = self._rater.options(who)
            # The last fails, and says what there is.
            yield from mixes.rate(self._all.listed_mixes(who, options) or uniform(options)[:1])
        yield from mixes.step_down([max(mixes.merit, key=mixes.merit.__getitem__)])

    def _confirm(self, who: tuple[int, ...], sampled: Mixes, finals: Mixes) -> Steps:
        anchor, *others = sampled.ranked()[: 1 + CORRECTED]
        yield from finals.rate([anchor])
        if others and (rivals := self._rivals(who, anchor, others, sampled, finals)):
            yield from finals.rate(rivals)
        # On all REs a user may turn out to have no MCS, and its step down changes the others.
        yield from finals.step_down(list(finals.merit))

    def _rivals(
        self, who: tuple[int, ...], anchor: Mix, others: list[Mix], sampled: Mixes, finals: Mixes
    ) -> list[Mix]:
        streams, futures = sum([self._all.channel.streams[user] for user in who]), self._all.futures
        rows = map(sampled.rated.__getitem__, (anchor, *others))
        statistics = np.array([found.statistics[row, :streams] for found, row in rows])
        links, _ = self._rater.again(who, [anchor], statistics[:1], futures)
        found, row = finals.rated[anchor]
        errors = found.links[row, : len(who), SINR_DB] - links[0, :, SINR_DB]
        shifts = np.minimum(np.maximum(errors, -MOST_CORRECTION_DB), MOST_CORRECTION_DB)
        _, merits = self._rater.again(who, others, statistics[1:], futures, shifts)
        corrected = sorted(zip(merits, others, strict=True), key=lambda pair: -pair[0])[:FINALISTS]
        best = max(finals.merit[anchor], corrected[0][0])
        floor = min(finals.merit[anchor], best - _FINAL_SLACK / len(who) * (best % SERVED))
        return [mix for merit, mix in corrected if merit > floor]


def _winner(mixes: Mixes) -> Rated:
    found, row = mixes.rated[mixes.ranked()[0]]
    return found.one(row)
