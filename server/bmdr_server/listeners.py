"""Binds the addresses, with a clear error for each way that can fail."""

import contextlib
import errno
import logging
import resource
import socket
from collections.abc import Callable, Iterator
from pathlib import Path

import grpc

from bmdr.errors import InvalidArgumentError, quoted
from bmdr_server.logs import log
from bmdr_server.metrics import Metrics
from bmdr_server.monitoring import serve_http
from bmdr_server.settings import Settings


class Public:
    """The sockets that clients connect to."""

    def __init__(self, settings: Settings) -> None:
        self.sockets: list[socket.socket] = []
        self.addresses: list[str] = []
        """With any port 0 replaced by the one given out."""
        with contextlib.suppress(ValueError, OSError):  # A relayed connection takes three files.
            most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        for address in map(str.strip, settings.listen.split(",")):
            if address.startswith("unix:"):
                self.sockets.append(_bind_unix(address.removeprefix("unix:").removeprefix("//")))
                self.addresses.append(address)
            else:
                self.sockets += _bind_tcp("--listen", address)
                self.addresses.append(_with_port(address, self.sockets[-1].getsockname()[1]))

    def close(self) -> None:
        for listener in self.sockets:
            if listener.family == socket.AF_UNIX:
                with contextlib.suppress(OSError):
                    Path(listener.getsockname()).unlink()
            listener.close()


def bind_private(server: grpc.aio.Server, credentials: grpc.ServerCredentials | None) -> int:
    """The port at which the relay reaches gRPC.

    On a Unix socket, some versions of gRPC would not tell which connection a call came on.
    """
    try:
        if credentials is None:
            return server.add_insecure_port("127.0.0.1:0")
        return server.add_secure_port("127.0.0.1:0", credentials)
    except RuntimeError as error:
        raise InvalidArgumentError("cannot bind the server's own port on 127.0.0.1") from error


def serve_metrics(settings: Settings, metrics: Metrics, ready: Callable[[], bool]) -> str | None:
    """And the probes."""
    address = settings.metrics_listen
    if address == "off":
        return None
    try:
        listeners = _bind_tcp("--metrics-listen", address)
    except InvalidArgumentError as error:
        if "metrics_listen" in settings.model_fields_set:
            raise
        # A second replica on one host should not fail over a default that it never asked for.
        log(logging.WARNING, "metrics_off", error=str(error))
        return None
    for listener in listeners:
        serve_http(listener, metrics.registry, ready)
    return _with_port(address, listeners[0].getsockname()[1])


def _with_port(address: str, port: int) -> str:
    return f"{address.rpartition(':')[0]}:{port}"


def _split(flag: str, address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 2**16):
        raise InvalidArgumentError(f"{flag}: expected HOST:PORT, got {quoted(address)}")
    return host.strip("[]"), int(port)


@contextlib.contextmanager
def _binding(flag: str, address: str) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InvalidArgumentError(f"{flag}: cannot bind {quoted(address)}: {cause}") from error


def _bind_tcp(flag: str, address: str) -> list[socket.socket]:
    """As gRPC would: a wildcard means both IP versions, and a name each of its addresses."""
    host, port = _split(flag, address)
    bound: list[socket.socket] = []
    with _binding(flag, address):
        both = host in ("0.0.0.0", "::") and socket.has_dualstack_ipv6()
        if host in ("0.0.0.0", "::"):
            host = "::" if both else "0.0.0.0"
        for family, *_, where in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM):
            try:
                place = (where[0], port, *where[2:])
                bound.append(
                    socket.create_server(place, family=family, backlog=4096, dualstack_ipv6=both)
                )
                port = bound[0].getsockname()[1]
            except OSError as error:
                failure = error  # Such as for ::1 as localhost, where IPv6 is off.
                if error.errno == errno.EADDRINUSE and not bound:
                    break
        if not bound:
            raise failure
    return bound


def _bind_unix(path: str) -> socket.socket:
    """Takes over a socket file, unless a server is still using it."""
    if not Path(path).parent.is_dir():
        raise InvalidArgumentError(f"--listen: no folder for {quoted(path)}")
    with _binding("--listen", path), socket.socket(socket.AF_UNIX) as probe:
        if Path(path).is_socket() and probe.connect_ex(path):
            Path(path).unlink()
        return socket.create_server(path, family=socket.AF_UNIX, backlog=4096)
