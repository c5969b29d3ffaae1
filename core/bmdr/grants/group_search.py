"""Chooses who of many candidates sends, and with which precoder.

1. A beam search and exchanges of single columns fill a :mod:`pool <bmdr.grants.group_pool>` of
   groups, by :mod:`estimates <bmdr.grants.screening>` of their scheduling metric.
2. The most promising have their MCSs chosen: as ``select_mcs`` would, or from a sounding near a
   guess. That corrects the estimates, and the neighbours of the best join the pool. This repeats
   while others could still win.
3. The winner's MCSs are chosen on its own channel.

A brief search leaves out the second step, as another has corrected the estimates.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import compress
from typing import Any, NamedTuple

from bmdr.error_rates.abstraction import LinkEstimate, PhyAbstraction
from bmdr.error_rates.resent import with_needs
from bmdr.errors import ModelNotFoundError
from bmdr.grants.demand import Demand
from bmdr.grants.grant import grant_of
from bmdr.grants.group_pool import Entry, Pool
from bmdr.grants.link_table import LinkTable
from bmdr.grants.mcs_search import has_a_mix, search_mcss
from bmdr.grants.mixes import Options
from bmdr.grants.screening import Estimate
from bmdr.kernels.error_rates.links import MCS, METRIC, SERVED, SINR_DB
from bmdr.rates.evaluation import Evaluation
from bmdr.rates.planning import Mix
from bmdr.rates.provenance import with_weak_soundings
from bmdr.request.channel import Member
from bmdr.request.questions import McsQuestion
from bmdr.results import GroupChoice, LinkPrediction, no_links

ROUNDS, AT_ONCE = 4, 6
"""Of rating in a thorough search, and its groups in each."""
_AT_ONCE_NEAR = 2
"""From a sounding, unless there are precoders to choose from, whose estimates are close."""
BRIEF_TRIES = 3
_BEAM_COLUMNS = {True: 24, False: 8}
"""By whether the search is thorough."""
_SLACK = {True: 0.03, False: 0.08}
"""How far below the best a group's estimate may be and still be rated, by whether the detector is
linear."""
_SLACK_OF_LEAKS = 0.25
"""The same for precoders under an estimator: the estimates are blind to what their layers leak."""
_BRIEF_LEAD = {True: 0.05, False: 0.02}
"""How far above it must be in a brief search."""


class _Tried(NamedTuple):
    protected: int
    """How many fixed users are within their target."""
    bits: float
    """Weighted."""
    spared: int
    """Minus its number of streams."""
    columns: tuple[int, ...]


_Searched = tuple[Evaluation, PhyAbstraction, LinkEstimate]


class GroupSearch:
    """On one allocation. The ``unsounded`` users are left out."""

    def __init__(self, table: LinkTable, demand: Demand, unsounded: tuple[int, ...]) -> None:
        self._table, self._demand, self._unsounded = table, demand, unsounded
        self._candidates, self._question = candidates, question = table.candidates, table.question
        self._precoding = candidates.precoding
        self._resent = with_needs(question, candidates.error_map)
        self._mcs = {each.user: each.mcs for each in question.fixed or ()}
        self._best = _Tried(-1, 0.0, 0, ())
        self._near = table.allocated.channel.doubt is not None and not self._mcs
        """Whether few groups are compared, and near a guess of their MCSs, as each mix is dear."""
        self._searched: dict[tuple[Member, ...], _Searched] = {}
        """The groups that have been compared with no guess."""
        self._unserved: dict[str, Any] | None = None
        """The provenance of an answer in which nobody sends."""

    def run(self, thorough: bool) -> GroupChoice:
        """With fixed users, it must be ``thorough``."""
        candidates = self._candidates
        moves = self._demand.moves(self._table, self._unsounded)
        self._sizes = moves.sizes
        if not len(moves.columns) and not moves.fixed:
            return self._nobody()
        self._screen = self._demand.screen(self._table, self._resent)
        pool = Pool(self._screen, moves)
        if len(moves.fixed) in self._sizes:
            [alone] = self._rate([Entry(tuple(moves.fixed), {})])
            self._screen.protect(list(compress(self._mcs, alone.links[:, METRIC] >= SERVED)))
        pool.grow(_BEAM_COLUMNS[thorough])
        if not thorough and (choice := self._briefly(pool)):
            return choice
        is_quick = self._near and not moves.precoders
        at_once = _AT_ONCE_NEAR if is_quick else AT_ONCE
        leaks = moves.precoders and self._question.estimator
        slack = _SLACK_OF_LEAKS if leaks else _SLACK[candidates.linear]
        for done in range(ROUNDS):
            if self._best.columns:
                pool.move_from(self._best.columns)
            pool.settle()
            floor = self._best.bits * (1 - slack)
            # Many precoders of one group would crowd out other groups, whose estimates err apart.
            if not (entries := pool.take(at_once, floor, unlike=done % 2 == 0)):
                break
            before = self._best
            self._rate(entries)
            if is_quick and done and self._best is before:
                break
        found = self._answer(Entry(self._best.columns or tuple(moves.fixed), {}))
        return found[1] if found else self._nobody()

    def _briefly(self, pool: Pool) -> GroupChoice | None:
        """The best by the estimates, unless it falls short of what another promises."""
        best, choice = 0.0, None
        pool.settle()
        for _ in range(BRIEF_TRIES):
            entries = pool.take(1, best * (1 + _BRIEF_LEAD[self._candidates.linear]), True)
            try:
                found = entries and self._answer(*entries)
            except ModelNotFoundError:  # There may be a model for another group.
                break
            if not found:
                break
            best, choice = found if found[0] > best else (best, choice)
        return choice

    def _phy(self, question: McsQuestion, members: list[Member]) -> PhyAbstraction:
        users, candidates = [member.user for member in members], self._candidates
        fixed = {place: self._mcs[user] for place, user in enumerate(users) if user in self._mcs}
        resent = self._resent
        if resent and question.dmrs != self._question.dmrs:
            own = self._question.with_cdm_groups(question.dmrs.cdm_groups)
            resent = with_needs(own, candidates.error_map)
        resent = {place: resent[user] for place, user in enumerate(users) if user in resent}
        weights, buffers = (
            [own[u] for u in users] for own in (self._demand.weights, self._demand.buffers)
        )
        return PhyAbstraction(question, candidates.error_map, weights, fixed, resent, buffers)

    def _rate(self, entries: list[Entry]) -> list[LinkEstimate]:
        """Choose the MCSs of those of these groups that a model covers, and take in the results."""
        alike = defaultdict(list)
        for entry in entries:
            members = self._precoding.members(entry.columns)
            alike[self._table.cdm_groups(members)].append((entry, members))
        return [rated for count, own in alike.items() for rated in self._rate_alike(count, own)]

    def _rate_alike(
        self, cdm_groups: int, listed: list[tuple[Entry, list[Member]]]
    ) -> list[LinkEstimate]:
        places = {m: i for i, m in enumerate(dict.fromkeys(m for _, own in listed for m in own))}
        question, evaluation = self._table.to_compare(list(places), cdm_groups)
        phy = self._phy(question, list(places))
        groups = {tuple(map(places.__getitem__, each[1])): each for each in listed}
        covered = [who for who in groups if has_a_mix(evaluation, phy, who)]
        if not covered and self._unserved is None:
            covered = list(groups)[:1]  # Which fails, and says what there is.
        guessed = covered if self._near and not self._candidates.linear else []
        guesses = {who: self._guess(*groups[who], phy.options(who)) for who in guessed}
        found = search_mcss(evaluation, phy, covered, guesses, self._best.bits)
        lessons = list[tuple[int, Estimate, float]]()
        for who, rated in zip(covered, found, strict=True):
            self._compare(groups[who][1], rated)
            if not guesses and evaluation.is_regular:
                self._searched[tuple(groups[who][1])] = evaluation, phy, rated
            lessons += self._lessons(*groups[who], rated, phy)
        self._screen.learn(lessons)
        self._unserved = self._unserved or evaluation.provenance()
        return found

    def _guess(self, entry: Entry, members: list[Member], options: Options) -> Mix:
        suited = [
            self._screen.modulation(each.user, len(each.columns), entry.estimates[each.columns[0]])
            for each in members
        ]
        return tuple([min(max(b, own[0]), own[-1]) for b, own in zip(suited, options, strict=True)])

    def _compare(self, members: list[Member], rated: LinkEstimate) -> None:
        """A user that no MCS serves is left out, which can only help the others."""
        sending, protected = list[int](), 0
        for member, link in zip(members, rated.links.tolist(), strict=True):
            sending += member.columns if link[MCS] >= 0 else ()
            protected += member.user in self._mcs and link[METRIC] >= SERVED
        if len(sending) in self._sizes:
            tried = _Tried(protected, rated.metric % SERVED, -len(sending), tuple(sorted(sending)))
            self._best = max(self._best, tried)

    def _lessons(
        self, entry: Entry, members: list[Member], rated: LinkEstimate, phy: PhyAbstraction
    ) -> Iterator[tuple[int, Estimate, float]]:
        links = zip(members, rated.group[0], rated.links.tolist(), strict=True)
        for member, place, link in links if entry.estimates else ():
            estimate = entry.estimates[member.columns[0]]
            # The SINR of a user with rate to spare is too low.
            if link[SINR_DB] > estimate.sinr_db or not phy.has_rate_to_spare(place, link):
                yield member.user, estimate, link[SINR_DB]

    def _answer(self, entry: Entry) -> tuple[float, GroupChoice] | None:
        """With its weighted bits. None if nobody of the group can send."""
        members = self._precoding.members(entry.columns)
        while members:
            evaluation, phy, rated = self._as_granted(members)
            sending = [m for m, link in zip(members, rated.links, strict=True) if link[MCS] >= 0]
            if sending == members:
                self._screen.learn([*self._lessons(entry, members, rated, phy)])
                provenance = phy.with_warnings(evaluation.provenance([rated.group]), [rated])
                choice = self._choice(members, phy.result(rated, provenance), provenance)
                return rated.metric % SERVED, choice
            covered = sum(len(member.columns) for member in sending) in self._sizes
            members = sending if covered or self._mcs else []
        return None

    def _as_granted(self, members: list[Member]) -> _Searched:
        found, table = self._searched.get(tuple(members)), self._table
        if found and table.bands_if_alike(members) == table.allocated.bands:
            return found
        question, evaluation = table.to_grant(members)
        phy = self._phy(question, members)
        [rated] = search_mcss(evaluation, phy, [tuple(range(len(members)))])
        return evaluation, phy, rated

    def _nobody(self) -> GroupChoice:
        provenance = self._unserved or {"model": self._candidates.models[self._sizes[0]]}
        return self._choice([], no_links(provenance), provenance)

    def _choice(
        self, members: list[Member], links: LinkPrediction, provenance: dict[str, Any]
    ) -> GroupChoice:
        kinds = [each.partition(":")[0] for each in provenance.get("warnings", ())]
        if "weak_sounding" not in kinds:
            provenance = with_weak_soundings(provenance, self._table.allocated.channel)
        if self._unsounded:
            warning = (
                f"unsounded: the users {list(self._unsounded)} are zero on part of the allocation, "
                "so they are not chosen for it"
            )
            provenance = provenance | {"warnings": (*provenance.get("warnings", ()), warning)}
        question = self._question.with_cdm_groups(self._table.cdm_groups(members))
        return grant_of(self._candidates, self._demand, question, members, links, provenance)
