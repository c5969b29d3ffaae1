"""The life of one open stream. For the event loop alone."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, TypeAlias

import grpc
from grpc import StatusCode

from bmdr_server.arrivals import Arrivals, uncancelled
from bmdr_server.status import RefusalError

_TIME_TO_MOVE = (
    StatusCode.UNAVAILABLE,
    "the stream has reached the server's --max-connection-seconds; resend on a new one",
)

Answering: TypeAlias = Callable[[Any, bytes], Awaitable[tuple[bytes, Callable[[], None]]]]
"""Takes the call's context and a message. Gives the reply, and what to do once that has left."""


class OpenStream:
    """One task reads, answers and writes, so that an item costs no hand-over between tasks.

    If a read or a write is cancelled, grpcio never frees its bytes. So that task is not the call's
    own, and is cancelled only while it works on an answer.
    """

    def __init__(
        self, context: Any, arrivals: Arrivals, answer: Answering, check_open: Callable[[], None]
    ) -> None:
        self._context, self._arrivals = context, arrivals
        self._answer, self._check_open = answer, check_open
        self._loop = asyncio.get_running_loop()
        self._read = arrivals.begin(context)
        self._listening = self._answering = self._due = False

    async def serve(self, seconds: float | None) -> None:
        """Until the client ends it. After ``seconds``, it is told to move."""
        task = uncancelled(self._exchange())
        timer = None if seconds is None else self._loop.call_later(seconds, self._move)
        try:
            status = await self._read.ended
        finally:
            if timer is not None:
                timer.cancel()
            if self._answering:
                task.cancel()
        if status is not None:
            raise RefusalError(*status)
        task.result()

    def _move(self) -> None:
        self._due = True
        if self._listening:
            self._read.end(_TIME_TO_MOVE)

    async def _exchange(self) -> None:
        try:
            while not self._read.ended.done() and await self._item():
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
        self._answering = True
        try:
            reply, sent = await self._answer(self._context, data)
        finally:
            self._answering, data = False, None
        try:
            await self._context.write(reply)
        except (grpc.aio.BaseError, asyncio.InvalidStateError):
            return False
        finally:
            sent()
        return True
