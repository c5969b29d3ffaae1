"""A cell's settings, resolved once: its receiver, and the MCSs that it may grant."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.cell.beliefs import margin_for
from bmdr.cell.detector import describe_detector
from bmdr.channel_state.distortion import impairments_of, slot_of
from bmdr.engine import Engine
from bmdr.error_rates.abstraction import LOWEST_SOUNDED
from bmdr.error_rates.error_map import ErrorMap, map_of
from bmdr.error_rates.thresholds import envelope, thresholds
from bmdr.errors import InvalidArgumentError
from bmdr.grants.group_pool import cdm_groups_by_ranks
from bmdr.grants.screening import data_shares
from bmdr.kernels.cell.detector import FEATURES
from bmdr.kernels.cell.records import LINEAR, MODULATIONS, Station
from bmdr.kernels.grants.pool import STEP_DB
from bmdr.nr.dmrs_ports import most_ports
from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import Allocation
from bmdr.rates import awgn
from bmdr.rates.families.table import PRIORS
from bmdr.request.channel import MAX_STREAMS
from bmdr.request.options import DEFAULT_RV_SEQUENCE
from bmdr.request.questions import GroupChoiceQuestion
from bmdr.request.scalars import whole_number
from bmdr.request.sounding import STACKS, parse_stack

_MOST_GRANTS = 64
_BEST_TARGET = 0.15
"""The highest that groups are chosen for."""
_FRAMES, _USUAL_PRBS = 1024, 12
_SINGLE_PORTS = 4


class Step(NamedTuple):
    """One MCS on one allocation."""

    half_db: float
    """The effective SINR at which half its blocks fail."""
    width_db: float
    mcs: int
    modulation: int
    code_rate: float
    tb_size: int


class Setup:
    def __init__(self, engine: Engine, given: Mapping[str, Any]) -> None:
        self.stack = None if given["stack"] is None else parse_stack(given["stack"])
        given = {**given, "profile": self.stack if given["profile"] is None else given["profile"]}
        self.question = question = _question(engine, given)
        self.stack = self.stack or (question.profile if question.profile in STACKS else None)
        self.target, self.ue = question.target_bler, question.ues[0]
        if self.target < LOWEST_SOUNDED:
            raise InvalidArgumentError(
                f"target_bler: {self.target:g} cannot be kept, as a sounding misleads more often "
                f"than that; ask for {LOWEST_SOUNDED} or more, and leave the rest to HARQ"
            )
        self.prbs, symbols = question.allocation[:2]
        first = whole_number("first_symbol", given["first_symbol"], 0, 14 - symbols)
        self.timing = first, symbols, question.dmrs_symbols or (), question.dmrs.type
        """The last fields of every grant."""
        self.versions = question.rv_sequence or DEFAULT_RV_SEQUENCE
        self.slot_s, self.cycle = (
            0.015 / question.spacing_khz,
            _FRAMES * 10 * question.spacing_khz // 15,
        )
        """The latter counts the slots until the frame number wraps."""
        self._error_map = map_of(question.decoder, engine.planner.catalog.decoders)
        self._allocations = [
            question.with_cdm_groups(max(n, question.dmrs.min_cdm_groups)).allocation
            for n in range(question.dmrs.cdm_groups + 1)
        ]
        self._ladders: dict[tuple[int, ...], list[Step]] = {}

        impairments, groups = impairments_of(question), cdm_groups_by_ranks(question.dmrs_layouts)
        covered = engine.planner.sizes(question.model, False)
        if not covered:
            raise engine.planner.catalog.refusal(question.model, (2,), False)
        most = min(question.max_streams or MAX_STREAMS, most_ports(question.dmrs_layouts))
        self.sizes = sorted({1, *[size for size in covered if size <= most]})
        """The numbers of layers that an allocation may have."""
        self.station = Station(
            prbs=self.prbs,
            max_streams=self.sizes[-1],
            max_users=question.max_users or MAX_STREAMS,
            max_grants=whole_number("max_grants", given["max_grants"], 1, _MOST_GRANTS),
            dmrs_error=float(impairments.noise if impairments else question.channel.dmrs_error),
            prior=PRIORS.get(question.model.detector, 1.0),
            margin=margin_for(min(self.target, _BEST_TARGET)),
            awgn=awgn.table(),
            kinds=np.isin(range(MAX_STREAMS + 1), [0, *self.sizes]) * np.int8(LINEAR),
            detector=np.zeros((MAX_STREAMS + 1, MODULATIONS, FEATURES + 1)),
            scales=data_shares(question)[groups] * (groups > 0),
            pairing=np.zeros(1),
        )
        describe_detector(engine, question, self.station)

    def ladder(self, table: int, max_mcs: int, prbs: int, rank: int, cdm_groups: int) -> list[Step]:
        """The MCSs that may be granted, from the lowest. That one always is."""
        if (found := self._ladders.get(key := (table, max_mcs, prbs, rank, cdm_groups))) is None:
            allocation = self._allocations[cdm_groups]._replace(prbs=prbs, table=table)
            steps = _steps(self._error_map, allocation, rank)[: max_mcs + 1]
            found = self._ladders[key] = [s for s in steps if s.half_db < math.inf or not s.mcs]
        return found

    def lowest_db(self, table: int) -> float:
        """The SINR below which a UE is not paired."""
        return self.ladder(table, 0, _USUAL_PRBS, 1, self.question.dmrs.cdm_groups)[0].half_db

    def bits(self, table: int, max_mcs: int) -> NDArray[np.float64]:
        """Of one layer on one PRB, at each SINR. Below MCS 0, HARQ still brings some."""
        allocation = self.question.allocation._replace(prbs=_USUAL_PRBS, table=table)
        bits = envelope(self._error_map, allocation, 1, 0.5, max_mcs) / _USUAL_PRBS
        knee = int((bits > 0).argmax()) + round(1 / STEP_DB)
        bits[:knee] = bits[knee] * 10 ** (np.arange(-knee, 0) * STEP_DB / 10)
        return bits


def _question(engine: Engine, given: Mapping[str, Any]) -> GroupChoiceQuestion:
    """About one UE on the band. Where nothing places the DM-RS, they go in the usual places."""
    asked = {**given, "h": np.ones((1, 1), np.complex64)}
    question = GroupChoiceQuestion.parse(engine.completed(asked))
    if question.dmrs_symbols:
        return question
    symbols, pilots = slot_of(question)
    if (question.max_streams or 0) > _SINGLE_PORTS and len(pilots) == 2:
        pilots = pilots[0], pilots[0] + 1
    return GroupChoiceQuestion.parse(
        engine.completed(asked | {"symbols": symbols, "dmrs_symbols": pilots})
    )


@lru_cache(4096)
def _steps(error_map: ErrorMap, allocation: Allocation, rank: int) -> list[Step]:
    (half, sizes), (safe, _) = (thresholds(error_map, allocation, rank, t) for t in (0.5, 0.1))
    widths = np.subtract(safe, half, where=safe < np.inf, out=np.ones(len(half)))
    widths /= margin_for(0.1)
    own = zip(half.tolist(), widths.tolist(), TABLES[allocation.table], sizes, strict=True)
    return [Step(db, width, n, *mcs, int(size)) for n, (db, width, mcs, size) in enumerate(own)]
