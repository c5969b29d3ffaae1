"""What the two clients share: their settings, and connections that belong to one process."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import grpc

from bmdr.request.scalars import positive, switch, whole_number
from bmdr_client import connection
from bmdr_client.attempts import Attempts
from bmdr_client.connection import Tls
from bmdr_client.errors import ServerError
from bmdr_client.forks import OfThisProcess, through_helper
from bmdr_client.replicas import HEALTH_CHECK, Replicas

_SERVING = b"\x08\x01"
POLL_SECONDS = 0.02


class BaseClient:
    _GRPC: Any

    def __init__(
        self,
        address: str | Sequence[str] = connection.DEFAULT_ADDRESS,
        *,
        timeout: float = connection.DEFAULT_TIMEOUT,
        retries: int = connection.DEFAULT_RETRIES,
        tls: Tls | None = None,
        iq16: bool = False,
    ) -> None:
        self._addresses, self._iq16 = connection.parse_addresses(address), switch("iq16", iq16)
        self._timeout = positive("timeout", timeout, "seconds")
        self._retries = whole_number("retries", retries, 0, 2**63)
        connection.connector(grpc, tls)  # Which refuses bad files now.
        self._tls = tls and Tls(**{k: v and Path(v).absolute() for k, v in vars(tls).items()})
        self._connected = OfThisProcess[Any]()

    def _delegate(self, task: str, argument: Any) -> Any:
        settings = {"address": self._addresses, "timeout": self._timeout, "retries": self._retries}
        return through_helper(settings | {"tls": self._tls}, task, argument)

    def _replicas(self) -> Replicas:
        replicas: Replicas = self._connected.get(self._connect)
        return replicas

    def _connect(self) -> Replicas:
        connect = connection.connector(self._GRPC, self._tls)
        return Replicas(self._addresses, connect, self._probe, self._timeout)

    def _probe(self, channel: Any, timeout: float | None = None) -> Any:
        """A health check, which is sent once the channel has a server."""
        check = channel.unary_unary(HEALTH_CHECK)
        return getattr(check, "future", check)(b"", timeout=timeout, wait_for_ready=True)

    def _attempts(self, replicas: Replicas) -> Attempts:
        return Attempts(replicas, self._timeout, self._retries)

    def _not_ready(self, seconds: float) -> ServerError:
        message = f"no server at {', '.join(self._addresses)} was ready within {seconds:g} s"
        return ServerError(grpc.StatusCode.UNAVAILABLE, message)


def is_serving(reply: object) -> bool:
    return reply == _SERVING
