"""The asyncio client."""

import asyncio
import contextlib
import weakref
from collections.abc import Coroutine, Sequence
from typing import Any, Self, TypeAlias

import grpc

from bmdr.request.api import Api
from bmdr.request.questions import Given, Question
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
from bmdr_client import connection
from bmdr_client.batch import Batch
from bmdr_client.connection import Tls
from bmdr_client.errors import ServerError
from bmdr_client.items import NO_TURN, is_full, read_outcome, unary_request, write_item
from bmdr_client.replicas import HEALTH_CHECK, Attempts, Replicas, Seat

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


class AsyncClient(_Awaiting):
    """:class:`Client` with methods to await. Make it inside the event loop that uses it.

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

    def __init__(
        self,
        address: str | Sequence[str] = connection.DEFAULT_ADDRESS,
        *,
        timeout: float = connection.DEFAULT_TIMEOUT,
        retries: int = connection.DEFAULT_RETRIES,
        tls: Tls | None = None,
        iq16: bool = False,
    ) -> None:
        addresses, connect = (
            connection.parse_addresses(address),
            connection.connector(grpc.aio, tls),
        )
        self._replicas = Replicas(addresses, connect, _probe, timeout, retries)
        self._iq16 = iq16

    async def list_models(self) -> list[ModelInfo]:
        """Every version of every model that the server holds."""
        return decode_models(await self._call("ListModels", pb.ListModelsRequest()))

    async def list_profiles(self) -> list[ProfileInfo]:
        """What ``profile=`` may name on the server.

        >>> async def names():
        ...     async with bmdr_client.AsyncClient("127.0.0.1:50051") as client:
        ...         return [profile.name for profile in await client.list_profiles()]
        >>> import asyncio
        >>> "ocudu" in asyncio.run(names())
        True
        """
        return decode_profiles(await self._call("ListModels", pb.ListModelsRequest()))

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
        return batch._results(await self._call("Batch", batch._request))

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
        for channel in self._replicas.close():
            await channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _ask(self, kind: type[Question], given: Given) -> object:
        method, request = unary_request(kind, given, self._iq16)
        return method.decode_answer(await self._call(method.rpc, request))

    async def _call(self, rpc: str, request: Any) -> Any:
        attempts = await self._attempts()
        while True:
            try:
                call = getattr(attempts.connect().stub, rpc)
                return await call(request, timeout=attempts.remaining)
            except grpc.aio.AioRpcError as error:
                await asyncio.sleep(attempts.failed(error.code(), error.details()))
            except asyncio.CancelledError:
                _given_up(attempts)
                raise

    async def _attempts(self) -> Attempts:
        for channel in self._replicas.finished():
            await channel.close()
        return Attempts(self._replicas)


def _probe(channel: Any) -> Any:
    return channel.unary_unary(HEALTH_CHECK)(b"", wait_for_ready=True)


def _given_up(attempts: Attempts) -> None:
    if attempts.elapsed > _PATIENCE_SECONDS:
        attempts.unanswered()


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
        self._client, self._iq16 = client, client._iq16
        self._lock, self._seat = asyncio.Lock(), Seat(client._replicas)
        self._open: _OpenStream | None = None

    async def close(self) -> None:
        """End the stream, as leaving ``async with`` does. Another question opens it again."""
        if self._open is not None:
            self._open.call.cancel()
            self._open = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _ask(self, kind: type[Question], given: Given) -> object:
        request = pb.StreamRequest()
        write_item(kind, given, self._iq16, request.item)
        attempts = await self._client._attempts()
        try:
            async with asyncio.timeout(attempts.remaining):
                await self._lock.acquire()
        except TimeoutError:
            raise ServerError(grpc.StatusCode.DEADLINE_EXCEEDED, NO_TURN) from None
        try:
            result = read_outcome(await self._exchange(request, attempts))
        finally:
            self._lock.release()
        if isinstance(result, Exception):
            raise result
        return result

    async def _exchange(self, request: pb.StreamRequest, attempts: Attempts) -> pb.Outcome:
        while True:
            if (opened := self._open) is None or self._seat.is_stale:
                await self.close()
                opened = self._open = _OpenStream(self._seat.take(attempts))
            else:
                attempts.resume(self._seat)
            try:
                reply = await opened.exchange(request, attempts.remaining)
            except BaseException:
                await self.close()  # Or the next question would get this one's answer.
                _given_up(attempts)
                raise
            if not isinstance(reply, pb.StreamResponse):
                await self.close()
                await asyncio.sleep(attempts.failed(*reply, ended=True))
            elif is_full(reply.outcome) and attempts.may_try_another(reply.outcome.message):
                await self.close()
                attempts.failed(grpc.StatusCode.RESOURCE_EXHAUSTED, reply.outcome.message)
            else:
                return reply.outcome


class _OpenStream:
    def __init__(self, stub: Any) -> None:
        self.call = stub.Stream()
        # A stream that is dropped without being closed would keep its server's slot.
        weakref.finalize(self, _cancel, asyncio.get_running_loop(), self.call)

    async def exchange(
        self, request: pb.StreamRequest, timeout: float
    ) -> pb.StreamResponse | tuple[grpc.StatusCode, str]:
        try:
            async with asyncio.timeout(timeout):
                # A write to a stream that has ended fails vaguely; the read then tells why.
                with contextlib.suppress(asyncio.InvalidStateError, grpc.aio.AioRpcError):
                    await self.call.write(request)
                response = await self.call.read()
        except TimeoutError:
            return grpc.StatusCode.DEADLINE_EXCEEDED, "no answer on the stream in time"
        except grpc.aio.AioRpcError as error:
            # A write that races the end of the stream is reported as INTERNAL.
            broken = error.code() == grpc.StatusCode.INTERNAL
            return grpc.StatusCode.UNAVAILABLE if broken else error.code(), str(error.details())
        if isinstance(response, pb.StreamResponse):
            return response
        return grpc.StatusCode.UNAVAILABLE, "the server ended the stream"


def _cancel(loop: asyncio.AbstractEventLoop, call: Any) -> None:
    with contextlib.suppress(RuntimeError):  # The loop has been closed.
        loop.call_soon_threadsafe(call.cancel)
