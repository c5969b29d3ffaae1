"""How to reach the replicas, and when to try another. Shared by both clients; does no I/O."""

import itertools
import math
import os
import random
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.wire import MAX_MESSAGE_BYTES
from bmdr_client.errors import exception_for

DEFAULT_ADDRESS = "127.0.0.1:50051"
DEFAULT_TIMEOUT = 10.0
DEFAULT_RETRIES = 5

_OPTIONS = [
    ("grpc.lb_policy_name", "round_robin"),
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.dns_min_time_between_resolutions_ms", 1000),
    ("grpc.use_local_subchannel_pool", 1),
]
# A server that is shutting down cancels the calls that it has received but not yet started.
_RETRIED = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)


@dataclass(frozen=True, kw_only=True)
class Tls:
    """Paths of PEM files. With no ``ca`` the system's roots are trusted."""

    ca: str | os.PathLike[str] | None = None
    cert: str | os.PathLike[str] | None = None
    """With ``key``, the client's own identity for mutual TLS."""
    key: str | os.PathLike[str] | None = None


def open_channels(module: Any, address: str | Sequence[str], tls: Tls | None) -> list[Any]:
    """A channel of ``grpc`` or ``grpc.aio`` for each address."""
    addresses = address.split(",") if isinstance(address, str) else list(address)
    if not addresses or not all(isinstance(a, str) and a.strip() for a in addresses):
        raise InvalidArgumentError(
            f"address: expected HOST:PORT or unix:PATH, got {quoted(address)}"
        )
    if tls is None:
        return [module.insecure_channel(a.strip(), _OPTIONS) for a in addresses]
    if (tls.cert is None) != (tls.key is None):
        raise InvalidArgumentError("tls: give cert and key together")
    try:
        pems = [None if p is None else Path(p).read_bytes() for p in (tls.ca, tls.key, tls.cert)]
    except OSError as error:
        raise InvalidArgumentError(f"tls: {error.filename!r}: {error.strerror}") from error
    credentials = grpc.ssl_channel_credentials(*pems)
    return [module.secure_channel(a.strip(), credentials, _OPTIONS) for a in addresses]


class Policy:
    """The deadline, the retries and the rotation over replicas."""

    def __init__(self, replicas: int, timeout: float, retries: int) -> None:
        if not isinstance(timeout, int | float) or not 0 < timeout < math.inf:
            raise InvalidArgumentError(f"timeout: expected seconds above 0, got {quoted(timeout)}")
        if not isinstance(retries, int) or retries < 0:
            raise InvalidArgumentError(f"retries: expected 0 or more, got {quoted(retries)}")
        self.replicas, self.timeout, self.retries = replicas, timeout, retries
        self.turns: Iterator[int] = itertools.count()


class Attempts:
    """One call's tries: every replica in turn, a growing pause, and ``retries`` more rounds."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._deadline = time.monotonic() + policy.timeout
        self._failures = 0
        self.replica = next(policy.turns) % policy.replicas

    @property
    def remaining(self) -> float:
        return max(self._deadline - time.monotonic(), 0)

    def failed(self, code: grpc.StatusCode, details: str | None) -> float:
        """Move to the next replica and return the seconds to wait, or raise if it is no use."""
        self._failures += 1
        rounds, within = divmod(self._failures, self._policy.replicas)
        pause = 0 if within else min(0.05 * 2 ** min(rounds - 1, 5), 1) * random.uniform(0.8, 1.2)
        if code not in _RETRIED or rounds > self._policy.retries or pause >= self.remaining:
            raise exception_for(code, details) from None
        self.replica = (self.replica + 1) % self._policy.replicas
        return pause
