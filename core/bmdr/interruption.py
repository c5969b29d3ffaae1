"""Lets whoever runs a question pause it or stop it, between pieces of its work."""

from collections.abc import Callable
from contextvars import ContextVar

WATCHER: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)
"""Called at each checkpoint of this thread's work. It may wait, or raise to abandon the work."""


def checkpoint() -> None:
    """Any loop whose length the caller decides calls this, at least every few milliseconds."""
    if (watcher := WATCHER.get()) is not None:
        watcher()
