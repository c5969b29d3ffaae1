"""Rates a group's users under MCSs: the PHY abstraction."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.adaptation.error_map import ErrorMap
from bmdr.adaptation.mcs_tables import HIGHEST_INDEX, TABLES, bits_of
from bmdr.adaptation.menus import menus
from bmdr.inference import awgn
from bmdr.inference.engine import Evaluation
from bmdr.inference.planning import Group
from bmdr.kernels import error_rates
from bmdr.kernels.error_rates import MCS, THROUGHPUT, UNCERTAINTY
from bmdr.request.questions import LinkQuestion, McsQuestion
from bmdr.results import LinkPrediction

_UNCERTAIN = 0.03
"""A doubt in BMDR that is worth about one MCS."""
SERVED = 2.0**24
"""Added to the worth of a user that has an MCS. It is more than any group's throughput, so that
nobody is given up for a larger sum."""


class Rated(NamedTuple):
    """A group under one choice of modulations."""

    group: Group
    bmdr: list[float]
    links: list[list[float]]
    """For each user, the results of the error-rate kernel."""
    worth: list[float]
    merit: float
    """The sum of the users' worth."""
    statistics: NDArray[np.float64]

    @classmethod
    def best_of_each(cls, options: list["Rated"]) -> "Rated":
        """For users that do not affect each other."""
        users = options[0].group[0]
        best = list(enumerate(max(options, key=lambda r: r.worth[i]) for i in range(len(users))))
        worth = [rated.worth[i] for i, rated in best]
        return cls(
            (users, tuple([rated.group[1][i] for i, rated in best])),
            [rated.bmdr[i] for i, rated in best],
            [rated.links[i] for i, rated in best],
            worth,
            sum(worth),
            options[0].statistics[:0],
        )


