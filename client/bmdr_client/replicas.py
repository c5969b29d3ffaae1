"""Which replica a call goes to. Shared by both clients; it never waits.

Behind one name, gRPC balances the calls and checks the servers' health. What it lacks is here: a
list of addresses, a server that has frozen, and a name that gains servers.
"""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from bmdr.v1.bmdr_pb2_grpc import BmdrServiceStub
from bmdr_client.connection import Connector, is_one_server

HEALTH_CHECK = "/grpc.health.v1.Health/Check"
_RENEWAL_SECONDS = 15.0
"""gRPC looks a name up again only when a connection ends. So a new channel does, this often."""
_FILES_SECONDS = 1.0


class Connection:
    def __init__(self, address: str, connect: Callable[..., Any]) -> None:
        self.address, self._connect, self.is_name = address, connect, not is_one_server(address)
        self.channels = [connect(address, self.is_name)]
        self.stub, self._unchecked = BmdrServiceStub(self.channels[0]), None
        self.opened = time.monotonic()
        self.successor: tuple[Connection, Any] | None = None
        """And a call that ends once that one is ready."""
        self.is_shunned = False
        self.retired: float | None = None
        """When its successor took its place."""

    def unchecked(self) -> Any:
        """A stub that ignores health. A lone server that is draining still answers."""
        if self._unchecked is None:
            self.channels.append(self._connect(self.address))
            self._unchecked = BmdrServiceStub(self.channels[-1])  # type: ignore[assignment]
        return self._unchecked


class Replicas:
    """A connection to each address, and the rotation over them.

    A connection gets a successor after a timeout, or with new certificates. It serves on until that
    is ready: setting one up may take longer than a call has, and the server may not trust it yet.
    A frozen server never completes the handshake, so it stays out of the list, or from among the
    servers behind a name, until it answers again.
    """

    def __init__(
        self,
        addresses: Sequence[str],
        connect: Connector,
        probe: Callable[[Any], Any],
        timeout: float,
    ) -> None:
        self._connect, self._probe, self._timeout = connect, probe, timeout
        self.current = [Connection(address, connect) for address in addresses]
        self._retired: list[Connection] = []
        self._lock, self._turn, self._closed = threading.Lock(), -1, False
        self._files_read = time.monotonic()
        self.explained = connect.explained

    def choose(self, after: int | None = None) -> int:
        """The next replica that is not shunned, in the rotation or after one that failed."""
        with self._lock:
            if after is not None:
                self._promote(time.monotonic())
            count, last = len(self.current), self._turn if after is None else after
            order = [(last + step) % count for step in range(1, count + 1)]
            chosen = next((i for i in order if not self.current[i].is_shunned), order[0])
            if after is None:
                self._turn = chosen
            return chosen

    def shun(self, connection: Connection) -> None:
        with self._lock:
            connection.is_shunned = True
            self._renew(connection)

    def unreachable(self) -> None:
        """The certificates may have been renewed a moment ago."""
        with self._lock:
            self._read_files(time.monotonic())

    def tend(self) -> list[Any]:
        """Before each question. Gives the channels to close, whose calls have all ended."""
        now = time.monotonic()
        with self._lock:
            self._promote(now)
            if now - self._files_read > _FILES_SECONDS:
                self._read_files(now)
            for each in self.current:
                if each.is_name and now - each.opened > _RENEWAL_SECONDS:
                    self._renew(each)
            if not self._retired:
                return []
            done = [c for c in self._retired if c.retired and c.retired < now - self._timeout - 1]
            self._retired = self._retired[len(done) :]
        return [channel for connection in done for channel in connection.channels]

    def close(self) -> list[Any]:
        """Every channel, for the caller to close."""
        with self._lock:
            self._closed = True
            successors = [each.successor[0] for each in self.current if each.successor]
            return [
                c for each in (*self.current, *successors, *self._retired) for c in each.channels
            ]

    def _promote(self, now: float) -> None:
        for index, each in enumerate(self.current):
            if each.successor is not None and each.successor[1].done():
                self.current[index], each.retired = each.successor[0], now
                self._retired.append(each)

    def _read_files(self, now: float) -> None:
        self._files_read = now
        for each in self.current if self._connect.refresh() else ():
            if each.successor is not None:
                (outdated, probe), each.successor = each.successor, None
                probe.cancel()
                outdated.retired = now
                self._retired.append(outdated)
            self._renew(each)

    def _renew(self, connection: Connection) -> None:
        if connection.successor is None and not self._closed:
            fresh = Connection(connection.address, self._connect)
            connection.successor = fresh, self._probe(fresh.channels[0])
