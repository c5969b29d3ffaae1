"""Chooses who of many candidates sends, and on which ports.

1. A beam search and exchanges of single columns fill a :mod:`pool <bmdr.grants.group_pool>` of
   groups, by :mod:`estimates <bmdr.grants.screening>` of their scheduling metric.
2. The most promising have their MCSs chosen, as ``select_mcs`` would. That corrects the estimates,
   and the neighbours of the best join the pool. This repeats while others could still win.
3. The winner's MCSs are chosen on its own channel.
"""

from itertools import accumulate, compress, groupby
from typing import Any, NamedTuple

import numpy as np

from bmdr.error_rates.abstraction import LinkEstimate, PhyAbstraction, with_needs
from bmdr.error_rates.harq import after_combining
from bmdr.grants.group_pool import Entry, Pool
from bmdr.grants.mcs_search import has_a_mix, search_mcss
from bmdr.grants.screening import Screen
from bmdr.kernels.error_rates.links import MCS, METRIC, SERVED, SINR_DB
from bmdr.rates.evaluation import Evaluation
from bmdr.rates.families.table import is_linear_choice
from bmdr.rates.planning import Planner, Receiver
from bmdr.rates.provenance import with_weak_soundings
from bmdr.realisations.allocated_channel import allocated_channel
from bmdr.realisations.distortion import Impairments, impairments_of
from bmdr.request.channel import MAX_STREAMS, Channel, Member
from bmdr.request.questions import GroupChoiceQuestion, McsQuestion
from bmdr.results import GroupChoice, LinkPrediction, no_links

MOST_RES = 288
"""Of a known channel, groups are compared on no more; the winner is then rated on all."""
_PRBS_OF_A_BAND = 64
AT_ONCE = 6
_ROUNDS = 4
_SLACK = {True: 0.03, False: 0.08}
"""How far below the best a group's estimate may be and still be rated, by whether the detector is
linear."""
_MOST_MOVES = 4
_LEAST_WEIGHT = 1e-6
"""Of the greatest. A user's bits must not vanish in the rounding of a sum."""


class _Tried(NamedTuple):
    protected: int
    """How many fixed users are within their target."""
    bits: float
    """Weighted."""
    columns: tuple[int, ...]


