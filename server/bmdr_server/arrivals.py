"""Reads messages, and turns callers away when too much is arriving. For the event loop alone.

gRPC takes in a message once it is asked for it, and does not tell its size until it is whole. So a
call's message is asked for only when there is room for the largest. An open stream must always be
listened to; if streams fill the memory, :mod:`bmdr_server.flood` notices.
"""

import asyncio
from collections.abc import Coroutine
from dataclasses import dataclass
from time import perf_counter
from typing import Any, TypeAlias

from grpc import StatusCode

from bmdr_server.memory import MIB, Memory
from bmdr_server.metrics import Metrics
from bmdr_server.settings import Settings
from bmdr_server.status import STOPPING, RefusalError, full

_Status: TypeAlias = tuple[StatusCode, str]

_SLOW_SENDER_SECONDS = 1.0
_LOOK_SECONDS = 0.02
_MOST_LOOKS = 25


@dataclass(eq=False, slots=True)
class Read:
    """A call's one message, or each of a stream's in turn."""

    context: Any
    ended: asyncio.Future[_Status | None]
    """With the status to refuse the call with, or None once it needs nothing more."""
    since: float
    message: asyncio.Task[Any] | None = None

    def end(self, status: _Status | None) -> None:
        if not self.ended.done():
            self.ended.set_result(status)


class Arrivals:
    def __init__(self, settings: Settings, memory: Memory, metrics: Metrics) -> None:
        self._memory, self._metrics = memory, metrics
        self._most = settings.max_in_flight + settings.max_large_in_flight
        self._largest = settings.max_message_mib * MIB
        self._loop = asyncio.get_running_loop()
        self._calls: dict[Read, None] = {}
        self._streams: dict[Read, None] = {}
        # Of the calls: those not yet asked for their message, and those for which room is kept.
        self._waiting: dict[Read, None] = {}
        self._flowing: dict[Read, None] = {}
        self._looking, self._stalled_looks = False, 0

    @property
    def busy(self) -> bool:
        return bool(self._calls)

    @property
    def listening(self) -> bool:
        return bool(self._calls or self._streams)

    async def request(self, context: Any) -> Any:
        """A call's one message. If too many are arriving, a slow sender makes room."""
        if len(self._calls) >= self._most:
            oldest = next(iter(self._calls))
            if perf_counter() - oldest.since < _SLOW_SENDER_SECONDS:
                self._metrics.shed.labels("receiving").inc()
                raise RefusalError(*full("too many requests are arriving at once"))
            self._shed(oldest, "receiving", "the request was too slow to arrive")
        read = Read(context, self._loop.create_future(), perf_counter())
        self._calls[read] = self._waiting[read] = None
        self._let_in()
        return await self._message(read)

    def listen(self, stream: Read) -> None:
        """Until :meth:`heard`, the stream may be ended to make room, or as the server stops."""
        stream.since = perf_counter()
        self._streams[stream] = None

    def heard(self, stream: Read, data: object = b"") -> None:
        self._streams.pop(stream, None)
        self._tidy(data)

    def end_streams(self) -> None:
        for read in self._streams:
            read.end(STOPPING)

    def make_room(self) -> None:
        """End the newer half of the reads that are taking long; the oldest may only be idle."""
        recent = perf_counter() - _LOOK_SECONDS
        slow = [r for r in (*self._streams, *self._calls) if r.message and r.since < recent]
        for read in slow[(len(slow) + 1) // 2 :]:
            self._shed(read, "memory", "too many bytes are arriving at once")

    def _begin(self, read: Read) -> None:
        read.message = uncancelled(self._receive(read))

    async def _receive(self, read: Read) -> Any:
        try:
            data = await read.context.read()
        finally:
            read.end(None)
        self._tidy(data)
        return data

    def _tidy(self, data: object) -> None:
        # gRPC's buffers are free now, but would still count while the next message is copied.
        if not isinstance(data, bytes) or len(data) > MIB:
            self._memory.tidy()

    async def _message(self, read: Read) -> Any:
        try:
            status = await read.ended
        finally:
            self._forget(read)
            message, read.message = read.message, None
            if self._waiting:
                # After this message is admitted or refused, when the memory is known again.
                self._loop.call_soon(self._let_in)
        if status is not None:
            raise RefusalError(*status)
        assert message is not None
        return message.result()

    def _let_in(self) -> None:
        """The newest first: it may well be small, while those that have piled up are not."""
        while self._waiting:
            if self._flowing:
                spare = self._memory.high_water - self._memory.resident()
                if spare < (len(self._flowing) + 1) * self._largest:
                    break
            read, _ = self._waiting.popitem()
            self._flowing[read] = None
            self._begin(read)
        if self._waiting and not self._looking:
            self._look_later()

    def _look_later(self) -> None:
        self._looking = True
        self._loop.call_later(_LOOK_SECONDS, self._look, self._memory.resident(), [*self._flowing])

    def _look(self, before: int, flowing: list[Read]) -> None:
        """Calls are waiting behind others, which are either stalled or large."""
        self._looking = False
        growth = self._memory.resident() - before
        slow = [read for read in flowing if read in self._flowing]
        stalled = abs(growth) < MIB // 4
        self._stalled_looks = self._stalled_looks + 1 if slow and stalled else 0
        # They could all wake at once, so each further one must be still for longer.
        overbooked = len(self._calls) - len(self._waiting) - len(self._flowing)
        if self._stalled_looks > min(4 * overbooked, _MOST_LOOKS):
            del self._flowing[slow[0]]
            self._stalled_looks = 0
        elif len(self._waiting) > len(slow) == len(flowing) > 1 and growth > 8 * MIB:
            self._shed(slow[-1], "memory", "too many bytes are arriving at once")
        self._let_in()

    def _shed(self, read: Read, reason: str, message: str) -> None:
        self._metrics.shed.labels(reason).inc()
        self._forget(read)
        read.end(full(message))

    def _forget(self, read: Read) -> None:
        for reads in (self._calls, self._streams, self._waiting, self._flowing):
            reads.pop(read, None)


def uncancelled(operation: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
    """A read or a write as a task of its own: if one is cancelled, grpcio never frees its bytes."""
    task = asyncio.get_running_loop().create_task(operation)
    task.add_done_callback(_ignore_failure)
    return task


def _ignore_failure(task: asyncio.Task[Any]) -> None:
    if not task.cancelled():
        task.exception()
