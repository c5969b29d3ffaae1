"""The asyncio client."""

import asyncio
import contextlib
from collections.abc import Callable, Coroutine
from typing import Any, Self, TypeAlias
from weakref import WeakKeyDictionary

import grpc

from bmdr.request.api import Api
from bmdr.request.questions import Given, Question
from bmdr.request.scalars import positive
from bmdr.results import (
    GroupChoice,
    GroupLinkPrediction,
    GroupPrediction,
    LinkPrediction,
    ModelInfo,
    Prediction,
    ProfileInfo,
)
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.answers import decode_models, decode_profiles
from bmdr_client import exchanges
from bmdr_client.attempts import Attempts
from bmdr_client.base import BaseClient
from bmdr_client.batch import Batch
from bmdr_client.errors import ServerError
from bmdr_client.forks import OfThisProcess
from bmdr_client.items import write_item
from bmdr_client.line import NO_TURN, Line

_Awaiting: TypeAlias = Api[
    Coroutine[Any, Any, Prediction],
    Coroutine[Any, Any, LinkPrediction],
    Coroutine[Any, Any, GroupPrediction],
    Coroutine[Any, Any, GroupLinkPrediction],
    Coroutine[Any, Any, GroupChoice],
    Coroutine[Any, Any, list[GroupChoice]],
]
_PATIENCE_SECONDS = 0.25
"""A call that its caller gives up on after this long counts as one that timed out."""


class AsyncClient(BaseClient, _Awaiting):
    """:class:`Client` with methods to await. Any event loop may use it.

    Its arguments and exceptions are those of :class:`Client`.

    >>> import asyncio
    >>> async def ask():
    ...     client = bmdr_client.AsyncClient("127.0.0.1:50051")
    ...     links, models = await asyncio.gather(
    ...         client.select_mcs(h, prbs=6, max_mcs=9), client.list_models()
    ...     )
    ...     await client.close()
    ...     return links.mcs, links.model in [model.id for model in models]
    >>> asyncio.run(ask())
    ([9, 9, 9, 9], True)
    """

    async def wait_until_ready(self, timeout: float = 60.0) -> None:
        """Connect, and wait until some server has warmed up.

        Args:
            timeout: the most seconds to wait. A server's first start compiles for up to a minute.

        Raises:
            ServerError: none was ready by then.

        >>> import asyncio
        >>> async def wait():
        ...     async with bmdr_client.AsyncClient("127.0.0.1:50051") as client:
        ...         await client.wait_until_ready(30)
        >>> asyncio.run(wait())
        """
        await self._take(exchanges.wait, positive("timeout", timeout, "seconds"))

    async def list_models(self) -> list[ModelInfo]:
        """Every version of every model that the server holds."""
        return decode_models(
            await self._take(exchanges.plain_call, "ListModels", pb.ListModelsRequest())
        )

    async def list_profiles(self) -> list[ProfileInfo]:
        """What ``profile=`` may name on the server.

        >>> async def names():
        ...     async with bmdr_client.AsyncClient("127.0.0.1:50051") as client:
        ...         return [profile.name for profile in await client.list_profiles()]
        >>> import asyncio
        >>> "ocudu" in asyncio.run(names())
        True
        """
        return decode_profiles(
            await self._take(exchanges.plain_call, "ListModels", pb.ListModelsRequest())
        )

    async def send(self, batch: Batch) -> list[Any]:
        """The result of each of the batch's questions, or its exception, in order.

        Args:
            batch: the questions, which travel in one call. It may be sent again.

        >>> import asyncio
        >>> async def ask(batch):
        ...     async with bmdr_client.AsyncClient("127.0.0.1:50051") as client:
        ...         return await client.send(batch)
        >>> batch = bmdr_client.Batch()
        >>> position = batch.select_mcs(h, prbs=6, max_mcs=9)
        >>> asyncio.run(ask(batch))[position].mcs
        [9, 9, 9, 9]
        """
        return batch._results(await self._take(exchanges.batch, batch._request))

    def stream(self) -> "AsyncStream":
        """The same questions over one open stream, which saves the set-up of each call.

        >>> import asyncio
        >>> async def ask():
        ...     async with bmdr_client.AsyncClient("127.0.0.1:50051") as client:
        ...         async with client.stream() as stream:
        ...             return await stream.select_mcs(h, prbs=6, max_mcs=9)
        >>> asyncio.run(ask()).mcs
        [9, 9, 9, 9]
        """
        return AsyncStream(self)

    async def close(self) -> None:
        """End the connections, as leaving an ``async with`` block does."""
        await asyncio.to_thread(self._close)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _ask(self, kind: type[Question], given: Given) -> object:
        write_item(kind, given, self._iq16, item := pb.Item())
        return await self._take(exchanges.call, item)

    async def _take(self, exchange: Callable[..., exchanges.Exchange[Any]], *arguments: Any) -> Any:
        return await _taken(attempts := self._begin(), exchange(attempts, *arguments))


async def _taken(attempts: Attempts, steps: exchanges.Exchange[Any]) -> Any:
    reply = None
    with contextlib.closing(steps):
        while True:
            try:
                step = steps.send(reply)
            except StopIteration as end:
                return end.value
            try:
                reply = await (_called(*step) if isinstance(step, tuple) else asyncio.sleep(step))
            except grpc.RpcError as error:
                reply = exchanges.failure_of(error)
            except TimeoutError:
                reply = exchanges.NO_ANSWER
            except asyncio.CancelledError:
                if attempts.elapsed > _PATIENCE_SECONDS:
                    attempts.unanswered()
                raise


async def _called(method: Any, request: Any, timeout: float) -> Any:
    call, loop, done = method.future(request, timeout), asyncio.get_running_loop(), asyncio.Event()
    call.add_done_callback(lambda _: call.cancelled() or loop.call_soon_threadsafe(done.set))
    try:
        async with asyncio.timeout(timeout):
            await done.wait()
    finally:
        call.cancel()
    return call.result()


class AsyncStream(_Awaiting):
    """One question at a time. It outlives a bad question, and reconnects if its server stops.

    Tasks may share it; the wait for a turn counts towards the client's ``timeout``.

    >>> import asyncio
    >>> async def ask():
    ...     async with bmdr_client.AsyncClient("127.0.0.1:50051") as client:
    ...         stream = client.stream()
    ...         choice = await stream.choose_group(h, prbs=6, weights=[1, 2, 1, 2], max_streams=2)
    ...         await stream.close()
    ...     return choice.users
    >>> asyncio.run(ask())
    [1, 3]
    """

    def __init__(self, client: AsyncClient) -> None:
        self._client = client
        self._own = OfThisProcess[WeakKeyDictionary[Any, tuple[asyncio.Lock, Line]]]()

    async def close(self) -> None:
        """End the stream, as leaving ``async with`` does. Another question opens it again."""
        self._of_this_loop()[1].close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _ask(self, kind: type[Question], given: Given) -> object:
        request, (lock, line) = pb.StreamRequest(), self._of_this_loop()
        write_item(kind, given, self._client._iq16, request.item)
        attempts = self._client._begin()
        try:
            async with asyncio.timeout(attempts.remaining):
                await lock.acquire()
        except TimeoutError:
            raise ServerError(*NO_TURN) from None
        try:
            return await _taken(attempts, line.ask(attempts, request))
        finally:
            lock.release()

    def _of_this_loop(self) -> tuple[asyncio.Lock, Line]:
        made, loop = self._own.get(WeakKeyDictionary), asyncio.get_running_loop()
        return made.get(loop) or made.setdefault(loop, (asyncio.Lock(), Line()))
