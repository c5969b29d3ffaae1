"""Binds the addresses, with a clear error for each way that can fail."""

import logging
import socket
import ssl
from pathlib import Path
from typing import Any

import grpc
from prometheus_client import start_http_server

from bmdr.errors import InvalidArgumentError, quoted
from bmdr_server.logs import log
from bmdr_server.metrics import Metrics
from bmdr_server.settings import Settings


def bind_grpc(server: grpc.aio.Server, settings: Settings) -> list[str]:
    """The addresses now bound, with any port 0 replaced by the one given out."""
    credentials, bound = _credentials(settings), []
    for address in map(str.strip, settings.listen.split(",")):
        if address.startswith("unix:"):
            _check_unix_socket(address.removeprefix("unix:").removeprefix("//"))
        else:
            _check_port("--listen", address)
        try:
            if credentials is None:
                port = server.add_insecure_port(address)
            else:
                port = server.add_secure_port(address, credentials)
        except RuntimeError as error:
            raise InvalidArgumentError(f"--listen: cannot bind {quoted(address)}") from error
        bound.append(address if address.startswith("unix:") else _with_port(address, port))
    return bound


def serve_metrics(settings: Settings, metrics: Metrics) -> str | None:
    address = settings.metrics_listen
    if address == "off":
        return None
    try:
        host, port = _check_port("--metrics-listen", address)
    except InvalidArgumentError as error:
        if "metrics_listen" in settings.model_fields_set:
            raise
        # A second replica on one host should not fail over a default that it never asked for.
        log(logging.WARNING, "metrics_off", error=str(error))
        return None
    server: Any = start_http_server(port, host, metrics.registry)[0]
    return _with_port(address, server.server_port)


def _with_port(address: str, port: int) -> str:
    return f"{address.rpartition(':')[0]}:{port}"


def _check_port(flag: str, address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 2**16):
        raise InvalidArgumentError(f"{flag}: expected HOST:PORT, got {quoted(address)}")
    host = host.strip("[]")
    try:
        family, *_, where = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        socket.create_server(where, family=family).close()
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InvalidArgumentError(f"{flag}: cannot bind {quoted(address)}: {cause}") from error
    return host, int(port)


def _check_unix_socket(path: str) -> None:
    """gRPC would take over a socket file even from a server that is still using it."""
    with socket.socket(socket.AF_UNIX) as probe:
        try:
            probe.connect(path)
        except OSError:
            if not Path(path).parent.is_dir():
                raise InvalidArgumentError(f"--listen: no folder for {quoted(path)}") from None
            return
    raise InvalidArgumentError(f"--listen: cannot bind {quoted(path)}: Address already in use")


def _credentials(settings: Settings) -> grpc.ServerCredentials | None:
    cert, key, authority = settings.tls_cert, settings.tls_key, settings.tls_client_ca
    if cert is None or key is None:
        return None
    try:
        pair = (key.read_bytes(), cert.read_bytes())
        clients = None if authority is None else authority.read_bytes()
        # gRPC reports a bad file only as a failure to bind.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(cert, key, password="")
        if authority is not None:
            context.load_verify_locations(authority)
    except ssl.SSLError as error:
        raise InvalidArgumentError(
            "TLS: expected PEM certificates and the unencrypted key that matches --tls-cert "
            f"({error.reason or 'not PEM'})"
        ) from error
    except OSError as error:
        raise InvalidArgumentError(f"TLS: {error.filename!r}: {error.strerror}") from error
    return grpc.ssl_server_credentials([pair], clients, require_client_auth=clients is not None)
