"""When a question is tried again, and where.

gRPC's own retries stay within one address, and know nothing of a stream's items or of an answer
from a server that is too old.
"""

import random
import time
from typing import Any, NamedTuple

from grpc import StatusCode

from bmdr_client.errors import exception_for
from bmdr_client.replicas import Connection, Replicas

# A server that is shutting down cancels the calls that it has received but not yet started.
_RETRIED = (StatusCode.UNAVAILABLE, StatusCode.CANCELLED)
_TRIES_BEHIND_A_NAME = {StatusCode.RESOURCE_EXHAUSTED: 3, StatusCode.UNIMPLEMENTED: 16}
"""For the refusals that another server may not give."""
_STREAM_SECONDS = {False: 30.0, True: 1.0}
"""By whether the address is a name, where gRPC balances the streams and not their items."""


class Failure(NamedTuple):
    code: StatusCode
    details: str


class Seat(NamedTuple):
    """Where a stream is open."""

    replicas: Replicas
    replica: int
    connection: Connection
    since: float


class Attempts:
    """One call's tries: every replica in turn, a growing pause, and ``retries`` more rounds."""

    def __init__(self, replicas: Replicas, timeout: float, retries: int) -> None:
        self._replicas, self._timeout, self._retries = replicas, timeout, retries
        self._start, self._failures = time.monotonic(), 0
        self._refusals: list[Failure] = []
        self._after: int | None = None
        self._resumed = self._unchecked = False
        self.seat: Seat | None = None
        """Of the latest try."""

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        return max(self._timeout - self.elapsed, 0)

    def connect(self) -> Any:
        """The stub for the next try."""
        if self._unchecked and self.seat:
            return self.seat.connection.unchecked()
        replica = self._replicas.choose(self._after)
        connection, self._resumed = self._replicas.current[replica], False
        self.seat = Seat(self._replicas, replica, connection, time.monotonic())
        return connection.stub

    def resume(self, seat: Seat) -> bool:
        """Whether this try is on the stream that is open there.

        Streams move now and then, so that a replica which is new or back gets its share.
        """
        is_name = seat.connection.is_name
        old = self._start - seat.since > _STREAM_SECONDS[is_name]
        old = old and (is_name or len(self._replicas.current) > 1)
        if old or seat.replicas is not self._replicas or seat.connection.retired is not None:
            return False
        self.seat, self._resumed = seat, True
        return True

    def unanswered(self) -> None:
        if self.seat is not None:
            self._replicas.shun(self.seat.connection)

    def passes_on(self, failure: Failure) -> bool:
        """Whether to try another server at once. A message that is too large is so everywhere."""
        tries = _TRIES_BEHIND_A_NAME.get(failure.code)
        if tries is None or "larger than max" in failure.details or self.seat is None:
            return False
        self._refusals.append(failure)
        servers = sum(tries if each.is_name else 1 for each in self._replicas.current)
        self._after, self._unchecked = self.seat.replica, False
        return sum(each.code == failure.code for each in self._refusals) < servers

    def failed(self, failure: Failure) -> float:
        """Return the seconds to wait before the next try, or raise if it is no use."""
        assert self.seat is not None
        code, details = failure
        if code == StatusCode.DEADLINE_EXCEEDED:
            self.unanswered()
        elif self.passes_on(failure) or self._resumed:  # Its stream may have ended long ago.
            return 0
        if code == StatusCode.UNAVAILABLE:
            self._replicas.unreachable()
        may_be_unhealthy = code == StatusCode.UNAVAILABLE and self.seat.connection.is_name
        self._unchecked = may_be_unhealthy and not self._unchecked
        if self._unchecked:
            return 0
        self._after, self._failures = self.seat.replica, self._failures + 1
        rounds, within = divmod(self._failures, len(self._replicas.current))
        pause = 0 if within else min(0.05 * 2 ** min(rounds - 1, 5), 1) * random.uniform(0.8, 1.2)
        if code in _RETRIED and rounds <= self._retries and pause < self.remaining:
            return pause
        too_old = [each for each in self._refusals if each.code == StatusCode.UNIMPLEMENTED]
        if too_old and code in (*_RETRIED, StatusCode.DEADLINE_EXCEEDED):
            code, details = too_old[-1]
        raise exception_for(code, self._replicas.explained(details)) from None
