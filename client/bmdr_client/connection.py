"""How to reach a server."""

import ipaddress
import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import grpc

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.scalars import as_path
from bmdr.request.users import as_list
from bmdr_client.handshakes import explained

DEFAULT_ADDRESS = "127.0.0.1:50051"
DEFAULT_TIMEOUT = 10.0
DEFAULT_RETRIES = 5

_FILES = ("ca", "key", "cert")
_OPTIONS = [
    ("grpc.lb_policy_name", "round_robin"),
    ("grpc.max_receive_message_length", -1),  # The server's limits bound its answers.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.dns_min_time_between_resolutions_ms", 1000),
    ("grpc.use_local_subchannel_pool", 1),
]
_HEALTH_CHECKED = (
    '{"loadBalancingConfig":[{"round_robin":{}}],"healthCheckConfig":{"serviceName":""}}'
)


@dataclass(frozen=True, kw_only=True)
class Tls:
    """The paths of a client's PEM files, and the name that it expects of the server.

    Files that change are read again within a second, and new connections then replace the old.
    While they are damaged, half-written or out of date, the last good ones stay in use.

    With ``bmdr serve --listen 127.0.0.1:50052 --tls-cert server.pem --tls-key server.key``, where
    the certificate is self-signed:

    >>> tls = bmdr_client.Tls(ca="server.pem")
    >>> with bmdr_client.Client("127.0.0.1:50052", tls=tls) as client:
    ...     client.predict(h, "16qam").bmdr.shape
    (4,)
    """

    ca: str | os.PathLike[str] | None = None
    """The certificates to trust; default, the system's roots."""
    cert: str | os.PathLike[str] | None = None
    """With ``key``, the client's own identity for mutual TLS."""
    key: str | os.PathLike[str] | None = None
    """The private key of ``cert``."""
    server_name: str | None = None
    """A name in the server's certificate; default, the address's host."""

    def __post_init__(self) -> None:
        for name in _FILES:
            if (path := getattr(self, name)) is not None:
                as_path(f"tls: {name}", path)
        host = self.server_name
        if not (host is None or (isinstance(host, str) and re.fullmatch(r"[\w.:-]+", host, re.A))):
            raise InvalidArgumentError(
                f"tls: server_name: expected a host's name or number, got {quoted(host)}"
            )


def _anchored(tls: Tls) -> Tls:
    """With paths that hold when the working directory changes."""
    if not isinstance(tls, Tls):
        raise InvalidArgumentError(f"tls: expected Tls(...) or None, got {quoted(tls)}")
    if (tls.cert is None) != (tls.key is None):
        raise InvalidArgumentError("tls: give cert and key together")
    given = {name: path for name in _FILES if (path := getattr(tls, name)) is not None}
    paths: dict[str, Any] = {name: Path(path).absolute() for name, path in given.items()}
    return replace(tls, **paths)


def parse_addresses(address: str | Sequence[str]) -> list[str]:
    addresses = address.split(",") if isinstance(address, str) else as_list("address", address)
    if not addresses or not all(isinstance(a, str) and a.strip() for a in addresses):
        raise InvalidArgumentError(
            f"address: expected HOST:PORT or unix:PATH, got {quoted(address)}"
        )
    for each in addresses:
        ports = [] if each.strip().startswith("unix") else re.findall(r":([0-9]+)\s*(?:,|$)", each)
        if any(len(port) > 9 or int(port) > 65535 for port in ports):
            raise InvalidArgumentError(f"address: {quoted(each)} has a port above 65535")
    return [a.strip() for a in addresses]


class Connector:
    """Opens channels. One to this machine never goes through ``http_proxy``."""

    def __init__(self, tls: Tls | None, proxy: bool = True, aio: bool = False) -> None:
        self.tls, self._proxy, self._aio = None if tls is None else _anchored(tls), proxy, aio
        self._files, self._refused = None, ""
        if self.tls is not None:
            from bmdr.wire.certificates import Certificates

            ca, key, cert = (getattr(self.tls, name) for name in _FILES)
            self._files = Certificates((ca, key, cert), ("tls: ca", "tls: key", "tls: cert"))

    def __call__(self, address: str, health_checked: bool = False) -> Any:
        proxied = self._proxy and not all(map(_is_local, _hosts(address)))
        options = [*_OPTIONS, ("grpc.enable_http_proxy", int(proxied))]
        options += [("grpc.service_config", _HEALTH_CHECKED)] * health_checked
        module: Any = grpc.aio if self._aio else grpc
        if self.tls is None or self._files is None:
            return module.insecure_channel(address, options)
        if self.tls.server_name:
            options.append(("grpc.ssl_target_name_override", self.tls.server_name))
        credentials = grpc.ssl_channel_credentials(*self._files.pems)
        return module.secure_channel(address, credentials, options)

    def refresh(self) -> bool:
        """Whether new channels get other certificates from now on."""
        try:
            changed, self._refused = self._files is not None and self._files.refresh(), ""
        except InvalidArgumentError as error:
            if str(error) != self._refused:
                logging.getLogger("bmdr.client").warning("%s; the old files stay in use", error)
            changed, self._refused = False, str(error)
        return changed

    def explained(self, details: str) -> str:
        """gRPC's words about a call that failed, behind the likely cause if that is TLS."""
        faults = self._files.faults() if self._files else None
        return explained(details, faults, bool(self.tls and self.tls.cert))


def is_one_server(address: str) -> bool:
    """False for a name, which may stand for many."""
    first, *others = _hosts(address)
    return not others and (_is_local(first) or _number(first) is not None)


def _hosts(address: str) -> list[str]:
    if address.startswith(("unix:", "unix-abstract:")):
        return ["localhost"]
    places = re.sub(r"^(dns|ipv4|ipv6):(//[^/]*/|/)?", "", address).split(",")
    return [re.sub(r"^(\[.*\]|[^:]*):[0-9]+$", r"\1", place).strip("[]") for place in places]


def _number(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        number = ipaddress.ip_address(host)
    except ValueError:
        return None
    return getattr(number, "ipv4_mapped", None) or number


def _is_local(host: str) -> bool:
    if (number := _number(host)) is not None:
        return number.is_loopback or number.is_unspecified
    return host.lower().rstrip(".").rpartition(".")[2] == "localhost"
