"""What the scheduler wants of the candidates, and what its searches have learned of them."""

import math

from bmdr.error_rates.block_sizes import Resent
from bmdr.grants.candidates import Candidates
from bmdr.grants.group_pool import Moves
from bmdr.grants.link_table import LinkTable
from bmdr.grants.screening import Corrections, Screen
from bmdr.nr.dmrs_ports import most_ports
from bmdr.request.channel import MAX_STREAMS

_LEAST_WEIGHT = 1e-6
"""Of the greatest. A user's bits must not vanish in the rounding of a sum."""


class Demand:
    def __init__(self, candidates: Candidates) -> None:
        self._candidates, question = candidates, candidates.question
        self.given_weights = given = question.weights or [1.0] * question.users
        greatest, fixed = max(given) or 1, {each.user for each in question.fixed or ()}
        self.weights = [max(weight / greatest, _LEAST_WEIGHT) for weight in given]
        buffers = enumerate(question.buffer_bits or [math.inf] * question.users)
        self.buffers = [math.inf if user in fixed else bits for user, bits in buffers]
        owners = list(enumerate(candidates.precoding.owners))
        self._fixed = [column for column, user in owners if user in fixed]
        self._free = [c for c, u in owners if u not in fixed and min(given[u], self.buffers[u]) > 0]
        self._corrections, self._moves = Corrections(question.users), dict[object, Moves]()

    def screen(self, table: LinkTable, resent: dict[int, Resent]) -> Screen:
        own = self._candidates
        receiver = own.linear, own.receiver.error
        shared = own.error_map, self.weights, own.highest_rank, receiver, self._corrections
        return Screen(table.question, table.allocated, *shared, resent)

    def moves(self, table: LinkTable, unsounded: tuple[int, ...]) -> Moves:
        doubt, precoding = table.allocated.channel.doubt, self._candidates.precoding
        free = [c for c in self._free if not (doubt and doubt.undetected[c])]
        free = [c for c in free if precoding.owners[c] not in unsounded]
        if (key := tuple(free)) not in self._moves:
            sizes = self._covered_sizes(len(self._fixed) + len(free) or MAX_STREAMS)
            self._moves[key] = Moves(table.question, precoding, self._fixed, free, sizes)
        return self._moves[key]

    def _covered_sizes(self, available: int) -> list[int]:
        own, least = self._candidates, max(len(self._fixed), 1)
        question = own.question
        most = min(question.max_streams or MAX_STREAMS, own.sounded.h.shape[1], available)
        most = min(most, most_ports(question.dmrs_layouts))
        most = min(most, (question.max_users or MAX_STREAMS) * own.highest_rank)
        if not (sizes := [size for size in own.models if least <= size <= most]):
            raise own.planner.catalog.refusal(question.model, (2,) * least, own.receiver.dmrs)
        return sizes
