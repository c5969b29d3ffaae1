"""What a fork does with the clients that it inherits.

gRPC's threads do not survive a fork, and a child that uses it may hang or crash. So once a process
has connected, its forks are refused.
"""

import os
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from grpc import StatusCode

from bmdr_client.errors import ServerError

_T = TypeVar("_T")
_INHERITED: list[object] = []
"""What a fork has copied is the parent's. Closing it here, or freeing it, would end its calls."""
_CONNECTED: dict[str, int] = {}

# Or gRPC restarts its threads in each child, where they now and then abort it.
os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")


class OfThisProcess(Generic[_T]):
    """Made on first use, and again after a fork or a pickle."""

    def __init__(self) -> None:
        self._made: dict[int, _T] = {}

    def get(self, make: Callable[[], _T]) -> _T:
        if (pid := os.getpid()) not in self._made:
            self._made.setdefault(pid, make())
        return self._made[pid]

    def pop(self) -> _T | None:
        return self._made.pop(os.getpid(), None)

    def __reduce__(self) -> tuple[Any, ...]:
        return OfThisProcess, ()

    def __del__(self, pid: Callable[[], int] = os.getpid, keep: Any = _INHERITED.extend) -> None:
        keep(made for owner, made in self._made.items() if owner != pid())


def check_may_connect() -> None:
    if _CONNECTED.setdefault("pid", os.getpid()) != os.getpid():
        raise ServerError(
            StatusCode.FAILED_PRECONDITION,
            "this process was forked from one that had connected, and gRPC does not survive that. "
            "Start workers with multiprocessing.get_context('spawn'), or a DataLoader with "
            "multiprocessing_context='spawn'; or fork before the first question",
        )
