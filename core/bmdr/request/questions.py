"""One record for each question. Its fields are named as those of its request in the proto."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.nr.dmrs import X_OVERHEADS, Dmrs, are_double
from bmdr.nr.dmrs_ports import Assignment, Layouts, assign_first
from bmdr.nr.transport_blocks import Allocation
from bmdr.request.allocated import KEYWORDS as ALLOCATED
from bmdr.request.allocated import check_prb_grid, parse_allocated, res_of
from bmdr.request.allocation import (
    MAX_LAYERS,
    check_layers,
    parse_allocation,
    parse_allocations,
    parse_reserved,
    parse_tables,
)
from bmdr.request.candidates import (
    FixedUser,
    parse_fixed,
    parse_histories,
    parse_most,
    parse_weights,
)
from bmdr.request.channel import Channel, Member, parse_channel
from bmdr.request.dmrs import (
    check_ports,
    parse_dmrs_symbols,
    parse_mapping_type,
    possible_layouts,
    with_dmrs,
)
from bmdr.request.estimator import Estimator, parse_estimator
from bmdr.request.groups import parse_groups
from bmdr.request.harq import (
    Earlier,
    parse_earlier,
    parse_retransmissions,
    parse_rv,
    parse_rv_sequence,
)
from bmdr.request.impairments import parse_doppler, parse_evm, parse_spacing
from bmdr.request.mcs import parse_max_mcs, parse_mcs, parse_offsets, parse_target
from bmdr.request.model_choice import Selector, parse_decoder, parse_profile, parse_selector
from bmdr.request.modulation import parse_modulation
from bmdr.request.options import DEFAULT_SYMBOLS, DEFAULT_TABLE, DEFAULT_TARGET_BLER
from bmdr.request.phones import parse_codebook, parse_limits, parse_switches
from bmdr.request.profile import left_to_profile
from bmdr.request.scalars import one_of, switch
from bmdr.request.sounding import parse_correlation, parse_sounding_error
from bmdr.request.ues import Ue, gathered
from bmdr.request.users import caps, for_each_user

Given: TypeAlias = Mapping[str, Any]
"""A caller's arguments by keyword, not yet checked. Those left at their default may be absent."""


@dataclass(eq=False, init=False)
class Question:
    """What every question holds. Only :meth:`parse` makes one, so a record is always checked."""

    CANDIDATES: ClassVar[bool] = False
    """Whether the channel's users are candidates, who do not all transmit at once."""

    channel: Channel
    model: Selector
    omitted: frozenset[str]
    """Those of a profile's keywords that were not given. They stay off the wire."""

    @classmethod
    def parse(cls, given: Given) -> Self:
        question = cls()
        question._read(given)
        question.omitted = left_to_profile(given) if given.get("profile") else frozenset()
        return question

    @property
    def users(self) -> int:
        return len(self.channel.streams)

    def _read(self, given: Given) -> None:
        self.model = parse_selector(given)
        self.channel = parse_channel(given["h"], given, one_group=not self.CANDIDATES)


@dataclass(eq=False, init=False)
class PredictQuestion(Question):
    modulation: tuple[int, ...]
    """Bits per symbol of each user."""
    per_re: bool

    def _read(self, given: Given) -> None:
        super()._read(given)
        self.modulation = parse_modulation(given["modulation"], self.users)
        self.per_re = switch("per_re", given.get("per_re"))


@dataclass(eq=False, init=False)
class GroupsQuestion(Question):
    CANDIDATES = True

    groups: list[tuple[int, ...]]
    modulation: tuple[int, ...]
    """Bits per symbol of each candidate."""

    def _read(self, given: Given) -> None:
        super()._read(given)
        self.modulation = parse_modulation(given["modulation"], self.users)
        self.groups = parse_groups(given["groups"], self.channel)


