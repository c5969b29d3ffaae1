"""The asyncio client."""

import asyncio
import contextlib
import weakref
from collections.abc import Callable, Coroutine
from typing import Any, Self, TypeAlias, TypeVar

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
from bmdr_client.attempts import Attempts, Failure
from bmdr_client.base import POLL_SECONDS, BaseClient, is_serving
from bmdr_client.batch import Batch
from bmdr_client.errors import ServerError
from bmdr_client.forks import OfThisProcess, may_connect
from bmdr_client.items import NO_TURN, write_item
from bmdr_client.replicas import Replicas

_Awaiting: TypeAlias = Api[
    Coroutine[Any, Any, Prediction],
    Coroutine[Any, Any, LinkPrediction],
    Coroutine[Any, Any, GroupPrediction],
    Coroutine[Any, Any, GroupLinkPrediction],
    Coroutine[Any, Any, GroupChoice],
    Coroutine[Any, Any, list[GroupChoice]],
]
_T = TypeVar("_T")
_PATIENCE_SECONDS = 0.25
"""A call that its caller gives up on after this long counts as one that timed out."""


class AsyncClient(BaseClient, _Awaiting):
    """:class:`Client` with methods to await. It connects in the event loop that uses it.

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

    _AIO = True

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
        await self._run("wait", positive("timeout", timeout, "seconds"))

    async def list_models(self) -> list[ModelInfo]:
        """Every version of every model that the server holds."""
        return decode_models(await self._run("list"))

    async def list_profiles(self) -> list[ProfileInfo]:
        """What ``profile=`` may name on the server.

        >>> async def names():
        ...     async with bmdr_client.AsyncClient("127.0.0.1:50051") as client:
        ...         return [profile.name for profile in await client.list_profiles()]
        >>> import asyncio
        >>> "ocudu" in asyncio.run(names())
        True
        """
        return decode_profiles(await self._run("list"))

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
        return batch._results(await self._run("batch", batch._request))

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
        await asyncio.to_thread(self._send_last_outcomes)
        replicas = self._connected.get(dict).pop(asyncio.get_running_loop(), None)
        for channel in replicas.close() if replicas else ():
            await channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _ask(self, kind: type[Question], given: Given) -> object:
        write_item(kind, given, self._iq16, item := pb.Item())
        return await self._run("call", item)

    async def _run(self, task: str, argument: Any = None) -> Any:
        if not may_connect():
            return await asyncio.to_thread(self._delegate, task, argument)
        if task == "wait":
            return await self._wait(argument)
        attempts = await self._begin()
        return await _take(attempts, exchanges.TASKS[task](attempts, argument))

    async def _wait(self, seconds: float) -> None:
        end = (clock := asyncio.get_running_loop().time)() + seconds
        checks: dict[Any, asyncio.Future[Any]] = {}
        try:
            while clock() < end:
                await self._begin()  # Certificates may be renewed meanwhile.
                for each in self._replicas().current:
                    if (check := checks.get(each)) is None or check.done():
                        if check and not check.exception() and is_serving(check.result()):
                            return
                        checks[each] = asyncio.ensure_future(self._probe(each.channels[0]))
                await asyncio.sleep(POLL_SECONDS)
        finally:
            for check in checks.values():
                check.cancel()
        try:
            await self._check_at_once()
        except grpc.RpcError as error:
            raise self._not_ready(seconds, error) from None
        raise self._not_ready(seconds, None)

    async def _begin(self) -> Attempts:
        for channel in (replicas := self._replicas()).tend():
            await channel.close()
        return self._attempts(replicas)

    def _replicas(self) -> Replicas:
        replicas: Replicas = _of_this_loop(self._connected, self._connect)
        return replicas


def _of_this_loop(own: OfThisProcess[dict[Any, _T]], make: Callable[[], _T]) -> _T:
    made, loop = own.get(dict), asyncio.get_running_loop()
    if loop not in made:
        for closed in [each for each in made if each.is_closed()]:
            del made[closed]
        made[loop] = make()
    return made[loop]


async def _take(attempts: Attempts, steps: exchanges.Exchange[Any]) -> Any:
    reply = None
    with contextlib.closing(steps):
        while True:
            try:
                step = steps.send(reply)
            except StopIteration as end:
                return end.value
            if not isinstance(step, tuple):
                await asyncio.sleep(step)
                continue
            try:
                reply = await step[0](step[1], timeout=attempts.remaining)
            except grpc.aio.AioRpcError as error:
                reply = exchanges.failure_of(error)
            except asyncio.CancelledError:
                if attempts.elapsed > _PATIENCE_SECONDS:
                    attempts.unanswered()
                raise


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
        self._own = OfThisProcess[dict[Any, tuple[asyncio.Lock, exchanges.Line]]]()

    async def close(self) -> None:
        """End the stream, as leaving ``async with`` does. Another question opens it again."""
        _of_this_loop(self._own, _unopened)[1].close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _ask(self, kind: type[Question], given: Given) -> object:
        if not may_connect():
            return await self._client._ask(kind, given)
        request, (lock, line) = pb.StreamRequest(), _of_this_loop(self._own, _unopened)
        write_item(kind, given, self._client._iq16, request.item)
        attempts = await self._client._begin()
        try:
            async with asyncio.timeout(attempts.remaining):
                await lock.acquire()
        except TimeoutError:
            raise ServerError(grpc.StatusCode.DEADLINE_EXCEEDED, NO_TURN) from None
        try:
            return await _take(attempts, line.ask(attempts, request))
        finally:
            lock.release()


def _unopened() -> tuple[asyncio.Lock, exchanges.Line]:
    return asyncio.Lock(), exchanges.Line(_OpenStream)


class _OpenStream:
    def __init__(self, stub: Any) -> None:
        self.call = stub.Stream()
        # A stream that is dropped without being closed would keep its server's slot.
        weakref.finalize(self, _cancel, asyncio.get_running_loop(), self.call)

    def close(self) -> None:
        self.call.cancel()

    async def exchange(
        self, request: pb.StreamRequest, timeout: float
    ) -> pb.StreamResponse | Failure:
        try:
            async with asyncio.timeout(timeout):
                # A write to a stream that has ended fails vaguely; the read then tells why.
                with contextlib.suppress(asyncio.InvalidStateError, grpc.aio.AioRpcError):
                    await self.call.write(request)
                response = await self.call.read()
        except TimeoutError:
            return exchanges.NO_ANSWER
        except grpc.aio.AioRpcError as error:
            # A write that races the end of the stream is reported as INTERNAL.
            broken = error.code() == grpc.StatusCode.INTERNAL
            return Failure(
                grpc.StatusCode.UNAVAILABLE if broken else error.code(), str(error.details())
            )
        if isinstance(response, pb.StreamResponse):
            return response
        return exchanges.ENDED


def _cancel(loop: asyncio.AbstractEventLoop, call: Any) -> None:
    with contextlib.suppress(RuntimeError):  # The loop has been closed.
        loop.call_soon_threadsafe(call.cancel)
