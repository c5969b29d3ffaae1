"""A stream that opens when it is needed, and moves when its server fails."""

import os
import queue
import threading
import time
import weakref
from collections.abc import Iterator
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any

import grpc

from bmdr.v1 import bmdr_pb2 as pb
from bmdr_client.attempts import Attempts, Failure
from bmdr_client.exchanges import Exchange, failure_in, failure_of
from bmdr_client.items import read_outcome
from bmdr_client.replicas import Connection

NO_TURN = grpc.StatusCode.DEADLINE_EXCEEDED, "other questions held the stream for too long"


class Line:
    def __init__(self) -> None:
        self._open: tuple[_OpenStream, Connection, float] | None = None

    def close(self) -> None:
        opened, self._open = self._open, None
        if opened is not None:
            opened[0].close()

    def ask(self, attempts: Attempts, request: pb.StreamRequest) -> Exchange[Any]:
        while True:
            if (opened := self._open) is None or not attempts.resume(*opened[1:]):
                self.close()
                stream = _OpenStream(attempts.connect())
                assert attempts.connection is not None
                opened = self._open = stream, attempts.connection, time.monotonic()
            request.item.timeout_s = attempts.remaining
            try:
                reply = yield opened[0], request, attempts.remaining
            except BaseException:
                self.close()  # Or the next question would get this one's answer.
                raise
            if isinstance(reply, Failure):
                self.close()
                yield attempts.failed(reply)
            elif reply.outcome.code and attempts.passes_on(failure_in(reply.outcome)):
                self.close()
            elif isinstance(result := read_outcome(reply.outcome), Exception):
                raise result
            else:
                return result


class _OpenStream:
    """Called as gRPC's methods are. It reads on a thread, as gRPC's iterator has no timeout."""

    def __init__(self, stub: Any) -> None:
        self._requests: queue.SimpleQueue[pb.StreamRequest | None] = queue.SimpleQueue()
        self._awaited: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        call = stub.Stream(iter(self._requests.get, None))
        threading.Thread(target=_read, args=(call, self._awaited), daemon=True).start()
        # Also when the stream is dropped without being closed, or it would keep its server's slot.
        self.close = weakref.finalize(self, _end, call, self._requests, self._awaited, os.getpid())

    def __call__(self, request: pb.StreamRequest, timeout: float) -> Any:
        return self.future(request, timeout).result(timeout)

    def future(self, request: pb.StreamRequest, timeout: float) -> "Future[Any]":
        self._awaited.put(reply := Future[Any]())
        self._requests.put(request)
        return reply


def _end(call: Any, requests: Any, awaited: Any, pid: int) -> None:
    if pid == os.getpid():
        requests.put(None)
        awaited.put(Future())
        call.cancel()


def _read(responses: Iterator[pb.StreamResponse], awaited: Any) -> None:
    end = Failure(grpc.StatusCode.UNAVAILABLE, "the server ended the stream")
    with suppress(InvalidStateError):  # Its caller has given up.
        try:
            for response in responses:
                awaited.get().set_result(response)
        except grpc.RpcError as error:
            end = failure_of(error)
        awaited.get().set_result(end)
