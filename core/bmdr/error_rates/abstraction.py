"""The PHY abstraction: from the rates of a group's streams to each user's link estimate."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.error_rates import uncertainty
from bmdr.error_rates.block_sizes import Resent, allowed_mcss, with_resent
from bmdr.error_rates.combining_gains import CombiningGains
from bmdr.error_rates.error_map import ErrorMap
from bmdr.errors import InvalidArgumentError
from bmdr.kernels.error_rates import links
from bmdr.kernels.error_rates.code_blocks import WORKSPACE
from bmdr.kernels.error_rates.uncertainty import QUANTILES
from bmdr.nr.mcs_tables import TABLES
from bmdr.rates import awgn
from bmdr.rates.planning import Group, Users
from bmdr.request.options import DEFAULT_RV_SEQUENCE
from bmdr.request.questions import BlerQuestion, LinkQuestion, McsQuestion
from bmdr.results import LinkPrediction, built

_UNCERTAIN = 0.03
"""A prediction error in BMDR that amounts to about one MCS."""
_LOWEST, _LOWEST_IMPAIRED, LOWEST_SOUNDED = 1e-5, 1e-3, 1e-2
"""The lowest targets that are kept."""
_OF_A_SOUNDING = 0.4
"""The share of its target that a retransmission aims for. Combining knows only a mean and a
spread, which it takes from the far tail, so it finds more errors than the quantiles do."""
_NO_GAINS = np.empty((0, 0, 0, 0))


class LinkEstimates(NamedTuple):
    """Groups, each under one mix of modulations. The arrays are [groups, most users, ...]."""

    members: NDArray[np.uint8]
    links: NDArray[np.float64]
    """Both as in :func:`bmdr.kernels.error_rates.links.estimate_links`."""
    metrics: list[float]
    """The sum of each group's users' scheduling metrics."""


class LinkEstimate(NamedTuple):
    """One group under one mix. The arrays are [users, ...]."""

    group: Group
    bmdr: NDArray[np.float64]
    links: NDArray[np.float64]
    metric: float


class PhyAbstraction:
    """For any groups of one question's users, on its allocation. Threads may share it.

    Args:
        weights: of each user's bits in the scheduling metric, at most 1.
        fixed: the MCSs of users that have no choice. They count as served if within their target.
        resent: the blocks of those of them that retransmit, from ``resent_blocks``.
        buffers: the bits of each user that count in the metric.
    """

    def __init__(
        self,
        question: LinkQuestion,
        error_map: ErrorMap,
        weights: list[float] | None = None,
        fixed: Mapping[int, int] | None = None,
        resent: Mapping[int, Resent] | None = None,
        buffers: list[float] | None = None,
    ) -> None:
        self._streams, self._layers = question.channel.streams, np.array(question.channel.streams)
        self._allocations, self.error_map, users = question.allocation_of, error_map, question.users
        own = [(ue.offset_db, ue.target_bler, ue.max_mcs) for ue in question.ues]
        self.offsets_db, targets, caps = zip(*own, strict=True)
        if isinstance(question, BlerQuestion):
            fixed = dict(enumerate(question.mcs))
        self._low_target = _low_target(question, min(targets), error_map.floor)
        given = tuple(fixed.items()) if fixed else ()
        kinds = tuple(zip(self._allocations, self._streams, strict=True))
        allowed = allowed_mcss(error_map, kinds, caps, given)
        self.gains: CombiningGains | None = None
        """If retransmissions count. They are worked out on first use, which may take long."""
        if isinstance(question, McsQuestion) and question.retransmissions:
            harq = question.retransmissions, question.rv_sequence or DEFAULT_RV_SEQUENCE
            self.gains = CombiningGains(error_map, allowed.kinds, *harq)
        priors = [1.0] * users
        if resent:
            share = _OF_A_SOUNDING if question.is_uncertain else 1.0
            allowed = with_resent(allowed, error_map, resent)
            for user, (_, _, need) in resent.items():
                priors[user] = need.prior * share if need else 1.0
        terms = self.offsets_db, targets, weights or [1.0] * users, priors
        self._terms = np.array([*zip(*terms, buffers or [math.inf] * users, strict=True)])
        self._allowed, self.bands = allowed, allowed.bands
        self._maps = allowed.ranges, allowed.tables, error_map.correction, awgn.statistics_table()

    def options(self, users: Users) -> tuple[tuple[int, ...], ...]:
        """The bits per symbol that each of these users may have, rising."""
        return tuple([self._allowed.modulations[user] for user in users])

    def ends(self, user: int, bits: int) -> tuple[int, int]:
        """The lowest and the highest MCS that the user may have with this modulation."""
        item, row = self._allowed.ranges.item, bits // 2 - 1
        return item(user, row, 0), item(user, row, 1) - 1

    def layers(self, users: Users) -> int:
        return sum([self._streams[user] for user in users])

    def has_rate_to_spare(self, user: int, link: list[float]) -> bool:
        """Whether the user could not have been given a higher MCS, or has no use for one."""
        is_highest = link[links.MCS] + 1 == max(self._allowed.ranges[user, :, 1].tolist())
        return bool(is_highest or link[links.TB_SIZE] >= self._terms.item(user, links.BUFFER))

    def estimate(
        self,
        members: NDArray[np.uint8],
        statistics: NDArray[np.float64],
        outlooks: NDArray[np.float64],
        described: bool = True,
        shifts_db: Mapping[int, float] | None = None,
    ) -> LinkEstimates:
        """Each user's best MCS of its modulation, from the groups' ``Rates``.

        Unless they are ``described``, the links have no sizes or SINRs. Users are taken to be
        stronger by their ``shifts_db``.
        """
        (count, _, width), bands = members.shape, statistics.shape[2]
        if outlooks.size:
            inputs = uncertainty.member_inputs(statistics, outlooks, members, self._layers)
            quantiles = uncertainty.quantiles_of(inputs)
        else:
            quantiles = np.zeros((count, width, QUANTILES))
        terms = self._terms.copy() if shifts_db else self._terms
        for user, shift in shifts_db.items() if shifts_db else ():
            terms[user, links.OFFSET_DB] = terms.item(user, links.OFFSET_DB) + shift
        workspace = np.empty(2 * (WORKSPACE + bands + 1))
        out, metrics = np.empty((count, width, links.RESULTS)), np.empty(count)
        gains = self.gains.table() if self.gains else _NO_GAINS
        known = statistics, members, quantiles, terms, gains, *self._maps
        links.estimate_links(*known, described, workspace, out, metrics)
        return LinkEstimates(members, out, metrics.tolist())

    def with_warnings(
        self, provenance: dict[str, Any], chosen: list[LinkEstimate]
    ) -> dict[str, Any]:
        """An evaluation's provenance, with what link adaptation has to add."""
        warnings = list(provenance["warnings"])
        errors = [error for each in chosen for error in each.links[:, links.UNCERTAINTY].tolist()]
        if max(errors) > _UNCERTAIN:
            warnings.append(
                f"uncertain: for {sum(error > _UNCERTAIN for error in errors)} of {len(errors)} "
                f"users the model expects to be off by up to {max(errors):.2f} in BMDR, as when "
                "users are hard to tell apart; the error rates allow for that"
            )
        return {**provenance, "warnings": (*warnings, *self._low_target)}

    def result(self, estimate: LinkEstimate, provenance: dict[str, Any]) -> LinkPrediction:
        (users, bits), rows = estimate.group, estimate.links.T.copy()
        whole = rows[: links.TB_SIZE + 1].astype(np.int64)
        own = [self._allocations[user] for user in users]
        shown = zip(own, whole[links.SHOWN].tolist(), strict=True)
        return built(
            LinkPrediction,
            provenance,
            mcs=[None if index < 0 else index for index in whole[links.MCS].tolist()],
            modulation=np.array(bits, np.int64),
            code_rate=np.array([TABLES[each.table][i].code_rate for each, i in shown]),
            tb_size=whole[links.TB_SIZE],
            bmdr=estimate.bmdr,
            bler=rows[links.BLER],
            throughput=rows[links.THROUGHPUT],
            sinr_db=rows[links.SINR_DB],
            conditional_bler=rows[links.BLER].copy(),
            rv=np.zeros(len(users), np.int64),
            coded_bits=np.array(
                [
                    a.data_res * b * self._streams[u]
                    for a, u, b in zip(own, users, bits, strict=True)
                ]
            ),
            mean_sinr_db=rows[links.MEAN_SINR_DB],
            spread_db=rows[links.SPREAD_DB],
            llr_tail=rows[links.LLR_TAIL],
        )


def _low_target(question: LinkQuestion, target: float, floor: float) -> tuple[str, ...]:
    """Refuses a target that would be missed. A warning explains why no MCS meets one."""
    lowest, cause = _LOWEST, "a decoder may fail"
    if question.is_uncertain:
        lowest, cause = LOWEST_SOUNDED, "a sounding misleads"
    elif question.is_impaired:
        lowest, cause = _LOWEST_IMPAIRED, "a real receiver does worse than is predicted"
    if target < lowest:
        raise InvalidArgumentError(
            f"target_bler: {target:g} cannot be kept, as {cause} more often than that; ask for "
            f"{lowest:g} or more, and leave the rest to retransmissions"
        )
    below = f"low_target: {target:g} is below the decoder's error floor, {floor:.2g}"
    return (below,) if target < floor else ()
