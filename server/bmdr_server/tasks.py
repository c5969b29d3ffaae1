"""One question on its way through the server: measured, read and answered."""

from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from grpc import StatusCode
from numpy.typing import NDArray

from bmdr.engine import Engine, PreparedRequest, working_bytes
from bmdr.errors import InvalidArgumentError
from bmdr.interruption import checkpoint
from bmdr.request.allocation import MAX_ALLOCATIONS
from bmdr.request.arrays import row_major
from bmdr.request.channel import MAX_STREAMS
from bmdr.request.options import DEFAULT_DETECTOR
from bmdr.request.questions import LinkQuestion
from bmdr.results import Answer, GroupChoice, LinkPrediction, Prediction, joined
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.channels import Payload, declared_shape
from bmdr.wire.methods import Method
from bmdr.wire.questions import decode_arguments, take_channel
from bmdr.wire.srs import reported_shape
from bmdr_server.declared import workload_of
from bmdr_server.settings import Settings
from bmdr_server.status import status_of
from bmdr_server.strictness import check_fields

_ANSWER_BYTES = 300
"""For one user of one group, as a message and as its bytes."""


@dataclass(slots=True)
class Task:
    method: Method | None
    request: Any
    response: Any
    code: StatusCode = StatusCode.OK
    message: str = ""
    detector: str = ""
    res: int = 0
    """REs times groups."""
    groups: int = 0
    reports: int = 0
    """SRS reports to read. An older one counts twice, as it is also compared."""
    kind: int = 0
    """Equal for questions that take about as long, as far as that shows without reading them."""
    working_bytes: int = 0
    """Held while it is computed."""
    answer_bytes: int = 0
    """Held until the response has left."""
    ready: tuple[PreparedRequest[Any], NDArray[np.complex64]] | None = None
    """With its channel's values, from when it is read until it is answered."""
    decoding: float = 0.0
    seconds: tuple[float, float, float] | None = None
    """Spent on decoding, computing and encoding; None until it is answered."""
    warnings: tuple[str, ...] = ()
    bmdrs: tuple[float, ...] = ()
    """Of the users of a single or a chosen group. Most other candidates never transmit."""
    mcs: tuple[tuple[int, int | None], ...] = ()
    """The table and the index of each of those for whom it chose one."""
    ranks: tuple[list[int], ...] = ()
    """Of the users of each chosen group."""

    @property
    def rpc(self) -> str:
        return "unknown" if self.method is None else self.method.rpc

    @property
    def is_open(self) -> bool:
        return self.code is StatusCode.OK and self.seconds is None

    def fail(self, error: Exception) -> None:
        self.code, self.message = status_of(error)
        self.ready = None

    def measure(self, settings: Settings, engine: Engine, res_left: int, payload: Payload) -> None:
        """Set its size from what it declares, and refuse it if that is over a limit."""
        assert self.method is not None
        request = self.request
        channel, choice = request.channel, request.model
        self.detector = choice.detector.lower() if choice.HasField("detector") else DEFAULT_DETECTOR
        srs = channel.srs
        shape = reported_shape(srs, payload) if channel.HasField("srs") else declared_shape(channel)
        self.reports = len(srs.reports) + 2 * len(srs.older)
        kind, grants = self.method.question, len(getattr(request, "allocations", ())) or 1
        load = workload_of(kind, request, shape, payload, engine)
        res, groups = load.res, load.groups
        if groups > settings.max_groups:
            raise InvalidArgumentError(
                f"groups: {groups} is over the server's limit of {settings.max_groups} "
                "(--max-groups)"
            )
        if res * max(groups, 1) > res_left:
            raise InvalidArgumentError(
                f"channel.shape: {res * max(groups, 1)} REs (times groups) takes the request over "
                f"the server's limit of {settings.max_res} (--max-res); split it"
            )
        self.res, self.groups = res * groups, groups
        self.working_bytes, users = working_bytes(load), min(load.rx, load.ports, MAX_STREAMS)
        limits = load.max_streams and (request.max_users, len(request.fixed), grants)
        is_link = issubclass(kind, LinkQuestion)
        grant = is_link and (request.profile, request.allocation.prbs.bit_length(), limits)
        self.kind = hash((kind, self.detector, choice.family, choice.model, load, grant))
        values = res * load.rx * load.ports
        if self.reports:  # Each user's columns, and then all of them together.
            self.working_bytes += 16 * values
        elif channel.encoding == pb.ENCODING_IQ16:
            self.working_bytes += min(4 * values, settings.max_message_mib << 20)
        answers = groups * min(grants, MAX_ALLOCATIONS) * users
        self.answer_bytes = answers * _ANSWER_BYTES + res * 8 * min(users, 4)

    def cost(self, engine: Engine, payload: Payload) -> float:
        prepared, h = self._read(engine, payload)
        return prepared.cost(h)

    def answer(self, engine: Engine, payload: Payload) -> None:
        assert self.method is not None
        (prepared, h), start = self._read(engine, payload), perf_counter()
        answer = prepared.answer(h)
        if self.groups > 1:
            checkpoint()
        computed = perf_counter()
        self.method.encode_answer(answer, self.response)
        self.ready = None
        self._note(answer, prepared)
        self.seconds = (self.decoding, computed - start, perf_counter() - computed)

    def _note(self, answer: Answer | list[GroupChoice], prepared: PreparedRequest[Any]) -> None:
        """What the metrics need of an answer."""
        self.warnings = (joined(answer) if isinstance(answer, list) else answer).warnings
        if isinstance(answer, Prediction | LinkPrediction):
            self.bmdrs = tuple(answer.bmdr.tolist())
            if isinstance(answer, LinkPrediction) and self.rpc == "SelectMcs":
                self.mcs = tuple(zip(prepared.tables, answer.mcs, strict=True))
        elif isinstance(answer, GroupChoice | list):
            for group in answer if isinstance(answer, list) else [answer]:
                tables = [prepared.tables[user] for user in group.users]
                self.bmdrs += tuple(group.links.bmdr.tolist())
                self.mcs += tuple(zip(tables, group.links.mcs, strict=True))
                self.ranks += (group.rank,)

    def _read(
        self, engine: Engine, payload: Payload
    ) -> tuple[PreparedRequest[Any], NDArray[np.complex64]]:
        if self.ready is None:
            assert self.method is not None
            start = perf_counter()
            key, data = take_channel(self.request, payload)
            if (prepared := engine.recall(key)) is not None:
                self.ready = prepared, row_major(np.frombuffer(data, "<c8"))
            else:
                check_fields(self.request)
                given = engine.completed(decode_arguments(self.request, data, payload))
                question = self.method.question.parse(given)
                h = question.channel.h
                self.ready = engine.prepare(question, key), h
            self.detector = self.ready[0].detector
            self.decoding = perf_counter() - start
        return self.ready
