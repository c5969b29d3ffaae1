"""The groups of columns that have been screened, and the moves that lead to more."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.grants.precoding import Precoding
from bmdr.grants.screening import Estimate, Screen
from bmdr.kernels.grants.pool import ANY, RATED, SIZE, UNLIKE, UNRATED, Groups, Rules, enter
from bmdr.nr.dmrs_ports import Layouts, assign_first, most_ports
from bmdr.request.channel import MAX_CANDIDATE_STREAMS, MAX_STREAMS
from bmdr.request.questions import GroupChoiceQuestion

_SMALL = 4
_MOST_SWAPPED = _MOST_MOVES = 4
_PAST_THE_PEAK = 0.9
_GROUPS_OF_A_COLUMN = 256
_NAMES = np.random.default_rng(0).integers(2**58, size=MAX_CANDIDATE_STREAMS)
_NOTHING = np.full((1, 1), -1, np.int16)


class Entry(NamedTuple):
    columns: tuple[int, ...]
    """Rising."""
    estimates: dict[int, Estimate]
    """For the user of each column."""


class Moves:
    """Every group starts with the ``fixed`` columns, and goes on with ``free`` ones.

    ``sizes`` are the numbers of streams that may be chosen, rising.
    """

    def __init__(
        self,
        question: GroupChoiceQuestion,
        precoding: Precoding,
        fixed: list[int],
        free: list[int],
        sizes: list[int],
    ) -> None:
        self.fixed, self.sizes, self.owners, usable = fixed, sizes, precoding.owners, set(free)
        self.columns = np.array(free, np.int16)[:, None]
        options = [[own for own in each if usable.issuperset(own)] for each in precoding.options]
        self.precoders = {user: padded(own) for user, own in enumerate(options) if len(own) > 1}
        self.several_layers = padded([own for each in options for own in each if len(own) > 1])
        covered, ports = (
            np.zeros(sizes[-1] + 1, np.bool_),
            cdm_groups_by_ranks(question.dmrs_layouts),
        )
        covered[sizes] = True
        most = question.max_users or MAX_STREAMS
        self.is_for_one = most == 1
        """Then the first step enters every group that there is."""
        self.rules = Rules(precoding.traits, precoding.sets, ports, covered, most)


class Pool:
    def __init__(self, screen: Screen, moves: Moves) -> None:
        self._screen, self._moves, self._count = screen, moves, 0
        capacity = most_groups(len(moves.owners))
        shape = capacity, moves.sizes[-1]
        kinds = np.int16, np.int8, np.float32, np.float32, np.float32
        self._groups = Groups(
            np.empty((capacity, RATED + 1), np.int64), *[np.empty(shape, k) for k in kinds]
        )
        self._keys = np.zeros(2 * capacity, np.int64)
        self._moved: set[tuple[int, ...]] = set()

    def grow(self, beam_columns: int) -> None:
        """A beam search: add each free column to each of the best groups, one size at a time.

        The beam has fewer large groups, in which one column matters less. The fixed users alone
        count as rated.
        """
        moves, beam, highest = self._moves, padded([self._moves.fixed]), 0.0
        if moves.fixed:
            self._enter((beam, _NOTHING))
            self._groups.traits[0, RATED] = 1
        self._enter((beam, moves.several_layers), (beam, moves.columns))
        if moves.is_for_one:
            return
        for size in range(len(moves.fixed) + 1, moves.sizes[-1]):
            wanted = beam_columns // max(size, _SMALL) or 1
            rows, metrics = self._screen.best(self._groups, self._count, size, wanted)
            if not rows or (metrics[0] < _PAST_THE_PEAK * highest and size > moves.sizes[0]):
                return
            beam, highest = self._groups.columns.take(rows, 0), max(highest, metrics[0])
            self._enter((beam, moves.columns))

    def move_from(self, columns: tuple[int, ...]) -> bool:
        """Enter the groups with a column more, less or exchanged, or another precoder for one user.
        False if they are there already."""
        if self._moves.is_for_one or columns in self._moved:
            return False
        self._moved.add(columns)
        moves, owners = self._moves, self._moves.owners
        own = [column for column in columns if column not in moves.fixed]
        fewer = [[*moves.fixed, *own[:i], *own[i + 1 :]] for i in range(len(own))]
        if len(own) > _MOST_SWAPPED:
            self._enter((padded(fewer), _NOTHING))
            rows, _ = self._screen.best(self._groups, self._count, len(columns) - 1, _MOST_SWAPPED)
            fewer = self._groups.columns[rows, : len(columns) - 1].tolist()
        bases = padded([[*moves.fixed, *own], *fewer])
        steps = [(bases, _NOTHING), (bases, moves.columns)]
        for user in dict.fromkeys(owners[column] for column in own):
            if user in moves.precoders:
                others = padded([[*moves.fixed, *[c for c in own if owners[c] != user]]])
                steps += [(others, moves.precoders[user]), (others, moves.several_layers)]
        self._enter(*steps)
        return True

    def settle(self) -> None:
        """Move from the best, until that finds none that is better."""
        for _ in range(0 if self._moves.is_for_one else _MOST_MOVES):
            rows, _ = self._screen.best(self._groups, self._count, ANY, 1)
            if not rows or not self.move_from(self._entry(rows[0]).columns):
                return

    def take(self, count: int, floor: float, unlike: bool) -> list[Entry]:
        """To be rated: the best of those that were not taken before, whose estimates reach the
        ``floor``. ``unlike`` ones differ in more than their precoders."""
        best = self._screen.best(self._groups, self._count, UNLIKE if unlike else UNRATED, count)
        rows = [row for row, metric in zip(*best, strict=True) if metric >= floor]
        for row in rows:
            self._groups.traits[row, RATED] = 1
        return list(map(self._entry, rows))

    def _entry(self, row: int) -> Entry:
        own = self._groups.columns[row, : self._groups.traits[row, SIZE]].tolist()
        found = self._groups.sinr_db[row].tolist(), self._groups.crowding_db[row].tolist()
        return Entry(tuple(sorted(own)), dict(zip(own, map(Estimate, *found), strict=False)))

    def _enter(self, *steps: tuple[NDArray[np.int16], NDArray[np.int16]]) -> None:
        first, state = self._count, (self._moves.rules, _NAMES, self._keys, self._groups)
        for bases, additions in steps:
            if len(additions):
                self._count = enter(*state, self._count, bases, additions)
        self._screen.measure(self._groups, first, self._count)


def most_groups(columns: int) -> int:
    """In a pool."""
    return 1 << (_GROUPS_OF_A_COLUMN * columns - 1).bit_length()


def padded(rows: list[list[int]]) -> NDArray[np.int16]:
    width = max(map(len, rows), default=0)
    return np.array([row + [-1] * (width - len(row)) for row in rows], np.int16).reshape(
        len(rows), width
    )


@lru_cache(32)
def cdm_groups_by_ranks(layouts: Layouts) -> NDArray[np.int8]:
    """By how many users have each of the ranks 1 to 4; 0 if they do not fit."""
    found = np.zeros([1 + MAX_STREAMS // rank for rank in (1, 2, 3, 4)], np.int8)
    for counts in product(*map(range, found.shape)):
        ranks = [rank for rank, count in enumerate(counts, 1) for _ in range(count)]
        if sum(ranks) <= most_ports(layouts) and (own := assign_first(layouts, tuple(ranks))):
            found[counts] = own.cdm_groups
    return found
