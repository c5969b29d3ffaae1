"""The blocking client."""

import threading
import time
from collections.abc import Callable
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
from bmdr_client.base import BaseClient
from bmdr_client.batch import Batch
from bmdr_client.errors import ServerError
from bmdr_client.forks import OfThisProcess
from bmdr_client.items import write_item
from bmdr_client.line import NO_TURN, Line

_Blocking: TypeAlias = Api[
    Prediction, LinkPrediction, GroupPrediction, GroupLinkPrediction, GroupChoice, list[GroupChoice]
]


class Client(BaseClient, _Blocking):
    """Asks a bmdr server. It may be shared by threads.

    It can be pickled for ``multiprocessing``: each process makes connections of its own. Once a
    process has connected, its workers must be spawned, as gRPC does not survive a fork.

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
        self._take(exchanges.wait, positive("timeout", timeout, "seconds"))

    def list_models(self) -> list[ModelInfo]:
        """Every version of every model that the server holds.

        >>> with bmdr_client.Client("127.0.0.1:50051") as client:
        ...     "kbest32" in {model.detector for model in client.list_models()}
        True
        """
        return decode_models(self._take(exchanges.plain_call, "ListModels", pb.ListModelsRequest()))

    def list_profiles(self) -> list[ProfileInfo]:
        """What ``profile=`` may name on the server.

        >>> with bmdr_client.Client("127.0.0.1:50051") as client:
        ...     "ocudu" in {profile.name for profile in client.list_profiles()}
        True
        """
        return decode_profiles(
            self._take(exchanges.plain_call, "ListModels", pb.ListModelsRequest())
        )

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
        return batch._results(self._take(exchanges.batch, batch._request))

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
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, kind: type[Question], given: Given) -> object:
        write_item(kind, given, self._iq16, item := pb.Item())
        return self._take(exchanges.call, item)

    def _take(self, exchange: Callable[..., exchanges.Exchange[Any]], *arguments: Any) -> Any:
        return _taken(exchange(self._begin(), *arguments))


def _taken(steps: exchanges.Exchange[Any]) -> Any:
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
                reply = step[0](*step[1:])
            except grpc.RpcError as error:
                reply = exchanges.failure_of(error)
            except TimeoutError:
                reply = exchanges.NO_ANSWER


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
        self._client, self._own = client, OfThisProcess["tuple[threading.Lock, Line]"]()

    def close(self) -> None:
        """End the stream, as leaving a ``with`` block does. Another question opens it again."""
        self._own.get(_unopened)[1].close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, kind: type[Question], given: Given) -> object:
        request, (lock, line) = pb.StreamRequest(), self._own.get(_unopened)
        write_item(kind, given, self._client._iq16, request.item)
        attempts = self._client._begin()
        if not lock.acquire(timeout=attempts.remaining):
            raise ServerError(*NO_TURN)
        try:
            return _taken(line.ask(attempts, request))
        finally:
            lock.release()


def _unopened() -> tuple[threading.Lock, Line]:
    return threading.Lock(), Line()
