"""The steps of a call, a batch and a stream's item. Each client takes them in its own way.

An exchange yields the seconds to pause, or what to send. It is then sent the reply or a failure.
"""

from collections.abc import Callable, Generator
from typing import Any, TypeAlias, TypeVar

from grpc import StatusCode

from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.methods import METHODS, STRICT
from bmdr_client.attempts import Attempts, Failure, Seat
from bmdr_client.errors import CODES
from bmdr_client.items import read_outcome
from bmdr_client.releases import PROBE, Release, is_in_doubt, refusal, release_of

_T = TypeVar("_T")
Exchange: TypeAlias = Generator[float | tuple[Callable[..., Any], Any], Any, _T]
NO_ANSWER = Failure(StatusCode.DEADLINE_EXCEEDED, "no answer on the stream in time")
ENDED = Failure(StatusCode.UNAVAILABLE, "the server ended the stream")
_ABOUT_THE_QUESTION = (StatusCode.INVALID_ARGUMENT, StatusCode.NOT_FOUND, StatusCode.UNIMPLEMENTED)


def failure_of(error: Any) -> Failure:
    """Of an error of gRPC's."""
    strict = any(tuple(each) == STRICT for each in error.trailing_metadata() or ())
    return Failure(error.code(), error.details() or "", strict)


def _plain_call(attempts: Attempts, rpc: str, request: Any) -> Exchange[Any]:
    while isinstance(reply := (yield getattr(attempts.connect(), rpc), request), Failure):
        yield attempts.failed(reply)
    return reply


def call(attempts: Attempts, item: pb.Item) -> Exchange[Any]:
    method = METHODS[str(item.WhichOneof("request"))]
    while True:
        reply = yield getattr(attempts.connect(), method.rpc), getattr(item, method.name)
        if not isinstance(reply, Failure):
            release = release_of(reply)
        elif reply.code in _ABOUT_THE_QUESTION:  # Which an old server may have misread.
            release = Release.STRICT if reply.strict else Release.UNKNOWN
        else:
            release = Release.STRICT
        if is_in_doubt(item, release):  # Only a batch is sure to reach one server with the probe.
            [outcome] = yield from batch(attempts, pb.BatchRequest(items=[item]), probed=True)
            return _result(outcome)
        if isinstance(reply := refusal(item, release) or reply, Failure):
            yield attempts.failed(reply)
        else:
            return method.decode_answer(reply)


def batch(
    attempts: Attempts, request: pb.BatchRequest, probed: bool = False
) -> Exchange[list[pb.Outcome]]:
    while True:
        sent = pb.BatchRequest(items=[*request.items, PROBE]) if probed else request
        outcomes = (yield from _plain_call(attempts, "Batch", sent)).outcomes
        release = max(map(release_of, outcomes), default=Release.STRICT)
        if not probed and any(is_in_doubt(item, release) for item in request.items):
            probed = True
            continue
        judged = [_judged(*each, release) for each in zip(request.items, outcomes, strict=False)]
        unknown = (f for f in map(_failure, judged) if f.code == StatusCode.UNIMPLEMENTED)
        if not ((failure := next(unknown, None)) and attempts.passes_on(failure)):
            return judged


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
        self._open_on, self._release = open_on, Release.UNKNOWN
        self._open: tuple[Any, Seat] | None = None

    def close(self) -> None:
        opened, self._open = self._open, None
        if opened is not None:
            opened[0].close()

    def ask(self, attempts: Attempts, request: pb.StreamRequest) -> Exchange[Any]:
        while True:
            if (opened := self._open) is None or not attempts.resume(opened[1]):
                self.close()
                stream, self._release = self._open_on(attempts.connect()), Release.UNKNOWN
                assert attempts.seat is not None
                opened = self._open = stream, attempts.seat
            try:
                reply = yield from self._exchange(opened[0].exchange, request, attempts)
            except BaseException:
                self.close()  # Or the next question would get this one's answer.
                raise
            if isinstance(reply, Failure):
                self.close()
                yield attempts.failed(reply)
            elif reply.code and attempts.passes_on(_failure(reply)):
                self.close()
            else:
                return _result(reply)

    def _exchange(
        self, send: Callable[..., Any], request: pb.StreamRequest, attempts: Attempts
    ) -> Exchange[pb.Outcome | Failure]:
        request.item.timeout_s = attempts.remaining
        if isinstance(reply := (yield send, request), Failure):
            return reply
        self._release = max(self._release, release_of(reply.outcome))
        if is_in_doubt(request.item, self._release):
            if isinstance(probed := (yield send, pb.StreamRequest(item=PROBE)), Failure):
                return probed
            self._release = release_of(probed.outcome)
        return _judged(request.item, reply.outcome, self._release)


def _judged(item: pb.Item, outcome: pb.Outcome, release: Release) -> pb.Outcome:
    if outcome.code and _failure(outcome).code not in _ABOUT_THE_QUESTION:
        return outcome
    if (failure := refusal(item, release)) is None:
        return outcome
    return pb.Outcome(id=outcome.id, code=failure.code.value[0], message=failure.details)


def _failure(outcome: pb.Outcome) -> Failure:
    return Failure(CODES.get(outcome.code, StatusCode.UNKNOWN), outcome.message)


def _result(outcome: pb.Outcome) -> Any:
    if isinstance(result := read_outcome(outcome), Exception):
        raise result
    return result
