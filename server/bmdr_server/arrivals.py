"""Reads messages, and turns callers away when too many are arriving. For the event loop alone."""

import asyncio
from collections.abc import Coroutine
from dataclasses import dataclass
from time import perf_counter
from typing import Any, TypeAlias

from grpc import StatusCode

from bmdr_server.intake import Intake, Sender
from bmdr_server.metrics import Metrics
from bmdr_server.settings import Settings
from bmdr_server.status import STOPPING, RefusalError, full

_Status: TypeAlias = tuple[StatusCode, str]

_SLOW_SENDER_SECONDS = 1.0


@dataclass(eq=False, slots=True)
class Read:
    """A call's one message, or each of a stream's in turn."""

    sender: Sender
    ended: asyncio.Future[_Status | None]
    """With the status to refuse the call with, or None once it needs nothing more."""

    def end(self, status: _Status | None) -> None:
        if not self.ended.done():
            self.ended.set_result(status)


class Arrivals:
    def __init__(self, settings: Settings, intake: Intake, metrics: Metrics) -> None:
        self._intake, self._metrics = intake, metrics
        self._most = settings.max_in_flight + settings.max_large_in_flight
        self._loop = asyncio.get_running_loop()
        self._calls: dict[Read, float] = {}
        """And when each began."""
        self._streams: set[Read] = set()

    @property
    def busy(self) -> bool:
        return bool(self._calls)

    def address_of(self, context: Any) -> str:
        """The client's own, which gRPC cannot see behind the relay."""
        sender = self._intake.senders.get(peer := context.peer())
        return str(sender.address if sender else peer)

    def begin(self, context: Any) -> Read:
        sender = self._intake.senders.get(context.peer())
        if sender is None:
            raise RefusalError(StatusCode.UNAVAILABLE, "connect to an address given as --listen")
        return Read(sender, self._loop.create_future())

    async def request(self, context: Any) -> Any:
        """A call's one message. If too many are arriving, a slow sender makes room."""
        read = self.begin(context)
        if len(self._calls) >= self._most:
            self._metrics.shed.labels("receiving").inc()
            oldest, since = next(iter(self._calls.items()))
            if perf_counter() - since < _SLOW_SENDER_SECONDS:
                raise RefusalError(*full("too many requests are arriving at once"))
            del self._calls[oldest]
            oldest.end(full("the request was too slow to arrive"))
        self._calls[read] = perf_counter()
        message = uncancelled(self._receive(read, context))
        try:
            status = await read.ended
        finally:
            self._calls.pop(read, None)
        if status is not None:
            raise RefusalError(*status)
        return message.result()

    async def item(self, stream: Read, context: Any) -> Any:
        """A stream's next message. Meanwhile the stream is ended if the server stops."""
        self._streams.add(stream)
        try:
            return await self._intake.read(stream.sender, context, stream.end)
        finally:
            self._streams.remove(stream)

    def end_streams(self) -> None:
        for read in self._streams:
            read.end(STOPPING)

    async def _receive(self, read: Read, context: Any) -> Any:
        try:
            return await self._intake.read(read.sender, context, read.end)
        finally:
            read.end(None)


def uncancelled(operation: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
    """A read or a write as a task of its own: if one is cancelled, grpcio never frees its bytes."""
    task = asyncio.get_running_loop().create_task(operation)
    task.add_done_callback(_ignore_failure)
    return task


def _ignore_failure(task: asyncio.Task[Any]) -> None:
    if not task.cancelled():
        task.exception()
