"""Estimates the scheduling metric of groups, hundreds of times faster than rating them.

A user's capacity on a sample of the REs gives an SINR, and the SINR a throughput. The groups that
have been rated show by how many dB that is off for each user, and the estimates learn from them.
"""

import math
from bisect import bisect
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.allocated_channel import AllocatedChannel
from bmdr.channel_state.sampled_band import mean_power
from bmdr.error_rates.block_sizes import Resent
from bmdr.error_rates.error_map import ErrorMap
from bmdr.error_rates.thresholds import envelope, modulation_steps, thresholds
from bmdr.interruption import checkpoint
from bmdr.kernels.channel_state.terms import ALIGNED, LEVEL_ALONE, LEVEL_SHARED
from bmdr.kernels.grants import pool
from bmdr.kernels.grants.screening import Sample, capacities, unit_columns
from bmdr.kernels.simd import LANES
from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import Allocation
from bmdr.rates.blocks import blocks
from bmdr.request.channel import scattered
from bmdr.request.questions import GroupChoiceQuestion

_SAMPLE_RES = 48
_JOINT = 0.8
"""How much a non-linear detector regains of the capacity that LMMSE loses."""
_HEADROOM_BITS = 1.5
"""Above its highest modulation, an RE's capacity soon stops helping the code."""
_MOST_ERROR_DB = 6.0
_DOUBT, _LEVEL = 8.0, 8.0
"""Ridge penalties on the corrections' common shift, and on their slope."""
_GROUPS_AT_ONCE = 512
_BEST_WITH_HARQ = 0.3
"""With retransmissions, the best MCS seldom fails more often than this, whatever the target."""


class Estimate(NamedTuple):
    sinr_db: float
    crowding_db: float


class Corrections:
    """By how many dB ratings have been above the estimates: a shift for each user, and a slope for
    all. Users that crowd each other are the most uncertain, and may defeat a detector."""

    def __init__(self, users: int) -> None:
        self._sums = np.zeros((users, 5))
        """Of 1, x, y, x x and x y, where x is a rating's crowding and y its error."""

    def learn(self, user: int, crowding_db: float, error_db: float) -> None:
        x, y = crowding_db, min(max(error_db, -_MOST_ERROR_DB - crowding_db), _MOST_ERROR_DB)
        self._sums[user] += 1, x, y, x * x, x * y

    def fitted(self) -> tuple[NDArray[np.float64], float]:
        """A user that was seldom rated is taken to be like the others."""
        count, x, y, xx, xy = self._sums.sum(axis=0).tolist()
        slope = (xy - x * y / (count + _DOUBT)) / (xx - x * x / (count + _DOUBT) + _LEVEL)
        left = self._sums[:, 2] - slope * self._sums[:, 1]
        return (left + (y - slope * x) / (count or 1)) / (self._sums[:, 0] + 1), slope


