"""Carries each connection's bytes to gRPC and back. For the event loop alone.

Once gRPC is asked for a message it takes in all of it, on threads of its own, and grpcio has no
limit on the sum. So gRPC listens on a private port, and gets only the bytes that
:mod:`bmdr_server.intake` has room for. If the loop falls behind, they wait at their sender.
"""

import asyncio
import contextlib
import fcntl
import logging
import os
import socket
import sys
from collections.abc import Callable

from bmdr_server.intake import Intake
from bmdr_server.listeners import Public
from bmdr_server.logs import log

_CHUNK_BYTES = 2**18
_UNACKNOWLEDGED_MS = 10_000
_RETRY_SECONDS = 0.1


class Relay:
    def __init__(self, public: Public, port: int, intake: Intake) -> None:
        self._public, self._port, self._intake = public, port, intake
        self._mover, self._connections = _Mover(), set[_Connection]()
        self._accepting = [asyncio.create_task(self._accept(each)) for each in public.sockets]

    @property
    def busy(self) -> bool:
        return bool(self._connections)

    async def stop_accepting(self) -> None:
        for task in self._accepting:
            task.cancel()
        await asyncio.wait(self._accepting)
        self._public.close()

    async def _accept(self, listener: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        while True:
            try:
                with contextlib.ExitStack() as sockets:
                    outer = sockets.enter_context((await loop.sock_accept(listener))[0])
                    inner = sockets.enter_context(socket.socket())
                    _tune(outer)
                    _tune(inner)
                    if sys.platform == "linux" and outer.family != socket.AF_UNIX:
                        # Or a client that takes no more bytes would be waited for without end.
                        outer.setsockopt(
                            socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_MS
                        )
                    await loop.sock_connect(inner, ("127.0.0.1", self._port))
                    _Connection(outer, inner, self._mover, self._intake, self._connections)
                    sockets.pop_all()
            except OSError as error:  # Such as too many open files.
                log(logging.WARNING, "accept_failed", error=str(error))
                await asyncio.sleep(_RETRY_SECONDS)


def _tune(end: socket.socket) -> None:
    end.setblocking(False)
    if end.family != socket.AF_UNIX:
        end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class _Mover:
    """Moves a chunk between sockets: on Linux through a pipe, which saves copying it twice."""

    def __init__(self) -> None:
        self._out, self._in = os.pipe()
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                fcntl.fcntl(self._in, fcntl.F_SETPIPE_SZ, _CHUNK_BYTES)

    def move(self, source: int, sink: int) -> tuple[int, bytes]:
        """How many bytes were taken, and those of them that are still to be written."""
        if sys.platform != "linux":
            data = os.read(source, _CHUNK_BYTES)
            return len(data), data
        taken = left = os.splice(source, self._in, _CHUNK_BYTES)
        with contextlib.suppress(OSError):  # Writing the rest will meet it again.
            left -= os.splice(self._out, sink, taken)
        return taken, os.read(self._out, left) if left else b""


class _Pump:
    """One direction. It reads no more until the sink has taken the last chunk."""

    def __init__(
        self,
        source: socket.socket,
        sink: socket.socket,
        mover: _Mover,
        ended: Callable[[], None],
        allowed: Callable[[], bool] = lambda: True,
        taken: Callable[[int], None] = lambda _: None,
    ) -> None:
        self._source, self._sink, self._mover = source.fileno(), sink.fileno(), mover
        self._ended, self._allowed, self._taken = ended, allowed, taken
        self._loop, self._rest = asyncio.get_running_loop(), b""
        self.start()

    def start(self) -> None:
        self.stop()
        self._loop.add_reader(self._source, self._read)

    def stop(self) -> None:
        self._loop.remove_reader(self._source)
        self._loop.remove_writer(self._sink)

    def _read(self) -> None:
        if not self._allowed():
            self.stop()
            return
        try:
            count, self._rest = self._mover.move(self._source, self._sink)
        except BlockingIOError:
            return
        except OSError:
            count = 0
        self._taken(count)
        if not count:
            self._end()
        elif self._rest:
            self.stop()
            self._loop.add_writer(self._sink, self._write)

    def _write(self) -> None:
        try:
            self._rest = self._rest[os.write(self._sink, self._rest) :]
        except BlockingIOError:
            return
        except OSError:
            self._end()
            return
        if not self._rest:
            self.start()

    def _end(self) -> None:
        self.stop()
        self._ended()


class _Connection:
    def __init__(
        self,
        outer: socket.socket,
        inner: socket.socket,
        mover: _Mover,
        intake: Intake,
        connections: set["_Connection"],
    ) -> None:
        self._outer, self._inner = outer, inner
        self._intake, self._connections = intake, connections
        peer = "ipv4:{}:{}".format(*inner.getsockname())
        sender = self._sender = intake.open(peer, lambda: self._up.start(), self._close)
        self._up: _Pump = _Pump(
            outer,
            inner,
            mover,
            self._hang_up,
            allowed=lambda: intake.allows(sender),
            taken=lambda count: intake.count(sender, count),
        )
        self._down = _Pump(inner, outer, mover, self._close)
        connections.add(self)

    def _hang_up(self) -> None:
        """gRPC then closes its end, after whatever it has still to say."""
        with contextlib.suppress(OSError):
            self._inner.shutdown(socket.SHUT_WR)

    def _close(self) -> None:
        self._up.stop()
        self._down.stop()
        self._outer.close()
        self._inner.close()
        self._intake.close(self._sender)
        self._connections.remove(self)
