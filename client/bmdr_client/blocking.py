"""The blocking client."""

import os
import queue
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import closing
from typing import Any, Self, TypeAlias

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

_Blocking: TypeAlias = Api[
    Prediction, LinkPrediction, GroupPrediction, GroupLinkPrediction, GroupChoice, list[GroupChoice]
]
_Reply: TypeAlias = pb.StreamResponse | Failure


class Client(BaseClient, _Blocking):
    """Asks a bmdr server. It may be shared by threads.

    It can be pickled, and used in ``multiprocessing``: each process makes connections of its own.

    Args:
        address: ``HOST:PORT`` or ``unix:PATH``, or a list of replicas. Calls rotate over the
            list, and over all the addresses behind a DNS name. A replica that lets a call time
            out is shunned until it answers again, and one that is full or too old is passed over.
        timeout: the deadline of each call in seconds, retries included.
        retries: further rounds over the replicas while they are ``UNAVAILABLE``.
        tls: certificates; default, plain text.
        iq16: round channels to 16-bit I/Q, which halves their size. All users share one scale, so
            give large differences in their strength as ``power``.

    Raises:
        ServerError: from any call, if the server is down, full or too slow, or does not know one
            of the options.

    >>> with bmdr_client.Client("127.0.0.1:50051", timeout=30) as client:
    ...     client.predict(h, "64qam").bmdr.round(1)
    array([0.8, 0.8, 0.8, 0.8])
    """

    def wait_until_ready(self, timeout: float = 60.0) -> None:
        """Connect, and wait until some server has warmed up.

        Args:
            timeout: the most seconds to wait. A server's first start compiles for up to a minute.

        Raises:
            ServerError: none was ready by then.

        >>> with bmdr_client.Client("127.0.0.1:50051") as client:
        ...     client.wait_until_ready(30)
        """
        self._run("wait", positive("timeout", timeout, "seconds"))

    def list_models(self) -> list[ModelInfo]:
        """Every version of every model that the server holds.

        >>> with bmdr_client.Client("127.0.0.1:50051") as client:
        ...     "kbest32" in {model.detector for model in client.list_models()}
        True
        """
        return decode_models(self._run("list"))

    def list_profiles(self) -> list[ProfileInfo]:
        """What ``profile=`` may name on the server.

        >>> with bmdr_client.Client("127.0.0.1:50051") as client:
        ...     "ocudu" in {profile.name for profile in client.list_profiles()}
        True
        """
        return decode_profiles(self._run("list"))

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
        return batch._results(self._run("batch", batch._request))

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
        self._send_last_outcomes()
        replicas = self._connected.pop()
        for channel in replicas.close() if replicas else ():
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, kind: type[Question], given: Given) -> object:
        write_item(kind, given, self._iq16, item := pb.Item())
        return self._run("call", item)

    def _run(self, task: str, argument: Any = None) -> Any:
        if not may_connect():
            return self._delegate(task, argument)
        if task == "wait":
            return self._wait(argument)
        return _take(attempts := self._begin(), exchanges.TASKS[task](attempts, argument))

    def _wait(self, timeout: float) -> None:
        end = time.monotonic() + timeout
        checks: dict[Any, Any] = {}
        try:
            while (left := end - time.monotonic()) > 0:
                self._begin()  # Certificates may be renewed meanwhile.
                for each in self._replicas().current:
                    if (check := checks.get(each)) is None or check.done():
                        if check and not check.exception() and is_serving(check.result()):
                            return
                        checks[each] = self._probe(each.channels[0], left)
                time.sleep(POLL_SECONDS)
        finally:
            for check in checks.values():
                check.cancel()
        try:
            self._check_at_once()
        except grpc.RpcError as error:
            raise self._not_ready(timeout, error) from None
        raise self._not_ready(timeout, None)

    def _begin(self) -> Attempts:
        for channel in (replicas := self._replicas()).tend():
            channel.close()
        return self._attempts(replicas)


def _take(attempts: Attempts, steps: exchanges.Exchange[Any]) -> Any:
    reply = None
    with closing(steps):
        while True:
            try:
                step = steps.send(reply)
            except StopIteration as end:
                return end.value
            if not isinstance(step, tuple):
                time.sleep(step)
                continue
            try:
                reply = step[0](step[1], timeout=attempts.remaining)
            except grpc.RpcError as error:
                reply = exchanges.failure_of(error)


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
        self._client, self._own = client, OfThisProcess["tuple[threading.Lock, exchanges.Line]"]()

    @property
    def _lock(self) -> threading.Lock:
        return self._own.get(_unopened)[0]

    def close(self) -> None:
        """End the stream, as leaving a ``with`` block does. Another question opens it again."""
        self._own.get(_unopened)[1].close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, kind: type[Question], given: Given) -> object:
        if not may_connect():
            return self._client._ask(kind, given)
        request, (lock, line) = pb.StreamRequest(), self._own.get(_unopened)
        write_item(kind, given, self._client._iq16, request.item)
        attempts = self._client._begin()
        if not lock.acquire(timeout=attempts.remaining):
            raise ServerError(grpc.StatusCode.DEADLINE_EXCEEDED, NO_TURN)
        try:
            return _take(attempts, line.ask(attempts, request))
        finally:
            lock.release()


def _unopened() -> tuple[threading.Lock, exchanges.Line]:
    return threading.Lock(), exchanges.Line(_OpenStream)


class _OpenStream:
    """Reads on a thread of its own, since gRPC's iterator cannot wait with a timeout."""

    def __init__(self, stub: Any) -> None:
        self.requests: queue.SimpleQueue[pb.StreamRequest | None] = queue.SimpleQueue()
        self.replies: queue.SimpleQueue[_Reply] = queue.SimpleQueue()
        call = stub.Stream(iter(self.requests.get, None))
        threading.Thread(target=_read, args=(call, self.replies), daemon=True).start()
        # Also when the stream is dropped without being closed, or it would keep its server's slot.
        self.close = weakref.finalize(self, _end, call, self.requests, os.getpid())

    def exchange(self, request: pb.StreamRequest, timeout: float) -> _Reply:
        self.requests.put(request)
        try:
            return self.replies.get(timeout=timeout)
        except queue.Empty:
            return exchanges.NO_ANSWER


def _end(call: Any, requests: "queue.SimpleQueue[pb.StreamRequest | None]", pid: int) -> None:
    if pid == os.getpid():
        requests.put(None)
        call.cancel()


def _read(responses: Iterator[pb.StreamResponse], replies: "queue.SimpleQueue[_Reply]") -> None:
    try:
        for response in responses:
            replies.put(response)
        replies.put(exchanges.ENDED)
    except grpc.RpcError as error:
        replies.put(exchanges.failure_of(error))
