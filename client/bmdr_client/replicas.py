"""Which replica a call goes to. Shared by both clients; it never waits.

Behind one name, gRPC balances the calls and checks the servers' health. What it lacks is here: a
server that has frozen, a name that gains servers, and a list. As one channel, a list could not mix
names, numbers and Unix sockets, and a retry could come back to the replica that is full.
"""

import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from bmdr.v1.bmdr_pb2_grpc import BmdrServiceStub
from bmdr_client.connection import Connector, is_one_server

_RENEWAL_SECONDS = 15.0
"""gRPC looks a name up again only when a connection ends. So a new channel does, this often."""
_FILES_SECONDS = 1.0


class Connection:
    def __init__(self, address: str, connect: Connector) -> None:
        self.address, self.is_name = address, not is_one_server(address)
        self.channels = [connect(address, health_checked=self.is_name), connect(address)]
        """The second ignores health, and connects only if it is used."""
        self.opened = time.monotonic()
        self.stub, self.unchecked = map(BmdrServiceStub, self.channels)
        self.check = self.channels[0].unary_unary("/grpc.health.v1.Health/Check")
        self.successor: tuple[Connection, Any] | None = None
        """And a call that ends once that one is ready."""
        self.is_shunned = False


class Replicas:
    """A connection to each address, and the rotation over them.

    A connection gets a successor after a timeout, or with new certificates. It serves on until that
    is ready: setting one up may take longer than a call has, and the server may not trust it yet.
    A frozen server never completes the handshake, so it stays out of the list, or from among the
    servers behind a name, until it answers again.
    """

    def __init__(self, addresses: Sequence[str], connect: Connector, timeout: float) -> None:
        self._connect, self._timeout = connect, timeout
        self.current = [Connection(address, connect) for address in addresses]
        self._retired: deque[tuple[float, Connection]] = deque()
        """With the time by which their calls have ended."""
        self._lock, self._turn = threading.Lock(), -1
        self._files_read = time.monotonic()
        self.explained = connect.explained

    def choose(self, after: Connection | None) -> Connection:
        """The next replica that is not shunned, in the rotation or after one that failed."""
        with self._lock:
            count, addresses = len(self.current), [each.address for each in self.current]
            last = self._turn if after is None else addresses.index(after.address)
            order = [(last + step) % count for step in range(1, count + 1)]
            chosen = min(order, key=lambda place: self.current[place].is_shunned)
            self._turn = chosen if after is None else self._turn
            return self.current[chosen]

    def shun(self, connection: Connection) -> None:
        with self._lock:
            connection.is_shunned = True
            self._renew(connection)

    def tend(self, unreachable: bool = False) -> None:
        """Before each question; and after a failure, as certificates may just have been renewed."""
        now = time.monotonic()
        with self._lock:
            is_due = unreachable or now - self._files_read > _FILES_SECONDS
            self._files_read = now if is_due else self._files_read
            are_renewed = is_due and self._connect.refresh()
            for place, each in enumerate(self.current):
                if each.successor is not None and each.successor[1].done():
                    self._retired.append((now + self._timeout + 1, each))
                    each = self.current[place] = each.successor[0]
                if each.successor is not None and are_renewed:
                    self._retired.append((now, each.successor[0]))
                    each.successor = None
                if are_renewed or (each.is_name and now - each.opened > _RENEWAL_SECONDS):
                    self._renew(each)
            while self._retired and self._retired[0][0] < now:
                _close(self._retired.popleft()[1])

    def close(self) -> None:
        with self._lock:
            successors = [each.successor[0] for each in self.current if each.successor]
            for each in (*self.current, *successors, *(old for _, old in self._retired)):
                _close(each)

    def _renew(self, connection: Connection) -> None:
        if connection.successor is None and connection.channels:
            fresh = Connection(connection.address, self._connect)
            connection.successor = fresh, fresh.check.future(b"", wait_for_ready=True)


def _close(connection: Connection) -> None:
    while connection.channels:
        connection.channels.pop().close()
