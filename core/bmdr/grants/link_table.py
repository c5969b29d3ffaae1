"""What groups of the candidates would achieve on one allocation, whatever their weights.

There are far too many groups to list, so a search asks for the rows that it needs.
"""

from copy import copy
from typing import NamedTuple

from bmdr.channel_state.allocated_channel import SoundedBand
from bmdr.channel_state.distortion import impairments_of
from bmdr.error_rates.block_sizes import block_size_tables
from bmdr.grants.candidates import Candidates
from bmdr.rates.evaluation import Evaluation
from bmdr.rates.planning import Receiver
from bmdr.request.channel import Member
from bmdr.request.questions import GroupChoiceQuestion, McsQuestion

MOST_RES = 288
"""Of a known channel, groups are compared on no more; the winner is then rated on all."""


class Rows(NamedTuple):
    """Those of the groups of some members, who are the users of ``question``."""

    question: McsQuestion
    on: Evaluation


class LinkTable:
    def __init__(self, candidates: Candidates, question: GroupChoiceQuestion) -> None:
        self.candidates, self.question = candidates, question
        band, distortion = candidates.band, candidates.distortion
        impairments = None if band.states else impairments_of(candidates.precoded(question))
        found = band.on(question, self._bands(question), impairments, distortion).spaced(MOST_RES)
        self.allocated = found._replace(channel=question.within_headroom(found.channel))
        """With a column for each layer of each candidate."""

    def cdm_groups(self, members: list[Member]) -> int:
        return self.question.cdm_groups(tuple([len(member.columns) for member in members]))

    def to_compare(self, members: list[Member], cdm_groups: int, bands: int = 0) -> Rows:
        """For any groups of these members that need so many CDM groups."""
        question = self.question.among(members, self.allocated.channel).with_cdm_groups(cdm_groups)
        planner, impairments = self.candidates.planner, self.candidates.impairments(cdm_groups)
        receiver = Receiver(planner, question.model, question.channel, impairments)
        bands = bands or self.allocated.bands
        allocated = self.allocated._replace(channel=question.channel, bands=bands)
        return Rows(question, Evaluation(receiver, allocated))

    def to_grant(self, members: list[Member]) -> Rows:
        """For the one group of all these members, exactly as ``select_mcs`` rates it."""
        (channel, mask, states), cdm_groups = self.candidates.band, self.cdm_groups(members)
        if bands := self.bands_if_alike(members):
            return self.to_compare(members, cdm_groups, bands)
        question = self.question.among(members, self.question.within_headroom(channel))
        question = question.with_cdm_groups(cdm_groups)
        impairments, columns = impairments_of(question), [c for m in members for c in m.columns]
        states = states.among(columns) if states and question.is_uncertain else None
        band = SoundedBand(question.channel, mask, states)
        allocated = band.on(question, self._bands(question, members), impairments)
        receiver = Receiver(self.candidates.planner, question.model, question.channel, impairments)
        return Rows(question, Evaluation(receiver, allocated))

    def bands_if_alike(self, members: list[Member]) -> int:
        """Those of their grant, if it is rated on the channel that they are compared on; or 0."""
        own = copy(self.question.with_cdm_groups(self.cdm_groups(members)))
        own.ues = [own.ues[member.user] for member in members]
        is_alike = self.candidates.band.states and own.is_uncertain and not own.is_impaired
        return self._bands(own, members) if is_alike else 0

    def _bands(self, question: McsQuestion, members: list[Member] | None = None) -> int:
        layers = [len(each.columns) for each in members] if members else question.channel.streams
        kinds = sorted(set(zip(question.allocation_of, layers, strict=True)))
        return block_size_tables(self.candidates.error_map, tuple(kinds))[1]