def compared_bands(question: GroupChoiceQuestion, bands: int) -> int:
    """On how many of the allocation's ``bands`` groups are compared.

    With drawn realisations each band adds to the time, and a few cost 0 to 3% of the throughput.
    But only all of them show whether a fixed user is protected.
    """
    if question.fixed or not question.is_uncertain:
        return bands
    return min(bands, question.allocation.prbs // _PRBS_OF_A_BAND or 1)


class GroupSearch:
    """``channel`` is the question's, with the values to choose on. ``phy`` is its too."""

    def __init__(
        self,
        planner: Planner,
        question: GroupChoiceQuestion,
        phy: PhyAbstraction,
        channel: Channel,
        impairments: Impairments | None,
    ) -> None:
        self._planner, self._question, self._error_map = planner, question, phy.error_map
        self._resent = resent = with_needs(question, phy.error_map)
        self._sounded, fixed = channel, question.fixed or []
        self._starts = [0, *accumulate(channel.streams)]
        self._mcs = {each.user: each.mcs for each in fixed}
        self._fixed = [self._starts[each.user] + port for each in fixed for port in each.ports]
        self._given = np.array(question.weights or [1.0] * question.users)
        self._weights = np.maximum(self._given / (self._given.max() or 1), _LEAST_WEIGHT)
        self._allocated = allocated_channel(
            question, channel, compared_bands(question, phy.bands), impairments
        ).spaced(MOST_RES)
        self._impairments = impairments
        self._dmrs = Receiver(planner, question.model, channel, self._impairments).dmrs
        self._linear = is_linear_choice(question.model)
        error = impairments.noise if impairments else channel.dmrs_error
        self._screen = Screen(
            question, self._allocated, phy.error_map, self._weights, self._linear, error, resent
        )
        self._owners: list[int] = self._screen.owners.tolist()
        self._tried: set[tuple[int, ...]] = set()
        self._best = _Tried(-1, 0.0, ())
        self._unserved: dict[str, Any] | None = None
        """The provenance of an answer in which nobody sends."""

    def run(self) -> GroupChoice:
        eligible = [u not in self._mcs and self._given[u] > 0 for u in range(len(self._given))]
        free = [column for column, user in enumerate(self._owners) if eligible[user]]
        if (undetected := self._allocated.channel.undetected) is not None:
            free = [column for column in free if not undetected[column]]
        self._sizes = self._covered_sizes(len(self._fixed) + len(free) or MAX_STREAMS)
        if not free and not self._fixed:
            return self._nobody()
        pool = Pool(self._screen, self._fixed, free, self._sizes)
        if len(self._fixed) in self._sizes:
            [alone] = self._rate([Entry(0.0, tuple(self._fixed), {})])
            pool.protected = list(compress(self._mcs, alone.links[:, METRIC] >= SERVED))
        pool.grow()
        for _ in range(_ROUNDS):
            if not (entries := self._promising(pool)):
                break
            self._rate(entries)
            if self._best.columns:
                pool.move_from(self._best.columns)
        return self._answer(self._best.columns or tuple(self._fixed))

    def _covered_sizes(self, available: int) -> list[int]:
        question, dmrs = self._question, self._dmrs
        least = max(len(self._fixed), 1)
        most = min(question.max_streams or MAX_STREAMS, question.channel.h.shape[1], available)
        sizes = [n for n in self._planner.sizes(question.model, dmrs) if least <= n <= most]
        if not sizes:
            raise self._planner.catalog.refusal(question.model, (2,) * least, dmrs)
        return sizes

    def _promising(self, pool: Pool) -> list[Entry]:
        entries = pool.best(len(self._tried) + AT_ONCE)
        for _ in range(_MOST_MOVES):
            if not pool.move_from(entries[0].columns):
                break
            entries = pool.best(len(self._tried) + AT_ONCE)
        floor = self._best.bits * (1 - _SLACK[self._linear])
        return [e for e in entries if e.columns not in self._tried and e.metric >= floor][:AT_ONCE]

    def _members(self, columns: tuple[int, ...]) -> list[Member]:
        return [
            (user, tuple([column - self._starts[user] for column in own]))
            for user, own in groupby(columns, self._owners.__getitem__)
        ]

    def _phy(self, question: McsQuestion, members: list[Member]) -> PhyAbstraction:
        users = [user for user, _ in members]
        fixed = {place: self._mcs[user] for place, user in enumerate(users) if user in self._mcs}
        resent = {place: self._resent[u] for place, u in enumerate(users) if u in self._resent}
        weights = self._weights[users].tolist()
        return PhyAbstraction(question, self._error_map, weights, fixed, resent)

    def _rate(self, entries: list[Entry]) -> list[LinkEstimate]:
        """Choose the MCSs of those of these groups that a model covers, and take in the results."""
        listed = [self._members(entry.columns) for entry in entries]
        places = {m: i for i, m in enumerate(dict.fromkeys(m for own in listed for m in own))}
        question = self._question.among(list(places), self._allocated.channel)
        receiver = Receiver(self._planner, question.model, question.channel, self._impairments)
        evaluation = Evaluation(receiver, self._allocated._replace(channel=question.channel))
        phy = self._phy(question, list(places))
        groups = {tuple(map(places.__getitem__, own)): i for i, own in enumerate(listed)}
        covered = [who for who in groups if has_a_mix(evaluation, phy, who)]
        if not covered and self._unserved is None:
            covered = list(groups)[:1]  # Which fails, and says what there is.
        self._tried.update(entry.columns for entry in entries)
        found = search_mcss(evaluation, phy, covered)
        for who, rated in zip(covered, found, strict=True):
            self._compare(listed[groups[who]], rated)
            self._learn(entries[groups[who]], listed[groups[who]], rated, phy)
        self._unserved = self._unserved or evaluation.provenance()
        return found

    def _compare(self, members: list[Member], rated: LinkEstimate) -> None:
        """A user that no MCS serves is left out, which can only help the others."""
        sending, protected = list[int](), 0
        for (user, ports), link in zip(members, rated.links.tolist(), strict=True):
            sending += [self._starts[user] + port for port in ports if link[MCS] >= 0]
            protected += user in self._mcs and link[METRIC] >= SERVED
        if len(sending) in self._sizes:
            self._best = max(self._best, _Tried(protected, rated.metric % SERVED, tuple(sending)))

    def _learn(
        self, entry: Entry, members: list[Member], rated: LinkEstimate, phy: PhyAbstraction
    ) -> None:
        links = zip(members, rated.group[0], rated.links.tolist(), strict=True)
        for (user, ports), place, link in links if entry.sinr_db else ():
            estimate = entry.sinr_db[self._starts[user] + ports[0]]
            # The SINR of a user with rate to spare is too low.
            if link[SINR_DB] > estimate or not phy.is_highest(place, link[MCS]):
                self._screen.learn(user, link[SINR_DB] - estimate)

    def _answer(self, columns: tuple[int, ...]) -> GroupChoice:
        members = self._members(columns)
        while members:
            question = self._question.among(members, self._sounded)
            phy, channel = self._phy(question, members), question.channel
            impairments = impairments_of(question)
            receiver = Receiver(self._planner, question.model, channel, impairments)
            allocated = allocated_channel(question, channel, phy.bands, impairments)
            evaluation = Evaluation(receiver, allocated)
            [rated] = search_mcss(evaluation, phy, [tuple(range(len(members)))])
            sending = [m for m, link in zip(members, rated.links, strict=True) if link[MCS] >= 0]
            if sending == members:
                provenance = phy.with_warnings(evaluation.provenance([rated.group]), [rated])
                return self._choice(members, phy.result(rated, provenance), provenance)
            covered = sum(len(ports) for _, ports in sending) in self._sizes
            members = sending if covered or self._mcs else []
        return self._nobody()

    def _nobody(self) -> GroupChoice:
        asked = (self._question.model, self._dmrs)
        provenance = self._unserved or {"model": self._planner.sizes(*asked)[self._sizes[0]]}
        return self._choice([], no_links(provenance), provenance)

    def _choice(
        self, members: list[Member], links: LinkPrediction, provenance: dict[str, Any]
    ) -> GroupChoice:
        if not any(each.startswith("weak_sounding") for each in provenance.get("warnings", ())):
            provenance = with_weak_soundings(provenance, self._allocated.channel)
        users, question = [user for user, _ in members], self._question
        if self._resent and users:
            mcs = [self._mcs.get(user, own) for user, own in zip(users, links.mcs, strict=True)]
            rv = question.rv and [question.rv[user] for user in users]
            earlier = question.earlier and [question.earlier[user] for user in users]
            links = after_combining(links, self._error_map, mcs, rv, earlier)
        return GroupChoice(
            users=users,
            ports=[list(ports) for _, ports in members],
            links=links,
            weighted_throughput=float(self._given[users] @ links.throughput),
            **provenance,
        )
