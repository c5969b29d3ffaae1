"""What a fork does with the clients that it inherits.

gRPC's threads do not survive a fork, and a child that uses it may hang or crash. So once a process
has connected, its forks leave gRPC alone, and ask through helper processes of their own.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import grpc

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


_IDLE = OfThisProcess[list["subprocess.Popen[bytes]"]]()


def may_connect() -> bool:
    """Whether this process can use gRPC. Once it is told so, its forks cannot."""
    return _CONNECTED.setdefault("pid", os.getpid()) == os.getpid()


def through_helper(settings: dict[str, Any], task: str, argument: Any) -> Any:
    """``Client(**settings)._run(task, argument)``. Each call at once has a helper."""
    try:
        helper = _IDLE.get(list).pop()
    except IndexError:
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        pipe = subprocess.PIPE
        helper = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, env=environment, process_group=0
        )
    assert helper.stdin and helper.stdout
    try:
        pickle.dump((settings, task, argument), helper.stdin)
        helper.stdin.flush()
        result = pickle.load(helper.stdout)
    except BaseException as error:
        helper.kill()
        helper.wait()
        if isinstance(error, OSError | EOFError):
            raise ServerError(grpc.StatusCode.INTERNAL, "the fork's helper has ended") from error
        raise
    _IDLE.get(list).append(helper)
    if isinstance(result, Exception):
        raise result
    return result


def serve() -> None:
    """A helper's life, which ends with that of its fork."""
    from bmdr_client.blocking import Client

    clients: dict[str, Client] = {}
    while sys.stdin.buffer.peek(1):  # type: ignore[attr-defined, unused-ignore, union-attr]
        settings, task, argument = pickle.load(sys.stdin.buffer)
        try:
            if (key := repr(settings)) not in clients:
                clients[key] = Client(**settings)
            result = clients[key]._run(task, argument)
        except Exception as error:
            result = error
        try:
            pickle.dump(result, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        except BrokenPipeError:
            os._exit(0)
