"""The candidates' layers and their channel states, which every allocation shares."""

from copy import copy

from bmdr.channel_state.allocated_channel import sounded_band
from bmdr.channel_state.distortion import Impairments, impairments_of
from bmdr.error_rates.error_map import ErrorMap
from bmdr.grants.shortlist import precoding_of
from bmdr.rates.families.table import is_linear_choice
from bmdr.rates.planning import Planner, Receiver
from bmdr.request.channel import Channel
from bmdr.request.questions import GroupChoiceQuestion


class Candidates:
    """For ``questions`` that differ only in their allocations, all of which are within ``whole``'s.

    ``channel`` is theirs, with the values to choose on.
    """

    def __init__(
        self,
        planner: Planner,
        error_map: ErrorMap,
        whole: GroupChoiceQuestion,
        questions: list[GroupChoiceQuestion],
        channel: Channel,
    ) -> None:
        self.planner, self.error_map, self.question = planner, error_map, whole
        self.precoding = precoding_of(questions, channel)
        self.sounded = self.precoding.applied(channel)
        """With a column for each layer that they may send."""
        self.band = sounded_band(whole, self.sounded)
        self.highest_rank = max(len(each.places[-1]) for each in set(self.precoding.phones))
        self._impairments: dict[int, Impairments | None] = {}
        impairments = self.impairments(whole.dmrs.cdm_groups)
        states, self.distortion = self.band.states, None
        """What a sounding shows of it, over all the allocations."""
        if impairments and states:
            self.distortion = impairments.of_sounding(states, self.band.res_of(whole))
        self.receiver = Receiver(planner, whole.model, self.sounded, impairments)
        self.models = planner.sizes(whole.model, self.receiver.dmrs)
        self.linear = is_linear_choice(whole.model)

    def precoded(self, question: GroupChoiceQuestion) -> GroupChoiceQuestion:
        """With the layers as its columns."""
        question = copy(question)
        question.channel = self.sounded
        return question

    def impairments(self, cdm_groups: int) -> Impairments | None:
        if cdm_groups not in self._impairments:
            question = self.precoded(self.question.with_cdm_groups(cdm_groups))
            self._impairments[cdm_groups] = impairments_of(question)
        return self._impairments[cdm_groups]