@dataclass(eq=False, init=False)
class LinkQuestion(Question):
    """What every question about an allocation holds."""

    allocation: Allocation
    tables: list[int] | None
    """For each user, where they differ; it then counts instead of the allocation's."""
    offset_db: list[float]
    """For each user."""
    decoder: str
    sounding_error: list[float] | None
    correlation: list[float] | None
    allocated: NDArray[np.intp] | None
    profile: str | None
    estimator: Estimator | str | None
    """A name only in a client, which leaves it to the server."""
    dmrs: Dmrs
    dmrs_symbols: tuple[int, ...] | None
    spacing_khz: int
    evm: list[float] | None
    doppler_hz: list[float] | None
    unseen_fading: list[bool] | None
    headroom_prbs: list[float] | None
    reserved_res: list[int] | None

    @cached_property
    def ues(self) -> list[Ue]:
        """The lists above are as the wire has them. The core reads these instead."""
        lists = vars(self) | {"table": self.table_of}
        if isinstance(self, McsQuestion):
            lists["target_bler"] = self.target_blers or [self.target_bler] * self.users
        return gathered(lists, self.users)

    @property
    def allocation_of(self) -> list[Allocation]:
        """With each user's table and reserved REs."""
        kinds = [(ue.table, ue.reserved_res) for ue in self.ues]
        made = {own: self.allocation._replace(table=own[0], reserved=own[1]) for own in set(kinds)}
        return [made[own] for own in kinds]

    @property
    def table_of(self) -> list[int]:
        return self.tables or [self.allocation.table] * self.users

    @property
    def is_uncertain(self) -> bool:
        """Whether the grant may meet another channel than ``h``."""
        return any(ue.sounding_error or ue.correlation < 1 or ue.unseen_fading for ue in self.ues)

    @property
    def is_impaired(self) -> bool:
        """Whether there are errors that grow with the power."""
        is_real = bool(self.estimator or self.model.cases)
        return is_real or any(ue.evm or ue.doppler_hz for ue in self.ues)

    @property
    def has_dmrs(self) -> bool:
        """Whether it says where its DM-RS are, and so how many ports they have."""
        return bool(self.dmrs_symbols or self.estimator)

    @property
    def dmrs_layouts(self) -> Layouts:
        if self.has_dmrs:
            return ((self.dmrs, are_double(self.dmrs_symbols or (0,))),)
        return possible_layouts(self.dmrs, self.allocation.symbols, self.allocation.overhead)

    def dmrs_ports(self, ranks: tuple[int, ...]) -> Assignment | None:
        return assign_first(self.dmrs_layouts, ranks)

    def _check_ports(self, name: str, ranks: tuple[int, ...], given: Given) -> None:
        if _knows_dmrs(given):
            check_ports(name, self.dmrs_layouts if self.has_dmrs else None, ranks)

    def cdm_groups(self, ranks: tuple[int, ...]) -> int:
        """Those without data, when users of these ranks send."""
        follows = self.dmrs.min_cdm_groups < self.dmrs.cdm_groups
        return ((follows and self.dmrs_ports(ranks)) or self.dmrs).cdm_groups

    def with_cdm_groups(self, count: int) -> Self:
        if count == self.dmrs.cdm_groups or not self.dmrs_symbols:
            return self
        question = copy(self)
        question.dmrs = self.dmrs.with_groups(count)
        overhead = question.dmrs.overhead(self.dmrs_symbols)
        question.allocation = self.allocation._replace(overhead=overhead)
        return question

    def within_headroom(self, channel: Channel) -> Channel:
        """With the power that each user has on this allocation."""
        if min(kept := [ue.headroom_prbs / self.allocation.prbs for ue in self.ues]) >= 1:
            return channel
        channel = copy(channel)
        channel.power = np.minimum(kept, 1) * channel.user_power()
        return channel

    @classmethod
    def parse(cls, given: Given) -> Self:
        question = super().parse(given)
        if cls.CANDIDATES:
            return question
        return question.with_cdm_groups(question.cdm_groups(question.channel.streams))

    def _read(self, given: Given) -> None:
        super()._read(given)
        table = given.get("tables") or given.get("table")
        tables = parse_tables(DEFAULT_TABLE if table is None else table, self.users)
        self.tables = tables if len(set(tables)) > 1 else None
        self.profile = parse_profile(given.get("profile"))
        self.estimator = parse_estimator(given.get("estimator"))
        self.dmrs = given.get("dmrs") or Dmrs()
        # Only the server knows a profile's symbols.
        usual, symbols = 14 if self.profile else DEFAULT_SYMBOLS, given.get("symbols")
        self.allocation = parse_allocation(
            given["prbs"],
            usual if symbols is None else symbols,
            given.get("overhead", 0),
            tables[0],
        )._replace(
            x_overhead=one_of("x_overhead", given.get("x_overhead"), X_OVERHEADS, 0),
            mapping_type=parse_mapping_type(given.get("mapping_type")),
        )
        self.dmrs_symbols = parse_dmrs_symbols(given.get("dmrs_symbols"), self.allocation.symbols)
        if _knows_dmrs(given):
            settled = with_dmrs(self.allocation, self.dmrs, self.dmrs_symbols)
            self.allocation, self.dmrs, self.dmrs_symbols = settled
        self.reserved_res = parse_reserved(given.get("reserved_res"), self.users, self.allocation)
        self.headroom_prbs = parse_limits("headroom_prbs", given.get("headroom_prbs"), self.users)
        self.spacing_khz = parse_spacing(given.get("spacing_khz"))
        self.evm = parse_evm(given.get("evm"), self.users)
        self.doppler_hz = parse_doppler(given.get("doppler_hz"), self.users, self.spacing_khz)
        self.offset_db = parse_offsets(given.get("offset_db"), self.users)
        self.decoder = parse_decoder(given.get("decoder"))
        self.sounding_error = parse_sounding_error(given.get("sounding_error"), self.channel)
        self.correlation = parse_correlation(given.get("correlation"), self.users)
        self.unseen_fading = parse_switches("unseen_fading", given.get("unseen_fading"), self.users)
        self.allocated = parse_allocated(given, self.channel, self.allocation.prbs)
        check_layers(self.channel.streams)


