"""Chooses the MCSs of a group's users jointly, for every detector and model.

Under a non-linear detector one user's modulation changes the others' BMDR, and trying every mix
would cost 81 to 256 predictions for four users. So the search has three steps:

1. On a sample of the REs, rate the :mod:`mixes <bmdr.grants.mixes>` that could be the best.
2. Rate the best of them on all REs. That shows by how many dB the sample misjudges each user.
3. Correct the others by as much, and rate on all REs those that could still win.

Where a sample would save little, the first step is taken on all REs, and is the only one. That is
so with few REs, and with a linear detector, which has few mixes to rate.
"""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import groupby, islice
from operator import contains, itemgetter

from bmdr.error_rates.abstraction import LinkEstimate, PhyAbstraction
from bmdr.grants.mixes import Mixes, Options, Steps, uniform
from bmdr.kernels.error_rates.links import SERVED, SINR_DB
from bmdr.rates.evaluation import Evaluation
from bmdr.rates.families.table import is_linear_choice
from bmdr.rates.outlooks import linear_sinrs_db
from bmdr.rates.planning import Mix, Users, members_of

_SAMPLE_RES = 32
"""Twice as many for one or two users, where one MCS is a large share of the throughput."""
_SAMPLE_SLACK = 0.24
"""How far below the best on the sample a mix may be and stay in the running, in users' shares."""
_FINAL_SLACK = 0.04
"""The same, once the sample is corrected."""
_CORRECTED, _FINALISTS = 10, 4
"""Of the sample's best so many are corrected, and of those the best so many may be rated again."""
_MOST_CORRECTION_DB = 3.0
_SHARE_OF_A_DB = 0.12
"""The most that a correction moves a mix's throughput against another's."""
_STARTS_DB = {2: -math.inf, 4: 5.0, 6: 11.5, 8: 19.0, 10: math.inf}
"""About where the MCSs of each modulation start."""
_STEP_DOWN_DB, _OF_A_SOUNDING_DB = 4.0, 2.0
"""A user whose SINR under LMMSE is so far into a modulation gains the others too little by leaving
it. From a sounding, its MCS has a margin too."""
_MOST_LISTED = 64
_GROUPS_AT_ONCE = 32
"""Bounds the memory of a search."""


def search_mcss(
    on: Evaluation,
    phy: PhyAbstraction,
    groups: list[Users],
    guesses: Mapping[Users, Mix] | None = None,
    to_beat: float = 0.0,
) -> list[LinkEstimate]:
    """A group gets the answer that it would get alone.

    With ``guesses``, the groups are only compared. Each is searched near its own, and further only
    if it may have the most weighted bits, and more than ``to_beat``.
    """
    chosen: dict[Users, LinkEstimate] = {}
    coupled = not is_linear_choice(on.receiver.selector)

    def explore(sample: Evaluation, mixes: Mixes, slack: float) -> Steps:
        if guesses:
            yield from mixes.near(guesses[mixes.users], phy.ends)
        if not mixes.metric:
            likely = partial(_likely, sample, phy, mixes)
            yield from mixes.explore(slack / len(mixes.users), phy.ends, likely)
        if not mixes.metric:
            # The last fails, and says what there is.
            yield from mixes.rate(_listed(on, mixes) or uniform(mixes.options)[:1])
        yield from mixes.step_down([max(mixes.metric, key=mixes.metric.__getitem__)])

    def polish(mixes: Mixes) -> Steps:
        yield from mixes.polish(phy.ends)
        yield from mixes.step_down([max(mixes.metric, key=mixes.metric.__getitem__)])

    for res, alike in groupby(sorted(dict.fromkeys(groups), key=_sample_res), _sample_res):
        sample = on.sample(res) if coupled else on
        while some := list(islice(alike, _GROUPS_AT_ONCE)):
            finals = [Mixes(who, phy.options(who), on.covering(who), coupled) for who in some]
            last, slack = sample is on, 0 if sample is on else _SAMPLE_SLACK
            sampled = finals if last else [mixes.unrated() for mixes in finals]
            _run(sample, phy, last, [explore(sample, mixes, slack) for mixes in sampled])
            if guesses and coupled:
                _run(sample, phy, last, [polish(mixes) for mixes in _contenders(sampled, to_beat)])
            if not last:
                _run(on, phy, True, map(_confirm, [phy] * len(some), sampled, finals))
            chosen.update({mixes.users: mixes.best() for mixes in finals})
    return [chosen[who] for who in groups]


def has_a_mix(on: Evaluation, phy: PhyAbstraction, who: Users) -> bool:
    """Whether the models cover any modulations that the search may give these users."""
    mixes = Mixes(who, phy.options(who), on.covering(who), True)
    return any(map(mixes.covers, uniform(mixes.options))) or bool(_listed(on, mixes))


