"""The steps of a call, a batch and a stream's item. Each client takes them in its own way.

An exchange yields the seconds to pause, or a method with its request and timeout. It is then sent
the reply or a failure.
"""

from collections.abc import Generator
from typing import Any, TypeAlias, TypeVar

from grpc import StatusCode

from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.methods import METHODS
from bmdr_client.attempts import Attempts, Failure
from bmdr_client.errors import CODES, ServerError

_T = TypeVar("_T")
Exchange: TypeAlias = Generator[float | tuple[Any, Any, float], Any, _T]
_SERVING = b"\x08\x01"
NO_ANSWER = Failure(StatusCode.DEADLINE_EXCEEDED, "no answer in time")
_POLL_SECONDS, _CHECK_SECONDS = 0.02, 1.0


def failure_of(error: Any) -> Failure:
    """Of an error of gRPC's."""
    return Failure(error.code(), error.details() or "")


def plain_call(attempts: Attempts, rpc: str, request: Any) -> Exchange[Any]:
    while True:
        reply = yield getattr(attempts.connect(), rpc), request, attempts.remaining
        if not isinstance(reply, Failure):
            return reply
        yield attempts.failed(reply)


def call(attempts: Attempts, item: pb.Item) -> Exchange[Any]:
    method = METHODS[str(item.WhichOneof("request"))]
    reply = yield from plain_call(attempts, method.rpc, getattr(item, method.name))
    return method.decode_answer(reply)


def batch(attempts: Attempts, request: pb.BatchRequest) -> Exchange[list[pb.Outcome]]:
    while True:
        outcomes = list((yield from plain_call(attempts, "Batch", request)).outcomes)
        unknown = (f for f in map(failure_in, outcomes) if f.code == StatusCode.UNIMPLEMENTED)
        if not ((failure := next(unknown, None)) and attempts.passes_on(failure)):
            return outcomes


def wait(attempts: Attempts, seconds: float) -> Exchange[None]:
    replicas, cause = attempts.replicas, ""
    while attempts.elapsed < seconds:
        replicas.tend()  # Certificates may be renewed meanwhile.
        for each in replicas.current:
            reply = yield each.check, b"", min(_CHECK_SECONDS, seconds / len(replicas.current))
            if reply == _SERVING:
                return
            if isinstance(reply, Failure) and reply.code == StatusCode.UNAVAILABLE:
                cause = f": {replicas.explained(reply.details)}"
        yield _POLL_SECONDS
    where = ", ".join(each.address for each in replicas.current)
    message = f"no server at {where} was ready within {seconds:g} s{cause}"
    raise ServerError(StatusCode.UNAVAILABLE, message)


def failure_in(outcome: pb.Outcome) -> Failure:
    return Failure(CODES.get(outcome.code, StatusCode.UNKNOWN), outcome.message)
