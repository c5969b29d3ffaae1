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
from functools import partial
from typing import TypeAlias

from bmdr_server.intake import Intake
from bmdr_server.listeners import Public
from bmdr_server.logs import log

_COPY_BYTES, _SPLICE_BYTES = 2**16, 2**18
_UNACKNOWLEDGED_MS = 10_000
_RETRY_SECONDS, _LINGER_SECONDS = 0.1, 10.0

_Move: TypeAlias = Callable[[int, int], tuple[int, bytes]]
"""Moves a chunk between sockets. Gives the count of bytes taken, and those not yet written."""


class Relay:
    def __init__(self, public: Public, port: int, intake: Intake) -> None:
        self._public, self._port, self._intake = public, port, intake
        self._move, self._connections = _bulk_move(), set[_Connection]()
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
                    _Connection(outer, inner, self._move, self._intake, self._connections)
                    sockets.pop_all()
            except OSError as error:  # Such as too many open files.
                log(logging.WARNING, "accept_failed", error=str(error))
                await asyncio.sleep(_RETRY_SECONDS)


def _tune(end: socket.socket) -> None:
    end.setblocking(False)
    if end.family != socket.AF_UNIX:
        end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _address(outer: socket.socket) -> str:
    if outer.family == socket.AF_UNIX:
        return "unix"
    host, port, *_ = outer.getpeername()
    host = host.removeprefix("::ffff:")  # As a listener for both versions shows IPv4.
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _copy(source: int, sink: int) -> tuple[int, bytes]:
    data = os.read(source, _COPY_BYTES)
    try:
        return len(data), data[os.write(sink, data) :]
    except OSError:  # Writing the rest will meet it again.
        return len(data), data


def _discard(source: int, _: int) -> tuple[int, bytes]:
    return len(os.read(source, _COPY_BYTES)), b""


def _bulk_move() -> _Move:
    """On Linux through a pipe, which saves copying twice. Answers are too small to gain by it."""
    if sys.platform != "linux":
        return _copy
    outlet, inlet = os.pipe()
    with contextlib.suppress(OSError):
        fcntl.fcntl(inlet, fcntl.F_SETPIPE_SZ, _SPLICE_BYTES)

    def splice(source: int, sink: int) -> tuple[int, bytes]:
        taken = os.splice(source, inlet, _SPLICE_BYTES)
        try:
            left = taken - os.splice(outlet, sink, taken)
        except OSError:
            left = taken
        return taken, os.read(outlet, left) if left else b""

    return splice


class _Pump:
    """One direction. It reads no more until the sink has taken the last chunk."""

    def __init__(
        self,
        source: socket.socket,
        sink: socket.socket,
        move: _Move,
        ended: Callable[[], None],
        allowed: Callable[[], bool] = lambda: True,
        taken: Callable[[int], None] = lambda _: None,
    ) -> None:
        self._source, self._sink, self._move = source.fileno(), sink.fileno(), move
        self._ended, self._allowed, self._taken = ended, allowed, taken
        self._loop, self._rest = asyncio.get_running_loop(), b""
        self._error = partial(source.getsockopt, socket.SOL_SOCKET, socket.SO_ERROR)
        self._restart: asyncio.Handle | None = None
        self.start()

    def start(self) -> None:
        self.stop()
        self._loop.add_reader(self._source, self._read)

    def stop(self) -> None:
        if self._restart:
            self._restart.cancel()
        self._loop.remove_reader(self._source)
        self._loop.remove_writer(self._sink)

    def _read(self) -> None:
        if not self._allowed():
            self.stop()
            return
        try:
            count, self._rest = self._move(self._source, self._sink)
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
        elif self._error():  # uvloop tells of a reset only once, though there may be more to read.
            self._restart = self._loop.call_soon(self.start)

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
        move: _Move,
        intake: Intake,
        connections: set["_Connection"],
    ) -> None:
        self._outer, self._inner = outer, inner
        self._intake, self._connections = intake, connections
        peer = "ipv4:{}:{}".format(*inner.getsockname())
        sender = self._sender = intake.open(peer, _address(outer), self._resume, self._close)
        self._is_held = False
        self._lingering: asyncio.TimerHandle | None = None
        self._up: _Pump = _Pump(
            outer,
            inner,
            move,
            self._hang_up,
            allowed=self._may_send,
            taken=partial(intake.count, sender),
        )
        self._down = _Pump(inner, outer, _copy, self._linger, taken=self._replied)
        connections.add(self)

    def _may_send(self) -> bool:
        """Not while gRPC has more to say. It may have closed its end behind its last answer, and
        one byte to a closed end would destroy all that is still on its way."""
        try:
            self._inner.recv(1, socket.MSG_PEEK)
        except OSError:
            return self._intake.allows(self._sender)
        self._is_held = True
        return False

    def _replied(self, _: int) -> None:
        if self._is_held:
            self._is_held = False
            self._resume()

    def _resume(self) -> None:
        if self._lingering is None:
            self._up.start()

    def _linger(self) -> None:
        """Likewise, the client's end stays open until the client has read all and closed it."""
        self._up.stop()
        with contextlib.suppress(OSError):
            self._outer.shutdown(socket.SHUT_WR)
        self._up = _Pump(self._outer, self._inner, _discard, self._close)
        self._lingering = asyncio.get_running_loop().call_later(_LINGER_SECONDS, self._close)
        self._connections.discard(self)

    def _hang_up(self) -> None:
        """gRPC then closes its end, after whatever it has still to say."""
        with contextlib.suppress(OSError):
            self._inner.shutdown(socket.SHUT_WR)

    def _close(self) -> None:
        if self._lingering:
            self._lingering.cancel()
        self._up.stop()
        self._down.stop()
        self._outer.close()
        self._inner.close()
        self._intake.close(self._sender)
        self._connections.discard(self)
