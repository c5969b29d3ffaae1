"""When a question is tried again, and where.

gRPC's own retries know nothing of a stream's items, and cannot pass over a server.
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


class Attempts:
    """One call's tries: every replica in turn, a growing pause, and ``retries`` more rounds."""

    def __init__(self, replicas: Replicas, timeout: float, retries: int) -> None:
        self.replicas, self._timeout, self._retries = replicas, timeout, retries
        self._start, self._failures = time.monotonic(), 0
        self._refusals: list[Failure] = []
        self._resumed = self._unchecked = False
        self.connection: Connection | None = None
        """Of the latest try."""

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        return max(self._timeout - self.elapsed, 0)

    def connect(self) -> Any:
        """The stub for the next try."""
        if self._unchecked and self.connection:
            return self.connection.unchecked
        self.connection, self._resumed = self.replicas.choose(self.connection), False
        return self.connection.stub

    def resume(self, connection: Connection, since: float) -> bool:
        """Whether this try is on the stream that is open there.

        Streams move now and then, so that a replica which is new or back gets its share.
        """
        may_move = connection.is_name or len(self.replicas.current) > 1
        is_old = may_move and self._start - since > _STREAM_SECONDS[connection.is_name]
        if not is_old and connection in self.replicas.current:
            self.connection, self._resumed = connection, True
        return self._resumed

    def unanswered(self) -> None:
        if self.connection is not None:
            self.replicas.shun(self.connection)

    def passes_on(self, failure: Failure) -> bool:
        """Whether to try another server at once. A message that is too large is so everywhere."""
        tries = _TRIES_BEHIND_A_NAME.get(failure.code)
        if tries is None or "larger than max" in failure.details:
            return False
        self._refusals.append(failure)
        servers = sum(tries if each.is_name else 1 for each in self.replicas.current)
        self._unchecked = False
        return sum(each.code == failure.code for each in self._refusals) < servers

    def failed(self, failure: Failure) -> float:
        """Return the seconds to wait before the next try, or raise if it is no use."""
        assert self.connection is not None
        code, details = failure
        if code == StatusCode.DEADLINE_EXCEEDED:
            self.unanswered()
        elif self.passes_on(failure) or self._resumed:  # Its stream may have ended long ago.
            return 0
        self.replicas.tend(unreachable := code == StatusCode.UNAVAILABLE)
        # A lone server behind a name fails its health check while it drains, but still answers.
        self._unchecked = unreachable and self.connection.is_name and not self._unchecked
        if self._unchecked:
            return 0
        self._failures += 1
        rounds, within = divmod(self._failures, len(self.replicas.current))
        pause = 0 if within else min(0.05 * 2 ** min(rounds - 1, 5), 1) * random.uniform(0.8, 1.2)
        if code in _RETRIED and rounds <= self._retries and pause < self.remaining:
            return pause
        too_old = [each for each in self._refusals if each.code == StatusCode.UNIMPLEMENTED]
        if too_old and code in (*_RETRIED, StatusCode.DEADLINE_EXCEEDED):
            code, details = too_old[-1]
        raise exception_for(code, self.replicas.explained(details)) from None