def _likely(on: Evaluation, phy: PhyAbstraction, mixes: Mixes) -> Options:
    """Between the modulations that each user would have under LMMSE, and alone. Two users have
    few mixes anyway, and a real receiver's SINRs may be far lower."""
    channel = on.allocated.channel
    if len(mixes.users) <= 2 or channel.distortion or not on.is_regular:
        return mixes.options
    below_db, found = _STEP_DOWN_DB + _OF_A_SOUNDING_DB * bool(channel.doubt), []
    sinrs_db = linear_sinrs_db(on.receiver, channel, mixes.users)
    for user, own, (linear_db, alone_db) in zip(mixes.users, mixes.options, sinrs_db, strict=True):
        least_db, most_db = (db + phy.offsets_db[user] for db in (linear_db - below_db, alone_db))
        usable = [bits for bits in own if _STARTS_DB[bits] <= most_db] or [own[0]]
        found.append(tuple([b for b in usable if _STARTS_DB[b + 2] > least_db] or usable[-1:]))
    return tuple(found)


def _contenders(searched: list[Mixes], to_beat: float) -> list[Mixes]:
    best = max(searched, key=Mixes.promise)
    return [best] * (best.promise() > to_beat)


def _sample_res(who: Users) -> int:
    return _SAMPLE_RES * (2 if len(who) <= 2 else 1)


def _run(on: Evaluation, phy: PhyAbstraction, final: bool, searches: Iterable[Steps]) -> None:
    """Take these steps of several groups side by side, so that they share passes over the channel.

    Only ``final`` estimates may become answers, and need describing.
    """
    waiting = [(steps, first) for steps in searches if (first := next(steps, None))]
    while waiting:
        wanted = tuple([group for _, groups in waiting for group in groups])
        rates = on.rates(wanted)
        estimates = phy.estimate(rates.plan.members(), rates.statistics, rates.outlooks, final)
        served, waiting, row = waiting, [], 0
        for steps, groups in served:
            try:  # noqa: SIM105  (Ten times as quick as contextlib.)
                waiting.append((steps, steps.send((rates, estimates, row))))
            except StopIteration:
                pass
            row += len(groups)


def _listed(on: Evaluation, mixes: Mixes) -> list[Mix]:
    """Some mixes that the models name as theirs, and that these users may have."""
    listed = on.receiver.listed_mixes(mixes.users)
    usable = (mix for mix in listed if all(map(contains, mixes.options, mix)) and mixes.covers(mix))
    return list(islice(usable, _MOST_LISTED))


def _confirm(phy: PhyAbstraction, sampled: Mixes, finals: Mixes) -> Steps:
    ranked = sampled.ranked(1 + _CORRECTED)
    yield from finals.rate(ranked[:1])
    rivals = _rivals(phy, ranked, sampled, finals) if len(ranked) > 1 else []
    for count in (1, _FINALISTS):  # If the likeliest wins, it puts most others out of the running.
        best = max(finals.metric.values())
        floor = best - _FINAL_SLACK / len(finals.users) * (best % SERVED)
        yield from finals.rate([mix for metric, mix in rivals[:count] if metric > floor])
    # On all REs a user may turn out to have no MCS, and its step down changes the others.
    yield from finals.step_down(list(finals.metric))


def _rivals(
    phy: PhyAbstraction, ranked: list[Mix], sampled: Mixes, finals: Mixes
) -> list[tuple[float, Mix]]:
    """The others' metrics, best first, as corrected by the first, which has been rated on both the
    sample and all REs."""
    who, anchor, streams = finals.users, finals.estimate(ranked[0]), phy.layers(finals.users)
    first = members_of([(who, ranked[0])], len(who)), *sampled.rated(ranked[:1], streams)
    errors = anchor.links[:, SINR_DB] - phy.estimate(*first).links[0, :, SINR_DB]
    most = _MOST_CORRECTION_DB
    shifts = {user: min(max(e, -most), most) for user, e in zip(who, errors.tolist(), strict=True)}
    reach = 0.0
    if anchor.metric > SERVED * len(who):  # Then a rival can only win by its bits.
        share = 1 - _SHARE_OF_A_DB * (1 + max(map(abs, shifts.values())))
        reach = share * min(anchor.metric % SERVED, sampled.metric[ranked[0]] % SERVED)
    if not (others := [mix for mix in ranked[1:] if sampled.metric[mix] % SERVED >= reach]):
        return []
    members = members_of([(who, mix) for mix in others], len(who))
    metrics = phy.estimate(members, *sampled.rated(others, streams), False, shifts).metrics
    return sorted(zip(metrics, others, strict=True), key=itemgetter(0), reverse=True)
