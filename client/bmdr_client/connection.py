"""How to reach a server."""

import ipaddress
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.scalars import as_path
from bmdr.request.users import as_list

DEFAULT_ADDRESS = "127.0.0.1:50051"
DEFAULT_TIMEOUT = 10.0
DEFAULT_RETRIES = 5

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
    """The paths of a client's PEM files.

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

    def __post_init__(self) -> None:
        for name, path in vars(self).items():
            if path is not None:
                as_path(f"tls: {name}", path)


def parse_addresses(address: str | Sequence[str]) -> list[str]:
    addresses = address.split(",") if isinstance(address, str) else as_list(address)
    if not addresses or not all(isinstance(a, str) and a.strip() for a in addresses):
        raise InvalidArgumentError(
            f"address: expected HOST:PORT or unix:PATH, got {quoted(address)}"
        )
    for each in addresses:
        ports = [] if each.strip().startswith("unix") else re.findall(r":([0-9]+)\s*(?:,|$)", each)
        if any(len(port) > 9 or int(port) > 65535 for port in ports):
            raise InvalidArgumentError(f"address: {quoted(each)} has a port above 65535")
    return [a.strip() for a in addresses]


def connector(module: Any, tls: Tls | None, proxy: bool = True) -> Callable[..., Any]:
    """Opens a channel to an address. One to this machine never goes through ``http_proxy``."""
    credentials = None if tls is None else _credentials(tls)

    def connect(address: str, health_checked: bool = False) -> Any:
        proxied = proxy and not all(map(_is_local, _hosts(address)))
        options = [*_OPTIONS, ("grpc.enable_http_proxy", int(proxied))]
        options += [("grpc.service_config", _HEALTH_CHECKED)] * health_checked
        if credentials is None:
            return module.insecure_channel(address, options)
        return module.secure_channel(address, credentials, options)

    return connect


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


def _credentials(tls: Tls) -> grpc.ChannelCredentials:
    if not isinstance(tls, Tls):
        raise InvalidArgumentError(f"tls: expected Tls(...) or None, got {quoted(tls)}")
    if (tls.cert is None) != (tls.key is None):
        raise InvalidArgumentError("tls: give cert and key together")
    try:
        pems = [None if p is None else Path(p).read_bytes() for p in (tls.ca, tls.key, tls.cert)]
    except OSError as error:
        raise InvalidArgumentError(f"tls: {error.filename!r}: {error.strerror}") from error
    return grpc.ssl_channel_credentials(*pems)