class Rater:
    """Rates groups of one channel's users on one allocation.

    Args:
        weights: what a bit of each user is worth, at most 1.
        fixed: the MCSs of users that have no choice. They count as served if within their target.
    """

    def __init__(
        self,
        question: LinkQuestion,
        error_map: ErrorMap,
        weights: NDArray[np.float64] | None = None,
        fixed: Mapping[int, int] | None = None,
    ) -> None:
        self._streams, self._allocation = question.channel.streams, question.allocation
        self._tables, users = question.table_of, question.users
        kind_of = list(zip(self._tables, self._streams, strict=True))
        kinds = tuple(sorted(set(kind_of)))
        self._menus, self._bands = menus(error_map, self._allocation, kinds)
        self._menu_of = np.array([kinds.index(kind) for kind in kind_of], np.int64)
        self._offset_db = np.array(question.offset_db)
        self._correction = error_map.correction
        targets, caps = [1.0] * users, None
        if isinstance(question, McsQuestion):
            targets, caps = (
                question.target_blers or [question.target_bler] * users,
                question.max_mcs,
            )
        self._targets = np.array(targets)
        self._indices = list(map(_indices, self._tables, caps or [HIGHEST_INDEX] * users))
        self._weights = np.ones(users) if weights is None else weights
        self._choosing = self._targets.copy()
        for user, mcs in (fixed or {}).items():
            self._indices[user] = {bits_of(self._tables[user], mcs): (mcs, mcs + 1)}
            self._choosing[user] = 1

    def options(self, users: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
        """The bits per symbol that each of these users may have, rising."""
        return tuple([tuple(self._indices[user]) for user in users])

    def is_highest(self, user: int, link: list[float]) -> bool:
        """Whether the user could not have been given a higher MCS."""
        return link[MCS] + 1 == max(self._indices[user].values())[1]

    def best(self, evaluation: Evaluation, groups: list[Group], banded: bool) -> list[Rated]:
        """Each user's best MCS of its modulation in the group.

        Without ``banded``, every code block is taken to meet the mean of the REs.
        """
        found = evaluation.statistics(
            tuple(groups), evaluation.futures or (self._bands if banded else 1)
        )
        return self._rate(evaluation, groups, *found, self._ranges(groups), self._offset_db)

    def shifted(self, on: Evaluation, rated: list[Rated], shifts_db: list[float]) -> list[Rated]:
        """Mixes of one group, chosen again as if each user were so much stronger."""
        groups, offset_db = [each.group for each in rated], self._offset_db.copy()
        offset_db[list(groups[0][0])] += shifts_db
        streams = min([len(each.statistics) for each in rated])
        statistics = np.array([each.statistics[:streams] for each in rated])
        bmdr = np.array([each.bmdr for each in rated])
        return self._rate(on, groups, bmdr, statistics, self._ranges(groups), offset_db)

    def given(self, evaluation: Evaluation, mcs: list[int]) -> Rated:
        """All the channel's users together, with these MCSs."""
        bits = tuple(map(bits_of, self._tables, mcs))
        group = (tuple(range(len(mcs))), bits)
        found = evaluation.statistics((group,), evaluation.futures or self._bands)
        # A reserved index has no code rate, so it is rated as the last of its modulation.
        rated = [min(i, own[b][1] - 1) for i, own, b in zip(mcs, self._indices, bits, strict=True)]
        wanted = [[(i, i + 1) for i in rated]]
        return self._rate(evaluation, [group], *found, wanted, self._offset_db)[0]

    def with_warnings(self, provenance: dict[str, Any], chosen: list[Rated]) -> dict[str, Any]:
        """An evaluation's provenance, with what link adaptation has to add."""
        warnings = list(provenance["warnings"])
        doubts = [link[UNCERTAINTY] for rated in chosen for link in rated.links]
        if max(doubts) > _UNCERTAIN:
            warnings.append(
                f"uncertain: for {sum(doubt > _UNCERTAIN for doubt in doubts)} of {len(doubts)} "
                f"users the model expects to be off by up to {max(doubts):.2f} in BMDR, as when "
                "users are hard to tell apart; the error rates allow for that"
            )
        if self._allocation.symbols == 14 and not self._allocation.overhead:
            warnings.append(
                "no_dmrs: 14 symbols with no overhead leave no room for DM-RS, so the transport "
                "blocks are too large; give overhead (--overhead), such as 12 for each DM-RS symbol"
            )
        return {**provenance, "warnings": tuple(warnings)}

    def result(self, rated: Rated, provenance: dict[str, Any]) -> LinkPrediction:
        users, bits = rated.group
        chosen = [int(link[MCS]) for link in rated.links]
        rows = np.array(rated.links).T
        shown = [
            max(i, self._indices[u][b][0]) for i, u, b in zip(chosen, users, bits, strict=True)
        ]
        sizes = self._menus[self._menu_of[list(users)], shown, :, error_rates.SIZE]
        res = self._allocation.res_per_prb * self._allocation.prbs
        return LinkPrediction(
            mcs=[None if index < 0 else index for index in chosen],
            modulation=np.array(bits, np.int64),
            code_rate=np.array(
                [TABLES[self._tables[u]][i].code_rate for u, i in zip(users, shown, strict=True)]
            ),
            tb_size=sizes.sum(axis=1, dtype=np.int64),
            bmdr=np.array(rated.bmdr),
            bler=rows[error_rates.BLER],
            throughput=rows[THROUGHPUT],
            sinr_db=rows[error_rates.SINR_DB],
            conditional_bler=rows[error_rates.BLER].copy(),
            rv=np.zeros(len(users), np.int64),
            coded_bits=np.array(
                [res * b * self._streams[u] for u, b in zip(*rated.group, strict=True)]
            ),
            mean_sinr_db=rows[error_rates.MEAN_SINR_DB],
            spread_db=rows[error_rates.SPREAD_DB],
            llr_tail=rows[error_rates.LLR_TAIL],
            **provenance,
        )

    def _ranges(self, groups: list[Group]) -> list[list[tuple[int, int]]]:
        return [[self._indices[u][b] for u, b in zip(*group, strict=True)] for group in groups]

    def _rate(
        self,
        on: Evaluation,
        groups: list[Group],
        bmdr: NDArray[np.float64],
        statistics: NDArray[np.float64],
        wanted: list[list[tuple[int, int]]],
        offset_db: NDArray[np.float64],
    ) -> list[Rated]:
        width = bmdr.shape[1]
        users = np.array([who + (-1,) * (width - len(who)) for who, _ in groups], np.int64)
        ranges = np.array([row + [(0, 0)] * (width - len(row)) for row in wanted], np.int64)
        out = np.empty((*bmdr.shape, error_rates.RESULTS))
        error_rates.rate_links(
            statistics,
            users,
            ranges,
            offset_db,
            self._menu_of,
            self._menus,
            self._correction,
            awgn.statistics_table(),
            self._choosing,
            on.futures > 0,
            np.empty((2, error_rates.SCRATCH + statistics.shape[2])),
            out,
        )
        served = (out[:, :, MCS] >= 0) & (out[:, :, error_rates.BLER] <= self._targets[users])
        worth = (out[:, :, THROUGHPUT] * self._weights[users] + SERVED * served).tolist()
        rows = zip(groups, bmdr.tolist(), out.tolist(), worth, statistics, strict=True)
        return [
            Rated(group, values[:size], links[:size], own[:size], sum(own), measured)
            for group, values, links, own, measured in rows
            for size in [len(group[0])]
        ]


@cache
def _indices(table: int, cap: int) -> dict[int, tuple[int, int]]:
    """By bits per symbol, rising: the range of a table's indices, up to ``cap``."""
    every = [mcs.bits for mcs in TABLES[table][: cap + 1]]
    return {b: (every.index(b), every.index(b) + every.count(b)) for b in sorted(set(every))}
