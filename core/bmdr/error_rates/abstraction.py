"""Rates a group's users under MCSs: the PHY abstraction."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.error_rates.block_sizes import offers
from bmdr.error_rates.error_map import ErrorMap
from bmdr.kernels.error_rates import links as error_rates
from bmdr.kernels.error_rates.links import MCS, UNCERTAINTY, WORTH
from bmdr.kernels.grants.mix_search import Terms
from bmdr.nr.mcs_tables import TABLES
from bmdr.rates import awgn
from bmdr.rates.evaluation import Evaluation
from bmdr.rates.planning import Group
from bmdr.request.questions import BlerQuestion, LinkQuestion, McsQuestion
from bmdr.results import LinkPrediction

_UNCERTAIN = 0.03
"""A doubt in BMDR that is worth about one MCS."""


class Ratings(NamedTuple):
    """Groups, each under one choice of modulations. The arrays are [groups, most users, ...]."""

    groups: list[Group]
    bits: NDArray[np.int64]
    bmdr: NDArray[np.float64]
    statistics: NDArray[np.float64]
    links: NDArray[np.float64]
    """The results of the error-rate kernel."""
    merits: list[float]
    """The sum of each group's users' worth."""

    def part(self, first: int, last: int) -> "Ratings":
        if last - first == len(self.groups):
            return self
        return Ratings._make([values[first:last] for values in self])

    def one(self, row: int) -> "Rated":
        """A copy, which keeps none of the others in memory."""
        size = len(self.groups[row][0])
        own = self.bmdr[row, :size].copy(), self.links[row, :size].copy()
        return Rated(self.groups[row], *own, self.merits[row])

    def best_of_each(self) -> "Rated":
        """From the mixes of one group, whose users do not affect each other."""
        users = self.groups[0][0]
        best = self.links[:, : len(users), WORTH].argmax(axis=0), np.arange(len(users))
        group, links = (users, tuple(self.bits[best].tolist())), self.links[best]
        return Rated(group, self.bmdr[best], links, sum(links[:, WORTH].tolist()))


class Rated(NamedTuple):
    """One row of :class:`Ratings`."""

    group: Group
    bmdr: NDArray[np.float64]
    links: NDArray[np.float64]
    merit: float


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
        self._tables, self.error_map, users = question.table_of, error_map, question.users
        targets, caps = [1.0] * users, None
        if isinstance(question, McsQuestion):
            targets = question.target_blers or [question.target_bler] * users
            caps = tuple(question.max_mcs) if question.max_mcs else None
        elif isinstance(question, BlerQuestion):
            fixed = dict(enumerate(question.mcs))
        given = tuple(fixed.items()) if fixed else ()
        kinds = tuple(zip(self._tables, self._streams, strict=True))
        self._offers = offers(error_map, self._allocation, kinds, caps, given)
        own = [question.offset_db, targets, [1.0] * users if weights is None else weights]
        self._terms, self.bands = np.array(own), self._offers.bands

    def options(self, users: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
        """The bits per symbol that each of these users may have, rising."""
        return tuple([self._offers.modulations[user] for user in users])

    def is_highest(self, user: int, mcs: float) -> bool:
        """Whether the user could not have been given a higher MCS."""
        return bool(mcs + 1 == self._offers.ranges[user, :, 1].max())

    def terms(self, users: tuple[int, ...], on: Evaluation) -> Terms:
        """For a kernel that rates one group itself."""
        tables = self._offers.ranges, self._offers.menus, self.error_map.correction
        return Terms(
            np.array([users]), self._terms, *tables, awgn.statistics_table(), on.futures > 0
        )

    def best(self, evaluation: Evaluation, groups: list[Group], final: bool = True) -> Ratings:
        """Each user's best MCS of its modulation in the group.

        Unless they are ``final``, every code block is taken to meet the mean of the REs, and the
        links have no SINRs.
        """
        bands = evaluation.futures or (self.bands if final else 1)
        bmdr, statistics = evaluation.statistics(tuple(groups), bands)
        if len({users for users, _ in groups}) == 1:
            users, bits = np.array(groups[0][:1]), np.array([mix for _, mix in groups])
        else:
            width = bmdr.shape[1]
            padded = [[row + (-1,) * (width - len(row)) for row in group] for group in groups]
            users, bits = np.array(padded).swapaxes(0, 1).copy()
        found = self._rate(statistics, users, bits, self._terms, evaluation.futures, final)
        return Ratings(groups, bits, bmdr, statistics, *found)

    def again(
        self,
        users: tuple[int, ...],
        mixes: list[tuple[int, ...]],
        statistics: NDArray[np.float64],
        futures: int,
        shifts_db: NDArray[np.float64] | None = None,
    ) -> tuple[NDArray[np.float64], list[float]]:
        """Links and merits from statistics at hand: with the SINRs, or else as if each user were
        so much stronger."""
        terms = self._terms
        if shifts_db is not None:
            terms = terms.copy()
            terms[error_rates.OFFSET_DB].put(
                users, terms[error_rates.OFFSET_DB].take(users) + shifts_db
            )
        whole = shifts_db is None
        return self._rate(statistics, np.array([users]), np.array(mixes), terms, futures, whole)

    def with_warnings(self, provenance: dict[str, Any], chosen: list[Rated]) -> dict[str, Any]:
        """An evaluation's provenance, with what link adaptation has to add."""
        warnings = list(provenance["warnings"])
        doubts = [doubt for rated in chosen for doubt in rated.links[:, UNCERTAINTY].tolist()]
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
        rows = rated.links.T.copy()
        whole = rows[: error_rates.TB_SIZE + 1].astype(np.int64)
        shown = zip(users, whole[error_rates.SHOWN].tolist(), strict=True)
        res = self._allocation.res_per_prb * self._allocation.prbs
        return LinkPrediction(
            mcs=[None if index < 0 else index for index in whole[MCS].tolist()],
            modulation=np.array(bits, np.int64),
            code_rate=np.array([TABLES[self._tables[user]][i].code_rate for user, i in shown]),
            tb_size=whole[error_rates.TB_SIZE],
            bmdr=rated.bmdr,
            bler=rows[error_rates.BLER],
            throughput=rows[error_rates.THROUGHPUT],
            sinr_db=rows[error_rates.SINR_DB],
            conditional_bler=rows[error_rates.BLER].copy(),
            rv=np.zeros(len(users), np.int64),
            coded_bits=np.array(
                [res * b * self._streams[u] for u, b in zip(users, bits, strict=True)]
            ),
            mean_sinr_db=rows[error_rates.MEAN_SINR_DB],
            spread_db=rows[error_rates.SPREAD_DB],
            llr_tail=rows[error_rates.LLR_TAIL],
            **provenance,
        )

    def _rate(
        self,
        statistics: NDArray[np.float64],
        users: NDArray[np.int64],
        bits: NDArray[np.int64],
        terms: NDArray[np.float64],
        futures: int,
        whole: bool,
    ) -> tuple[NDArray[np.float64], list[float]]:
        links, merits = np.empty((*bits.shape, error_rates.RESULTS)), np.empty(len(bits))
        error_rates.rate_links(
            statistics,
            users,
            bits,
            terms,
            self._offers.ranges,
            self._offers.menus,
            self.error_map.correction,
            awgn.statistics_table(),
            futures > 0,
            whole,
            np.empty((2, error_rates.SCRATCH + statistics.shape[2])),
            links,
            merits,
        )
        return links, merits.tolist()