@dataclass(eq=False, init=False)
class BlerQuestion(LinkQuestion):
    mcs: list[int]
    """For each user."""
    rv: list[int] | None
    earlier: Earlier | None

    def _read(self, given: Given) -> None:
        super()._read(given)
        self.rv = parse_rv(given.get("rv"), self.channel.streams)
        self.earlier = parse_earlier(given.get("earlier"), self.channel.streams)
        self.mcs = parse_mcs(given["mcs"], self.table_of, self.earlier)
        self._check_ports("h", self.channel.streams, given)


@dataclass(eq=False, init=False)
class McsQuestion(LinkQuestion):
    target_bler: float
    target_blers: list[float] | None
    """For each user, where they differ; it then counts instead of ``target_bler``."""
    max_mcs: list[int] | None
    retransmissions: int
    rv_sequence: tuple[int, ...] | None

    def _read(self, given: Given) -> None:
        super()._read(given)
        wanted = given.get("target_blers") or given.get("target_bler", DEFAULT_TARGET_BLER)
        targets = list(map(parse_target, for_each_user("target_bler", wanted, self.users)))
        self.target_bler, self.target_blers = targets[0], targets if len(set(targets)) > 1 else None
        self.max_mcs = parse_max_mcs(given.get("max_mcs"), self.users)
        self.retransmissions = parse_retransmissions(given.get("retransmissions"))
        self.rv_sequence = parse_rv_sequence(given.get("rv_sequence"))
        if not self.CANDIDATES:
            self._check_ports("h", self.channel.streams, given)


@dataclass(eq=False, init=False)
class GroupsMcsQuestion(McsQuestion):
    CANDIDATES = True

    groups: list[tuple[int, ...]]

    def _read(self, given: Given) -> None:
        super()._read(given)
        self.groups = parse_groups(given["groups"], self.channel)
        for number, users in enumerate(self.groups):
            ranks = tuple([self.channel.streams[user] for user in users])
            self._check_ports(f"groups[{number}]", ranks, given)


@dataclass(eq=False, init=False)
class GroupChoiceQuestion(McsQuestion):
    CANDIDATES = True

    weights: list[float] | None
    buffer_bits: list[float] | None
    max_streams: int | None
    max_users: int | None
    codebook: list[str] | None
    max_rank: list[int] | None
    full_power: list[bool] | None
    fixed: list[FixedUser] | None
    rv: list[int] | None
    earlier: Earlier | None

    def _read(self, given: Given) -> None:
        super()._read(given)
        self.weights = parse_weights(given.get("weights"), self.users)
        self.buffer_bits = parse_limits("buffer_bits", given.get("buffer_bits"), self.users)
        self.max_streams = parse_most("max_streams", given.get("max_streams"))
        self.max_users = parse_most("max_users", given.get("max_users"))
        self.codebook = parse_codebook(given.get("codebook"), self.channel.streams)
        self.max_rank = caps("max_rank", given.get("max_rank"), self.users, 1, MAX_LAYERS)
        self.full_power = parse_switches("full_power", given.get("full_power"), self.users)
        self.fixed = parse_fixed(given.get("fixed"), self.channel, self.max_streams, self.max_users)
        self.rv, self.earlier = parse_histories(
            given.get("rv"), given.get("earlier"), self.fixed, self.table_of
        )
        if self.fixed and _knows_dmrs(given):
            check_ports("fixed", self.dmrs_layouts, tuple([each.rank for each in self.fixed]))

    def among(self, members: Sequence[Member], channel: Channel) -> McsQuestion:
        """The question about these users alone, on a channel with their columns."""
        question = McsQuestion()
        vars(question).update({n: v for n, v in vars(self).items() if not isinstance(v, list)})
        question.ues, question.channel = [self.ues[m.user] for m in members], channel.among(members)
        return question


@dataclass(eq=False, init=False)
class GrantsQuestion(GroupChoiceQuestion):
    """Its ``allocation`` is the whole band."""

    allocations: list[tuple[int, int]]

    def _read(self, given: Given) -> None:
        if name := next((each for each in ALLOCATED if given.get(each) is not None), None):
            raise InvalidArgumentError(f"{name}: does not apply here; give allocations, in PRBs")
        super()._read(given)
        self.allocations = parse_allocations(given["allocations"], self.allocation.prbs)
        narrowest = self.allocation._replace(prbs=min(prbs for _, prbs in self.allocations))
        parse_reserved(self.reserved_res, self.users, narrowest)
        check_prb_grid("allocations", self.channel, self.allocation.prbs)

    def on(self, first: int, prbs: int) -> GroupChoiceQuestion:
        """The question about these PRBs, on the REs that overlap them."""
        question, res, band = copy(self), len(self.channel.h), self.allocation.prbs
        question.allocation = self.allocation._replace(prbs=prbs)
        question.allocated = res_of(first, prbs, res, band)
        return question


def _knows_dmrs(given: Given) -> bool:
    """A client does not know a profile's, and leaves what follows from them to the server."""
    return "dmrs" in given or not given.get("profile")
