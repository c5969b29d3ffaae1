"""What the searches on all the allocations of one sounding share."""

import math
from copy import copy

from bmdr.error_rates.block_sizes import Resent
from bmdr.error_rates.error_map import ErrorMap
from bmdr.grants.group_pool import Moves
from bmdr.grants.screening import Corrections, Screen
from bmdr.grants.shortlist import precoding_of
from bmdr.nr.dmrs_ports import most_ports
from bmdr.rates.families.table import is_linear_choice
from bmdr.rates.planning import Planner, Receiver
from bmdr.realisations.allocated_channel import AllocatedChannel
from bmdr.realisations.distortion import Impairments, impairments_of
from bmdr.request.channel import MAX_STREAMS, Channel
from bmdr.request.questions import GroupChoiceQuestion

_LEAST_WEIGHT = 1e-6
"""Of the greatest. A user's bits must not vanish in the rounding of a sum."""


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
        self.planner, self.error_map, self._asked = planner, error_map, whole
        self.precoding = precoding_of(questions, channel)
        self.sounded = self.precoding.applied(channel)
        """With a column for each layer that they may send."""
        self._highest_rank = max(len(each.places[-1]) for each in set(self.precoding.phones))
        self._impairments: dict[int, Impairments | None] = {}
        impairments = self.impairments(whole.dmrs.cdm_groups)
        self._receiver = Receiver(planner, whole.model, self.sounded, impairments)
        self.models = planner.sizes(whole.model, self._receiver.dmrs)
        self.linear, self._corrections = is_linear_choice(whole.model), Corrections(whole.users)

        self.given_weights = given = whole.weights or [1.0] * whole.users
        greatest, fixed = max(given) or 1, {each.user for each in whole.fixed or ()}
        self.weights = [max(weight / greatest, _LEAST_WEIGHT) for weight in given]
        buffers = enumerate(whole.buffer_bits or [math.inf] * whole.users)
        self.buffers = [math.inf if user in fixed else bits for user, bits in buffers]
        owners = self.precoding.owners
        self._fixed = [column for column, user in enumerate(owners) if user in fixed]
        wanted = [u not in fixed and min(given[u], self.buffers[u]) > 0 for u in range(whole.users)]
        self._free = [column for column, user in enumerate(owners) if wanted[user]]
        self._moves: dict[tuple[int, ...], Moves] = {}

    def precoded(self, question: GroupChoiceQuestion) -> GroupChoiceQuestion:
        """With the layers as its columns."""
        question = copy(question)
        question.channel = self.sounded
        return question

    def impairments(self, cdm_groups: int) -> Impairments | None:
        if cdm_groups not in self._impairments:
            question = self.precoded(self._asked.with_cdm_groups(cdm_groups))
            self._impairments[cdm_groups] = impairments_of(question)
        return self._impairments[cdm_groups]

    def screen(
        self, question: GroupChoiceQuestion, allocated: AllocatedChannel, resent: dict[int, Resent]
    ) -> Screen:
        receiver = self.linear, self._receiver.error
        shared = self.error_map, self.weights, self._highest_rank, receiver, self._corrections
        return Screen(question, allocated, *shared, resent)

    def moves(self, allocated: AllocatedChannel, unsounded: tuple[int, ...]) -> Moves:
        undetected, owners = allocated.channel.undetected, self.precoding.owners
        free = [c for c in self._free if undetected is None or not undetected[c]]
        free = [c for c in free if owners[c] not in unsounded]
        if (key := tuple(free)) not in self._moves:
            sizes = self._covered_sizes(len(self._fixed) + len(free) or MAX_STREAMS)
            self._moves[key] = Moves(self._asked, self.precoding, self._fixed, free, sizes)
        return self._moves[key]

    def _covered_sizes(self, available: int) -> list[int]:
        question, least = self._asked, max(len(self._fixed), 1)
        most = min(question.max_streams or MAX_STREAMS, self.sounded.h.shape[1], available)
        most = min(most, most_ports(question.dmrs_layouts))
        most = min(most, (question.max_users or MAX_STREAMS) * self._highest_rank)
        if not (sizes := [size for size in self.models if least <= size <= most]):
            raise self.planner.catalog.refusal(question.model, (2,) * least, self._receiver.dmrs)
        return sizes