class Screen:
    """``weights`` are each candidate's, at most 1. ``highest_rank`` is that of any of them."""

    def __init__(
        self,
        question: GroupChoiceQuestion,
        allocated: AllocatedChannel,
        error_map: ErrorMap,
        weights: Sequence[float],
        highest_rank: int,
        receiver: tuple[bool, float],
        corrections: Corrections,
        resent: Mapping[int, Resent],
    ) -> None:
        """``receiver`` is whether the detector is linear, and its ``dmrs_error``."""
        users, allocations = question.users, question.allocation_of
        self._owners = np.arange(users).repeat(allocated.channel.streams)
        self._corrections, self._offset_db = corrections, [ue.offset_db for ue in question.ues]
        self._joint, self._dmrs_error = 0.0 if receiver[0] else _JOINT, receiver[1]
        targets = [ue.target_bler for ue in question.ues]
        caps = [ue.max_mcs for ue in question.ues]
        aims = [min(t, _BEST_WITH_HARQ) for t in targets] if question.retransmissions else targets
        own = list(zip(allocations, aims, caps, strict=True))
        kinds = {kind: place for place, kind in enumerate(dict.fromkeys(own))}
        self._envelopes, traits = _envelopes(error_map, tuple(kinds), highest_rank)
        kind_of = [kinds[kind] for kind in own]
        self._steps = [partial(modulation_steps, error_map, a, target=t) for a, t, _ in own]
        self._traits = traits.take(kind_of)
        self._terms = terms = np.zeros((users, pool.PROTECTED + 1))
        terms[:, pool.KIND], terms[:, pool.WEIGHT] = kind_of, weights
        terms[:, pool.BUFFER] = question.buffer_bits or math.inf
        for user, mcs, _, rank, _ in question.fixed or ():
            if user in resent and (need := resent[user].need):
                margin = -NormalDist().inv_cdf(max(targets[user] * need.prior, 1e-300))
                needs = need.half_db + margin * need.width_db, resent[user].sent.tb_size
            else:
                needed, sizes = thresholds(error_map, allocations[user], rank, targets[user])
                needs = needed[mcs], sizes[mcs]
            terms[user, pool.NEEDED_DB], terms[user, pool.NEEDED_BITS] = needs
        self._scales = data_shares(question)
        self.learn([])
        self._sample = _sample(allocated, self._owners)

    def protect(self, users: list[int]) -> None:
        """Others must not push these fixed users beyond their target."""
        self._terms[users, pool.PROTECTED] = 1

    def measure(self, groups: pool.Groups, first: int, end: int) -> None:
        """Give these their SINRs. It is quickest if they differ mostly in their last column."""
        known = self._sample, self._owners, self._traits, self._dmrs_error, self._joint, groups
        for start in range(first, end, _GROUPS_AT_ONCE):
            checkpoint()
            capacities(*known, start, min(start + _GROUPS_AT_ONCE, end))

    def best(
        self, groups: pool.Groups, count: int, size: int, wanted: int
    ) -> tuple[list[int], list[float]]:
        """The rows and the weighted bits of up to ``wanted``, as ``pool.find_best`` has them."""
        rows, metrics = np.empty(wanted, np.int64), np.empty(wanted)
        known = self._owners, self._terms, self._envelopes, self._scales
        found = pool.find_best(groups, count, size, *known, rows, metrics)
        return rows.tolist()[:found], metrics.tolist()[:found]

    def modulation(self, user: int, rank: int, estimate: Estimate) -> int:
        """The bits per symbol that suit a user."""
        shift_db, slope = self._terms[user, pool.SHIFT_DB : pool.SLOPE + 1].tolist()
        sinr_db = estimate.sinr_db + shift_db + slope * estimate.crowding_db
        return 2 + 2 * bisect(self._steps[user](rank), sinr_db)

    def learn(self, rated: list[tuple[int, Estimate, float]]) -> None:
        """From users' estimates, and their rated SINRs with their offsets."""
        for user, (estimate_db, crowding_db), sinr_db in rated:
            error_db = sinr_db - estimate_db - self._offset_db[user]
            self._corrections.learn(user, crowding_db, error_db)
        shifts_db, self._terms[:, pool.SLOPE] = self._corrections.fitted()
        self._terms[:, pool.SHIFT_DB] = shifts_db + self._offset_db


def data_shares(question: GroupChoiceQuestion) -> NDArray[np.float64]:
    """For 0 to 3 CDM groups: the REs of data, over those of the question's allocation."""
    _, most, fewest = question.dmrs
    if fewest == most:
        return np.ones(4)
    each = (question.with_cdm_groups(min(max(count, fewest), most)) for count in range(4))
    return np.array([own.allocation.res_per_prb / question.allocation.res_per_prb for own in each])


@lru_cache(64)
def _envelopes(
    error_map: ErrorMap, kinds: tuple[tuple[Allocation, float, int], ...], highest_rank: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Those of ``find_best``, and the traits of ``capacities``, by allocation, target and cap."""
    ranks = range(1, highest_rank + 1)
    envelopes = [[envelope(error_map, own, n, *aim) for n in ranks] for own, *aim in kinds]
    traits = [TABLES[own.table][-1].bits + _HEADROOM_BITS for own, _, _ in kinds]
    return np.array(envelopes), np.array(traits)


def _sample(allocated: AllocatedChannel, owners: NDArray[np.int64]) -> Sample:
    channel = allocated.channel
    (count, rx, columns), distortion = channel.h.shape, channel.distortion
    sample = channel.holding(channel.h)
    sample.distortion, sample.power = None, np.array(channel.user_power(), np.float64)[owners]
    if count > _SAMPLE_RES:
        sample = sample.at(scattered(_SAMPLE_RES, count))
    units, snrs = [], []
    for _, block in blocks(sample):
        vectors = block.snr.shape[1] // LANES
        units.append(np.empty((columns, vectors, 2 * rx, LANES), np.float32))
        snrs.append(np.empty((columns, vectors, LANES)))
        unit_columns(block, units[-1], snrs[-1])
    unit, snr = (each[0] if len(each) == 1 else np.concatenate(each, 1) for each in (units, snrs))
    errors = np.zeros((columns, 3))
    if distortion is not None:
        levels = distortion.terms[LEVEL_ALONE : LEVEL_SHARED + 1] / mean_power(sample.h)
        errors[:, :2] = np.minimum(levels + distortion.terms[ALIGNED], 1).T
        errors[:, 2] = snr.mean(axis=(1, 2)) / rx
    correlations = np.empty((columns, *snr.shape[:2], 2, LANES), np.float32)
    known = np.zeros((columns, columns), np.bool_)
    return Sample(unit, snr, len(sample.h), errors, known, correlations)
