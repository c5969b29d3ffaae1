"""From the bytes of a request to those of its response. Knows nothing of the transport."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from grpc import StatusCode

from bmdr.engine import Engine
from bmdr.errors import InvalidArgumentError
from bmdr.interruption import checkpoint
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.methods import METHODS, Method
from bmdr_server.parsing import parse
from bmdr_server.settings import Settings
from bmdr_server.status import RefusalError
from bmdr_server.strictness import check_own_fields
from bmdr_server.tasks import Task

_MAX_DECODING = 500.0
"""Microseconds that may be spent on reading questions, to learn their cost."""
_LONGEST_TIMEOUT = 1e6


class Job(ABC):
    """One message, and the tasks that it holds."""

    call: str
    """The label of its kind of call in the metrics."""
    _kind: Any
    _outcomes: Sequence[pb.Outcome] = ()
    """The parts of the response that take each task's status."""

    def __init__(self, data: bytes, settings: Settings) -> None:
        self.size, self.tasks, self.reply = len(data), list[Task](), b""
        self._data, self._settings = data, settings
        self._response: Any = None
        self.timeout = math.inf
        """The seconds from its arrival that its items allow."""
        self.any_order = False

    def read(self, engine: Engine, briefly: bool = False) -> None:
        """Parse and measure it. ``briefly`` is as for :func:`parse`."""
        request, self._payload = parse(self._kind, self._data, self._settings.max_fields, briefly)
        self.tasks = self._unpack(request)
        left = self._settings.max_res
        for task in self.tasks:
            try:
                if task.is_open:
                    task.measure(self._settings, engine, left, self._payload)
                    left -= task.res
            except InvalidArgumentError as error:
                task.fail(error)

    def kind(self) -> int:
        """Equal for messages that take about as long."""
        return hash(tuple([task.kind for task in self.tasks]))

    def memory(self) -> int:
        """Bytes: the message, a copy of its arrays, one task's work and every answer."""
        working = answers = 0
        for task in self.tasks:
            working, answers = max(working, task.working_bytes), answers + task.answer_bytes
        return 2 * self.size + working + answers

    def cost(self, engine: Engine) -> float:
        """Roughly the microseconds that it will take; infinite if even asking takes long."""
        tasks, reading = [], 0.0
        for task in self.tasks:
            if task.is_open:
                tasks.append(task)
                reading += 25 + 2 * task.groups + 200 * task.reports + task.working_bytes / 10_000
        if reading + self.size / 4000 > _MAX_DECODING:
            return math.inf
        total = 0.0
        for task in tasks:
            try:
                total += task.cost(engine, self._payload)
            except Exception as error:
                task.fail(error)
        return total

    def run(self, engine: Engine) -> None:
        """Answer the tasks that are still open, and set ``reply``."""
        for task in self.tasks:
            if task.is_open:
                checkpoint()
                try:
                    task.answer(engine, self._payload)
                except Exception as error:
                    task.fail(error)
        self._pack()

    @abstractmethod
    def _unpack(self, request: Any) -> list[Task]:
        """The tasks, each with its part of the response to write into."""

    def _pack(self) -> None:
        for task, outcome in zip(self.tasks, self._outcomes, strict=False):
            outcome.strict = True
            if task.code is not StatusCode.OK:
                if name := outcome.WhichOneof("response"):  # Protobuf 4.21 crashes on an empty one.
                    outcome.ClearField(name)
                outcome.code, outcome.message = task.code.value[0], task.message
        self.reply = self._response.SerializeToString()

    def _item(self, item: pb.Item, outcome: pb.Outcome) -> Task:
        name, most = item.WhichOneof("request"), self._settings.max_id_bytes
        if len(item.id.encode()) > most:
            return _failed(InvalidArgumentError(f"item.id: over {most} bytes (--max-id-bytes)"))
        outcome.id = item.id
        try:
            check_own_fields(item)
        except RefusalError as error:
            return _failed(error)
        if item.HasField("timeout_s"):
            if not item.timeout_s >= 0:
                return _failed(InvalidArgumentError("item.timeout_s: expected 0 or more seconds"))
            self.timeout = min(self.timeout, item.timeout_s, _LONGEST_TIMEOUT)
        if name is None:
            return _failed(InvalidArgumentError("item: holds no request that this server knows"))
        return Task(METHODS[name], getattr(item, name), getattr(outcome, name))


class UnaryJob(Job):
    call = "unary"

    def __init__(self, method: Method, data: bytes, settings: Settings) -> None:
        super().__init__(data, settings)
        self._method, self._kind = method, method.request

    def _unpack(self, request: Any) -> list[Task]:
        self._response = self._method.response()
        return [Task(self._method, request, self._response)]


class BatchJob(Job):
    call, _kind = "batch", pb.BatchRequest

    def _unpack(self, request: pb.BatchRequest) -> list[Task]:
        if len(request.items) > self._settings.max_batch:
            raise InvalidArgumentError(
                f"items: {len(request.items)} is over the server's limit of "
                f"{self._settings.max_batch} (--max-batch)"
            )
        check_own_fields(request)
        self._response = pb.BatchResponse()
        self._outcomes = self._response.outcomes
        return [self._item(item, self._response.outcomes.add()) for item in request.items]


class StreamJob(Job):
    call, _kind = "stream", pb.StreamRequest

    def __init__(self, data: bytes, settings: Settings) -> None:
        super().__init__(data, settings)
        self._response = pb.StreamResponse()
        self._outcomes = [self._response.outcome]

    def refuse(self, error: Exception) -> None:
        """Make the reply say why the item as a whole has no answer."""
        self.tasks = [_failed(error)]
        self._pack()

    def _unpack(self, request: pb.StreamRequest) -> list[Task]:
        self.any_order = request.item.any_order
        self.tasks = [self._item(request.item, self._response.outcome)]
        check_own_fields(request)
        return self.tasks


def _failed(error: Exception) -> Task:
    task = Task(None, None, None)
    task.fail(error)
    return task
