"""One question on its way through the server: measured, read and answered."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from time import perf_counter
from typing import Any

import numpy as np
from grpc import StatusCode

from bmdr import answering
from bmdr.errors import InvalidArgumentError
from bmdr.grants.group_search import search_bytes
from bmdr.interruption import checkpoint
from bmdr.kernels.rates.gram import work_rows
from bmdr.predictor import Predictor
from bmdr.request.channel import MAX_ANTENNAS, MAX_CANDIDATE_STREAMS, MAX_STREAMS
from bmdr.request.options import DEFAULT_DETECTOR
from bmdr.request.questions import GroupChoiceQuestion, LinkQuestion, Question
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.channels import Payload, declared_shape
from bmdr.wire.methods import Method
from bmdr.wire.repeats import take_question
from bmdr_server.settings import Settings
from bmdr_server.status import status_of

_VECTOR_BYTES = 128
_FUTURE_RES = 512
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
    working_bytes: int = 0
    """Held while it is computed."""
    answer_bytes: int = 0
    """Held until the response has left."""
    question: Question | None = None
    key: Hashable = None
    """The same for a question that differs only in the values of its channel."""
    decoding: float = 0.0
    seconds: tuple[float, float, float] | None = None
    """Spent on decoding, computing and encoding; None until it is answered."""
    warnings: tuple[str, ...] = ()
    bmdrs: tuple[float, ...] = ()
    """Of the users of a single group. Candidates are left out: most of them never transmit."""

    @property
    def is_open(self) -> bool:
        return self.code is StatusCode.OK and self.seconds is None

    def fail(self, error: Exception) -> None:
        self.code, self.message = status_of(error)
        self.question = None

    def measure(self, settings: Settings, res_left: int) -> None:
        """Set its size from what it declares, and refuse it if that is over a limit."""
        assert self.method is not None
        request = self.request
        channel, choice = request.channel, request.model
        self.detector = choice.detector.lower() if choice.HasField("detector") else DEFAULT_DETECTOR
        shape, groups = declared_shape(channel), self.method.groups(self.request)
        if groups > settings.max_groups:
            raise InvalidArgumentError(
                f"groups: {groups} is over the server's limit of {settings.max_groups} "
                "(--max-groups)"
            )
        res = math.prod(shape[:-2])
        if res * max(groups, 1) > res_left:
            raise InvalidArgumentError(
                f"channel.shape: {res * max(groups, 1)} REs (times groups) takes the request over "
                f"the server's limit of {settings.max_res} (--max-res); split it"
            )
        self.res, self.groups = res * groups, groups
        kind = self.method.question
        self.working_bytes, self.answer_bytes = _bytes_held(
            kind is GroupChoiceQuestion,
            res,
            shape[-2:],
            groups,
            channel.HasField("covariance") or channel.HasField("error_covariance"),
            (settings.max_message_mib << 20) * (channel.encoding == pb.ENCODING_IQ16),
            issubclass(kind, LinkQuestion) and bool(request.correlation or request.sounding_error),
        )

    def cost(self, predictor: Predictor, payload: Payload) -> float:
        question = self._question(payload)
        routine = predictor._routines.get(self.key)
        return routine.cost if routine else answering.cost(predictor._planner, question)

    def answer(self, predictor: Predictor, payload: Payload) -> None:
        assert self.method is not None
        question, start = self._question(payload), perf_counter()
        repeated = predictor._routines.answer(self.key, question.channel.h)
        answer = repeated or predictor._answer(question, self.key)
        if self.groups > 1:
            checkpoint()
        computed = perf_counter()
        self.method.encode_answer(answer, self.response)
        self.question, self.warnings = None, answer.warnings
        if isinstance(bmdrs := getattr(answer, "bmdr", None), np.ndarray):
            self.bmdrs = tuple(bmdrs.tolist())
        self.seconds = (self.decoding, computed - start, perf_counter() - computed)

    def _question(self, payload: Payload) -> Question:
        if self.question is None:
            assert self.method is not None
            start = perf_counter()
            self.question, self.key = take_question(self.method.question, self.request, payload)
            self.decoding = perf_counter() - start
        return self.question


@lru_cache(256)
def _bytes_held(
    searching: bool,
    res: int,
    matrix: tuple[int, ...],
    groups: int,
    whitened: bool,
    most_widened: int,
    uncertain: bool,
) -> tuple[int, int]:
    """While it is computed, and until its response has left."""
    # A shape beyond these is refused when it is read, for what it is.
    rx, columns = min(matrix[0], MAX_ANTENNAS), min(matrix[1], MAX_CANDIDATE_STREAMS)
    working = (
        min(res * 4 * rx * columns, most_widened)
        + res * 80
        + groups * 2000
        + _VECTOR_BYTES * (work_rows(rx, columns) + 10 * rx * rx * whitened)
    )
    if uncertain:
        working += 8 * rx * (columns * (res + _FUTURE_RES) + 12 * max(res, rx)) + 600 * res
    if searching:
        working += search_bytes(res, rx, columns)
    users = min(rx, columns, MAX_STREAMS)
    return working, groups * users * _ANSWER_BYTES + res * 8 * min(users, 4)
