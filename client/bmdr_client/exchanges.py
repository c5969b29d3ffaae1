"""The steps of a call, a batch and a stream's item. Each client takes them in its own way.

An exchange yields the seconds to pause, or what to send. It is then sent the reply or a failure.
"""

from collections.abc import Callable, Generator
from typing import Any, TypeAlias, TypeVar

from grpc import StatusCode

from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.methods import METHODS
from bmdr_client.attempts import Attempts, Failure, Seat
from bmdr_client.errors import CODES
from bmdr_client.items import read_outcome

_T = TypeVar("_T")
Exchange: TypeAlias = Generator[float | tuple[Callable[..., Any], Any], Any, _T]
NO_ANSWER = Failure(StatusCode.DEADLINE_EXCEEDED, "no answer on the stream in time")
ENDED = Failure(StatusCode.UNAVAILABLE, "the server ended the stream")


def failure_of(error: Any) -> Failure:
    """Of an error of gRPC's."""
    return Failure(error.code(), error.details() or "")


def _plain_call(attempts: Attempts, rpc: str, request: Any) -> Exchange[Any]:
    while isinstance(reply := (yield getattr(attempts.connect(), rpc), request), Failure):
        yield attempts.failed(reply)
    return reply


def call(attempts: Attempts, item: pb.Item) -> Exchange[Any]:
    method = METHODS[str(item.WhichOneof("request"))]
    reply = yield from _plain_call(attempts, method.rpc, getattr(item, method.name))
    return method.decode_answer(reply)


def batch(attempts: Attempts, request: pb.BatchRequest) -> Exchange[list[pb.Outcome]]:
    while True:
        outcomes = list((yield from _plain_call(attempts, "Batch", request)).outcomes)
        unknown = (f for f in map(_failure, outcomes) if f.code == StatusCode.UNIMPLEMENTED)
        if not ((failure := next(unknown, None)) and attempts.passes_on(failure)):
            return outcomes


TASKS: dict[str, Callable[[Attempts, Any], Exchange[Any]]] = {
    "call": call,
    "batch": batch,
    "list": lambda attempts, _: _plain_call(attempts, "ListModels", pb.ListModelsRequest()),
    "report": lambda attempts, request: _plain_call(attempts, "ReportOutcomes", request),
}


class Line:
    """A stream that opens when it is needed, and moves when its server fails.

    ``open_on`` takes a stub, and gives what has ``exchange(request, timeout)`` and ``close()``.
    """

    def __init__(self, open_on: Callable[[Any], Any]) -> None:
        self._open_on = open_on
        self._open: tuple[Any, Seat] | None = None

    def close(self) -> None:
        opened, self._open = self._open, None
        if opened is not None:
            opened[0].close()

    def ask(self, attempts: Attempts, request: pb.StreamRequest) -> Exchange[Any]:
        while True:
            if (opened := self._open) is None or not attempts.resume(opened[1]):
                self.close()
                stream = self._open_on(attempts.connect())
                assert attempts.seat is not None
                opened = self._open = stream, attempts.seat
            request.item.timeout_s = attempts.remaining
            try:
                reply = yield opened[0].exchange, request
            except BaseException:
                self.close()  # Or the next question would get this one's answer.
                raise
            if isinstance(reply, Failure):
                self.close()
                yield attempts.failed(reply)
            elif reply.outcome.code and attempts.passes_on(_failure(reply.outcome)):
                self.close()
            elif isinstance(result := read_outcome(reply.outcome), Exception):
                raise result
            else:
                return result


def _failure(outcome: pb.Outcome) -> Failure:
    return Failure(CODES.get(outcome.code, StatusCode.UNKNOWN), outcome.message)
