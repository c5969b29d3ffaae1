"""One record for each question. Its fields are named as those of its request in the proto."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.nr.dmrs import Dmrs
from bmdr.nr.transport_blocks import Allocation
from bmdr.request.allocation import check_layers, parse_allocation_with_dmrs, parse_tables
from bmdr.request.candidates import (
    FixedUser,
    parse_fixed,
    parse_histories,
    parse_max_streams,
    parse_weights,
)
from bmdr.request.channel import Channel, Member, parse_channel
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
from bmdr.request.mcs import parse_max_mcs, parse_mcs, parse_offsets, parse_targets
from bmdr.request.model_choice import Selector, parse_decoder, parse_profile, parse_selector
from bmdr.request.modulation import parse_modulation
from bmdr.request.options import DEFAULT_SYMBOLS, DEFAULT_TABLE, DEFAULT_TARGET_BLER
from bmdr.request.profile import left_to_profile
from bmdr.request.scalars import switch
from bmdr.request.sounding import parse_allocated, parse_correlation, parse_sounding_error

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

    @property
    def table_of(self) -> list[int]:
        return self.tables or [self.allocation.table] * self.users

    @property
    def is_uncertain(self) -> bool:
        """Whether the grant may meet another channel than ``h``."""
        return bool(self.sounding_error or self.correlation)

    @property
    def is_impaired(self) -> bool:
        """Whether there are errors that grow with the power."""
        return bool(self.estimator) or any(self.evm or ()) or any(self.doppler_hz or ())

    def _read(self, given: Given) -> None:
        super()._read(given)
        tables = parse_tables(given.get("tables") or given.get("table", DEFAULT_TABLE), self.users)
        self.tables = tables if len(set(tables)) > 1 else None
        self.profile = parse_profile(given.get("profile"))
        self.estimator = parse_estimator(given.get("estimator"))
        self.dmrs = given.get("dmrs") or Dmrs()
        # Only the server knows a profile's symbols.
        usual, symbols = 14 if self.profile else DEFAULT_SYMBOLS, given.get("symbols")
        self.allocation, self.dmrs_symbols = parse_allocation_with_dmrs(
            given["prbs"],
            usual if symbols is None else symbols,
            given.get("overhead", 0),
            tables[0],
            given.get("dmrs_symbols"),
        )
        self.spacing_khz = parse_spacing(given.get("spacing_khz"))
        self.evm = parse_evm(given.get("evm"), self.users)
        self.doppler_hz = parse_doppler(given.get("doppler_hz"), self.users, self.spacing_khz)
        self.offset_db = parse_offsets(given.get("offset_db"), self.users)
        self.decoder = parse_decoder(given.get("decoder"))
        self.sounding_error = parse_sounding_error(given.get("sounding_error"), self.channel)
        self.correlation = parse_correlation(given.get("correlation"), self.users)
        self.allocated = parse_allocated(given.get("allocated"), self.channel)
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
        targets = parse_targets(wanted, self.users)
        self.target_bler, self.target_blers = targets[0], targets if len(set(targets)) > 1 else None
        self.max_mcs = parse_max_mcs(given.get("max_mcs"), self.users)
        self.retransmissions = parse_retransmissions(given.get("retransmissions"))
        self.rv_sequence = parse_rv_sequence(given.get("rv_sequence"))


@dataclass(eq=False, init=False)
class GroupsMcsQuestion(McsQuestion):
    CANDIDATES = True

    groups: list[tuple[int, ...]]

    def _read(self, given: Given) -> None:
        super()._read(given)
        self.groups = parse_groups(given["groups"], self.channel)


@dataclass(eq=False, init=False)
class GroupChoiceQuestion(McsQuestion):
    CANDIDATES = True

    weights: list[float] | None
    max_streams: int | None
    fixed: list[FixedUser] | None
    rv: list[int] | None
    earlier: Earlier | None

    def _read(self, given: Given) -> None:
        super()._read(given)
        self.weights = parse_weights(given.get("weights"), self.users)
        self.max_streams = parse_max_streams(given.get("max_streams"))
        self.fixed = parse_fixed(given.get("fixed"), self.channel, self.max_streams)
        self.rv, self.earlier = parse_histories(
            given.get("rv"), given.get("earlier"), self.fixed, self.table_of
        )

    def among(self, members: Sequence[Member], channel: Channel) -> McsQuestion:
        """The question about these users alone, on a channel with the columns of this one."""
        question = McsQuestion()
        for field in fields(question):
            value = getattr(self, field.name)
            if isinstance(value, list):  # Every list has one value for each user.
                value = [value[user] for user, _ in members]
            setattr(question, field.name, value)
        question.channel = channel.among(members)
        if question.correlation and min(question.correlation) == 1:
            question.correlation = None
        if question.sounding_error and not any(question.sounding_error):
            question.sounding_error = None
        return question
