"""Estimates the scheduling metric of groups, hundreds of times faster than rating them.

A user's capacity on a sample of the REs gives an SINR, and the SINR a throughput. The groups that
have been rated show by how many dB that is off for each user, and the estimates learn from them.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.error_rates.block_sizes import Resent
from bmdr.error_rates.error_map import ErrorMap
from bmdr.error_rates.thresholds import GRID_DB, envelope, thresholds
from bmdr.interruption import checkpoint
from bmdr.kernels.grants.screening import capacities, unit_columns
from bmdr.kernels.simd import LANES
from bmdr.nr.mcs_tables import HIGHEST_INDEX, TABLES
from bmdr.rates.blocks import blocks
from bmdr.realisations.allocated_channel import AllocatedChannel
from bmdr.request.channel import evenly_spaced, scattered
from bmdr.request.questions import GroupChoiceQuestion

_SAMPLE_RES = 48
_RES_OF_A_REALISATION = 4
_JOINT = 0.8
"""How much a non-linear detector regains of the capacity that LMMSE loses."""
_HEADROOM_BITS = 1.5
"""Above its highest modulation, an RE's capacity soon stops helping the code."""
_MOST_ERROR_DB = 6.0
_GROUPS_AT_ONCE = 512
_BEST_WITH_HARQ = 0.3
"""With retransmissions, the best MCS seldom fails more often than this, whatever the target."""


class Screened(NamedTuple):
    """Groups of one size. Each array is [groups, streams]."""

    columns: NDArray[np.int64]
    ranks: NDArray[np.int64]
    """Of each column's user."""
    sinr_db: NDArray[np.float64]
    """The same."""


class Screen:
    """``weights`` are each candidate's, at most 1."""

    def __init__(
        self,
        question: GroupChoiceQuestion,
        allocated: AllocatedChannel,
        error_map: ErrorMap,
        weights: NDArray[np.float64],
        linear: bool,
        dmrs_error: float,
        resent: Mapping[int, Resent] | None = None,
    ) -> None:
        users, streams = question.users, question.channel.streams
        self.owners = np.repeat(np.arange(users), streams)
        """The user of each column."""
        self._joint, self._dmrs_error = 0.0 if linear else _JOINT, dmrs_error
        self._sample(allocated)
        targets = question.target_blers or [question.target_bler] * users
        caps = question.max_mcs or [HIGHEST_INDEX] * users
        aims = [min(t, _BEST_WITH_HARQ) for t in targets] if question.retransmissions else targets
        own = list(zip(question.table_of, aims, caps, strict=True))
        kinds = {kind: place for place, kind in enumerate(dict.fromkeys(own))}
        self._kind_of = np.array([kinds[kind] for kind in own])[self.owners]
        layers = range(1, max(streams) + 1)
        self._envelopes = np.array(
            [[envelope(error_map, question.allocation, n, *k) for n in layers] for k in kinds]
        )
        traits = [
            (TABLES[table][-1].bits + _HEADROOM_BITS, -NormalDist().inv_cdf(target))
            for table, target, _ in kinds
        ]
        self._traits = np.c_[streams, [traits[kinds[kind]] for kind in own]]
        self._traits[:, 2] *= allocated.realisations > 1
        self._weights, self._offset_db = weights[self.owners], np.array(question.offset_db)
        self._errors, self._seen = np.zeros(users), np.zeros(users)
        self._needs: dict[int, tuple[float, float]] = {}
        """For a fixed user, the SINR that its MCS needs and the bits that it carries."""
        for user, mcs, ports in question.fixed or ():
            table, target = question.table_of[user], targets[user]
            if resent and user in resent and (need := resent[user].need):
                margin_db = -NormalDist().inv_cdf(max(target * need.prior, 1e-300)) * need.width_db
                self._needs[user] = (need.half_db + margin_db, resent[user].sent.tb_size)
                continue
            needed, sizes = thresholds(error_map, question.allocation, len(ports), table, target)
            self._needs[user] = (needed[mcs], sizes[mcs])

    def measure(self, columns: NDArray[np.int64]) -> Screened:
        """It is quickest if the groups differ mostly in their last column."""
        ranks, bits = np.empty_like(columns), np.empty(columns.shape)
        for first in range(0, len(columns), _GROUPS_AT_ONCE):
            checkpoint()
            part = slice(first, first + _GROUPS_AT_ONCE)
            capacities(
                self._columns,
                self._snr,
                self._res,
                self.owners,
                self._traits,
                self._dmrs_error,
                self._joint,
                self._known,
                self._correlations,
                columns[part],
                ranks[part],
                bits[part],
            )
        return Screened(columns, ranks, 10 * np.log10(np.exp2(bits) - (1 - 1e-12)))

    def metric(self, groups: Screened, protected: Sequence[int]) -> NDArray[np.float64]:
        """[groups]: the weighted bits. They shrink fast as a ``protected`` user falls short."""
        columns, ranks, sinr_db = groups
        sinr_db = sinr_db + self._shifts_db[columns]
        place = (sinr_db - GRID_DB[0]) / (GRID_DB[1] - GRID_DB[0]) + 0.5
        place = np.minimum(np.maximum(place, 0), len(GRID_DB) - 1).astype(np.intp)
        bits, share = self._envelopes[self._kind_of[columns], ranks - 1, place], 1.0
        for user, (needed, size) in self._needs.items():
            own = self.owners[columns] == user
            short = (needed - sinr_db[own].reshape(len(columns), -1)[:, 0]).clip(0, 20)
            np.copyto(bits, (size * np.exp2(-short * short))[:, None], where=own)
            share = share * np.exp2(-short * (user in protected))
        return np.asarray((bits * self._weights[columns] / ranks).sum(axis=1) * share)

    def learn(self, user: int, error_db: float) -> None:
        """Rating has found an SINR, with the offset, so far above that of :meth:`measure`."""
        error_db -= self._offset_db[user]
        self._errors[user] += min(max(error_db, -_MOST_ERROR_DB), _MOST_ERROR_DB)
        self._seen[user] += 1
        self.__dict__.pop("_shifts_db", None)

    @cached_property
    def _shifts_db(self) -> NDArray[np.float64]:
        """For each column. A user that was seldom rated is taken to be like the others."""
        usual = self._errors.sum() / max(self._seen.sum(), 1)
        return np.asarray(self._offset_db + (self._errors + usual) / (self._seen + 1))[self.owners]

    def _sample(self, allocated: AllocatedChannel) -> None:
        sample, realisations, _, _ = allocated
        count, rx, columns = sample.h.shape
        if realisations > 1:  # One in each lane.
            length = count // realisations
            own = evenly_spaced(min(length, _RES_OF_A_REALISATION), length)
            sample = sample.at((own[:, None] + np.arange(realisations) * length).ravel())
        elif count > _SAMPLE_RES:
            sample = sample.at(scattered(_SAMPLE_RES, count))
        self._res, units, snrs = len(sample.h), [], []
        for _, block in blocks(sample):
            vectors = block.snr.shape[1] // LANES
            units.append(np.empty((columns, vectors, 2 * rx, LANES), np.float32))
            snrs.append(np.empty((columns, vectors, LANES)))
            unit_columns(block, units[-1], snrs[-1])
        self._columns, self._snr = np.concatenate(units, axis=1), np.concatenate(snrs, axis=1)
        self._known = np.zeros(columns, np.bool_)
        self._correlations = np.empty((columns, *self._snr.shape[:2], 2, LANES), np.float32)
