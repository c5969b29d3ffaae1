"""The blocking client."""

import queue
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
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

_Blocking: TypeAlias = Api[
    Prediction, LinkPrediction, GroupPrediction, GroupLinkPrediction, GroupChoice, list[GroupChoice]
]
_Reply: TypeAlias = pb.StreamResponse | tuple[grpc.StatusCode, str | None]


class Client(_Blocking):
    """Asks a bmdr server. It may be shared by threads.

    Args:
        address: ``HOST:PORT`` or ``unix:PATH``, or a list of replicas. Calls rotate over the
            list, and over all the addresses behind a DNS name. A replica that lets a call time
            out is shunned until it answers again, and one that is full is passed over.
        timeout: the deadline of each call in seconds, retries included.
        retries: further rounds over the replicas while they are ``UNAVAILABLE``.
        tls: certificates; default, plain text.
        iq16: round channels to 16-bit I/Q, which halves their size. All users share one scale, so
            give large differences in their strength as ``power``.

    Raises:
        ServerError: from any call, if the server is down, full or too slow.

    >>> with bmdr_client.Client("127.0.0.1:50051", timeout=30) as client:
    ...     client.predict(h, "64qam").bmdr.round(1)
    array([0.8, 0.8, 0.8, 0.8])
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
        addresses, connect = connection.parse_addresses(address), connection.connector(grpc, tls)
        self._replicas = Replicas(addresses, connect, _probe, timeout, retries)
        self._iq16 = iq16

    def list_models(self) -> list[ModelInfo]:
        """Every version of every model that the server holds.

        >>> with bmdr_client.Client("127.0.0.1:50051") as client:
        ...     "kbest32" in {model.detector for model in client.list_models()}
        True
        """
        return decode_models(self._call("ListModels", pb.ListModelsRequest()))

    def list_profiles(self) -> list[ProfileInfo]:
        """What ``profile=`` may name on the server.

        >>> with bmdr_client.Client("127.0.0.1:50051") as client:
        ...     "ocudu" in {profile.name for profile in client.list_profiles()}
        True
        """
        return decode_profiles(self._call("ListModels", pb.ListModelsRequest()))

    def send(self, batch: Batch) -> list[Any]:
        """The result of each of the batch's questions, or its exception, in order.

        Args:
            batch: the questions, which travel in one call. It may be sent again.

        >>> batch = bmdr_client.Batch()
        >>> batch.predict(h, "16qam"), batch.predict(h, "16qam", detector="sphere")
        (0, 1)
        >>> with bmdr_client.Client("127.0.0.1:50051") as client:
        ...     [type(result).__name__ for result in client.send(batch)]
        ['Prediction', 'ModelNotFoundError']
        """
        return batch._results(self._call("Batch", batch._request))

    def stream(self) -> "Stream":
        """The same questions over one open stream, which saves the set-up of each call.

        >>> with bmdr_client.Client("127.0.0.1:50051") as client, client.stream() as stream:
        ...     [stream.select_mcs(h, prbs=6, max_mcs=cap).mcs for cap in (5, 9)]
        [[5, 5, 5, 5], [9, 9, 9, 9]]
        """
        return Stream(self)

    def close(self) -> None:
        """End the connections, as leaving a ``with`` block does.

        >>> client = bmdr_client.Client("127.0.0.1:50051")
        >>> client.close()
        """
        for channel in self._replicas.close():
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, kind: type[Question], given: Given) -> object:
        method, request = unary_request(kind, given, self._iq16)
        return method.decode_answer(self._call(method.rpc, request))

    def _call(self, rpc: str, request: Any) -> Any:
        attempts = self._attempts()
        while True:
            try:
                return getattr(attempts.connect().stub, rpc)(request, timeout=attempts.remaining)
            except grpc.RpcError as error:
                time.sleep(attempts.failed(error.code(), error.details()))

    def _attempts(self) -> Attempts:
        for channel in self._replicas.finished():
            channel.close()
        return Attempts(self._replicas)


def _probe(channel: Any) -> Any:
    return channel.unary_unary(HEALTH_CHECK).future(b"", wait_for_ready=True)


class Stream(_Blocking):
    """One question at a time. It outlives a bad question, and reconnects if its server stops.

    Threads may share it; the wait for a turn counts towards the client's ``timeout``.

    >>> with bmdr_client.Client("127.0.0.1:50051") as client:
    ...     stream = client.stream()
    ...     print(stream.choose_group(h, prbs=6, weights=[1, 2, 1, 2], max_streams=2).users)
    ...     stream.close()
    [1, 3]
    """

    def __init__(self, client: Client) -> None:
        self._client, self._iq16 = client, client._iq16
        self._lock, self._seat = threading.Lock(), Seat(client._replicas)
        self._open: _OpenStream | None = None

    def close(self) -> None:
        """End the stream, as leaving a ``with`` block does. Another question opens it again."""
        opened, self._open = self._open, None
        if opened is not None:
            opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, kind: type[Question], given: Given) -> object:
        request = pb.StreamRequest()
        write_item(kind, given, self._iq16, request.item)
        attempts = self._client._attempts()
        if not self._lock.acquire(timeout=attempts.remaining):
            raise ServerError(grpc.StatusCode.DEADLINE_EXCEEDED, NO_TURN)
        try:
            result = read_outcome(self._exchange(request, attempts))
        finally:
            self._lock.release()
        if isinstance(result, Exception):
            raise result
        return result

    def _exchange(self, request: pb.StreamRequest, attempts: Attempts) -> pb.Outcome:
        while True:
            if (opened := self._open) is None or self._seat.is_stale:
                self.close()
                opened = self._open = _OpenStream(self._seat.take(attempts))
            else:
                attempts.resume(self._seat)
            try:
                opened.requests.put(request)
                reply = opened.replies.get(timeout=attempts.remaining)
            except queue.Empty:
                reply = (grpc.StatusCode.DEADLINE_EXCEEDED, "no answer on the stream in time")
            except BaseException:
                self.close()  # Or the next question would get this one's answer.
                raise
            if not isinstance(reply, pb.StreamResponse):
                self.close()
                time.sleep(attempts.failed(*reply, ended=True))
            elif is_full(reply.outcome) and attempts.may_try_another(reply.outcome.message):
                self.close()
                attempts.failed(grpc.StatusCode.RESOURCE_EXHAUSTED, reply.outcome.message)
            else:
                return reply.outcome


class _OpenStream:
    """Reads on a thread of its own, since gRPC's iterator cannot wait with a timeout."""

    def __init__(self, stub: Any) -> None:
        self.requests: queue.SimpleQueue[pb.StreamRequest | None] = queue.SimpleQueue()
        self.replies: queue.SimpleQueue[_Reply] = queue.SimpleQueue()
        call = stub.Stream(iter(self.requests.get, None))
        threading.Thread(target=_read, args=(call, self.replies), daemon=True).start()
        # Also when the stream is dropped without being closed, or it would keep its server's slot.
        self.close = weakref.finalize(self, _end, call, self.requests)


def _end(call: Any, requests: "queue.SimpleQueue[pb.StreamRequest | None]") -> None:
    requests.put(None)
    call.cancel()


def _read(responses: Iterator[pb.StreamResponse], replies: "queue.SimpleQueue[_Reply]") -> None:
    try:
        for response in responses:
            replies.put(response)
        replies.put((grpc.StatusCode.UNAVAILABLE, "the server ended the stream"))
    except grpc.RpcError as error:
        replies.put((error.code(), error.details()))
