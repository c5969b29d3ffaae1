"""What happens around the compiling of a kernel: processes take turns, and the user is told."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from time import monotonic

from filelock import FileLock, Timeout

from bmdr import progress
from bmdr.kernels.cache import store

LOCKS = "bmdr-locks"
"""Beside the folder of the kernels."""
PATIENCE_SECONDS = 2.0
_PAUSE_SECONDS = 10.0
"""Kernels that are compiled with no longer pause than this between them get one message."""
_LONGEST_WAIT_SECONDS = 60.0
"""For another process, which may have been stopped."""
_MESSAGE = (
    "bmdr is compiling code for this CPU. That takes up to a minute, and is kept for later runs. "
    "To hide this, set the level of the logger 'bmdr.kernels' to ERROR."
)

on_miss: list[Callable[[], None]] = []
"""Each is called before a kernel is compiled or waited for."""
_POLICY = ContextVar[str | None]("policy", default=None)
_spell = {"began": 0.0, "ended": -_PAUSE_SECONDS, "told": 0.0}


class NotCachedError(Exception):
    """A kernel would have had to be compiled, or waited for."""


@contextmanager
def raising(when: str) -> Iterator[None]:
    """Meanwhile, on this thread, raise :class:`NotCachedError` for a kernel that is ``"missing"``,
    or only for one that is ``"taken"`` by another process."""
    token = _POLICY.set(when)
    try:
        yield
    finally:
        _POLICY.reset(token)


@contextmanager
def turn(name: str) -> Iterator[None]:
    """No other process compiles a kernel of this name into the same folder meanwhile."""
    if (policy := _POLICY.get()) == "missing":
        raise NotCachedError(name)
    for action in on_miss:
        action()
    with _telling(), ExitStack() as held:
        try:
            held.enter_context(lock(name, 0 if policy == "taken" else _LONGEST_WAIT_SECONDS))
        except Timeout:
            if policy == "taken":
                raise NotCachedError(name) from None
        yield


@contextmanager
def lock(name: str, seconds: float) -> Iterator[None]:
    """Where no lock can be made, there is no cache to share either."""
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(store.folders()[-1].with_name(LOCKS) / name, seconds))
        except Timeout:
            raise
        except (OSError, NotImplementedError):
            pass
        yield


@contextmanager
def _telling() -> Iterator[None]:
    if (now := monotonic()) - _spell["ended"] > _PAUSE_SECONDS:
        _spell["began"] = now
    timer = threading.Timer(_spell["began"] + PATIENCE_SECONDS - now, _tell)
    timer.daemon = True
    with suppress(RuntimeError):  # The program is ending.
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
        _spell["ended"] = monotonic()


def _tell() -> None:
    if _spell["told"] < _spell["began"] and not progress.is_reporting():
        _spell["told"] = monotonic()
        logging.getLogger("bmdr.kernels").warning(_MESSAGE)
