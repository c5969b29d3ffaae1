"""The life of one open stream. For the event loop alone."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

import grpc
from grpc import StatusCode

from bmdr_server.arrivals import Arrivals, uncancelled
from bmdr_server.status import RefusalError

_TIME_TO_MOVE = (
    StatusCode.UNAVAILABLE,
    "the stream has reached the server's --max-connection-seconds; resend on a new one",
)

_MOST_OPEN_ITEMS = 64


class Pending(NamedTuple):
    """An item that has been read."""

    reply: Callable[[], Awaitable[tuple[bytes, Callable[[], None]]]]
    """Gives its bytes, and what to do once they have left."""
    is_ready: bool
    has_deadline: bool
    """Then so may the next, which must not grow old unread."""
    any_order: bool


class OpenStream:
    """One task reads, answers and writes, so that a brief item costs no hand-over between tasks.

    If a read or a write is cancelled, grpcio never frees its bytes. So no task is the call's own,
    and one is cancelled only while it works on an answer.
    """

    def __init__(
        self,
        context: Any,
        arrivals: Arrivals,
        begin: Callable[[Any, bytes], Pending],
        check_open: Callable[[], None],
    ) -> None:
        self._context, self._arrivals = context, arrivals
        self._begin, self._check_open = begin, check_open
        self._loop, self._writing = asyncio.get_running_loop(), asyncio.Lock()
        self._read = arrivals.begin(context)
        self._listening = self._due = self._gone = False
        self._open: set[asyncio.Task[None]] = set()
        """Those of the items that are answered beside the reading."""
        self._last: asyncio.Task[None] | None = None
        """The newest of them that keeps its order."""
        self._answering: set[Any] = set()
        self._fault: BaseException | None = None

    async def serve(self, seconds: float | None) -> None:
        """Until the client ends it. After ``seconds``, it is told to move."""
        task = uncancelled(self._exchange())
        timer = None if seconds is None else self._loop.call_later(seconds, self._move)
        try:
            status = await self._read.ended
            if self._open:
                await asyncio.wait(self._open)
        finally:
            self._gone = True
            if timer is not None:
                timer.cancel()
            for each in self._answering:
                each.cancel()
        if error := self._fault or (status and RefusalError(*status)):
            raise error
        task.result()

    def _move(self) -> None:
        self._due = True
        if self._listening:
            self._read.end(_TIME_TO_MOVE)

    async def _exchange(self) -> None:
        try:
            while not self._gone and not self._read.ended.done() and await self._item():
                self._check_open()
                if self._due:
                    raise RefusalError(*_TIME_TO_MOVE)
        finally:
            self._read.end(None)

    async def _item(self) -> bool:
        """False if the client has ended the stream, or has gone."""
        self._listening = True
        try:
            data = await self._arrivals.item(self._read, self._context)
        finally:
            self._listening = False
        if not isinstance(data, bytes) or self._read.ended.done():
            return False
        item, data = self._begin(self._context, data), None
        before = None if item.any_order or not self._last or self._last.done() else self._last
        if not item.has_deadline or (item.is_ready and not before and not self._open):
            await self._reply(item, before)
            return True
        self._open.add(task := uncancelled(self._reply(item, before)))
        task.add_done_callback(self._done)
        self._last = self._last if item.any_order else task
        if len(self._open) >= _MOST_OPEN_ITEMS:
            await asyncio.wait(self._open, return_when=asyncio.FIRST_COMPLETED)
        return True

    def _done(self, task: asyncio.Task[None]) -> None:
        self._open.remove(task)
        if not task.cancelled() and task.exception() is not None:
            self._fault = task.exception()
            self._read.end(None)

    async def _reply(self, item: Pending, before: asyncio.Task[None] | None) -> None:
        if self._gone:
            return
        self._answering.add(task := asyncio.current_task())
        try:
            reply, sent = await item.reply()
        finally:
            self._answering.remove(task)
        try:
            if before is not None:
                await asyncio.wait([before])
            async with self._writing:
                await self._context.write(reply)
        except (grpc.aio.BaseError, asyncio.InvalidStateError):
            self._gone = True
        finally:
            sent()
