"""Keeps whoever started a long job informed, on standard error. Quick work prints nothing."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from time import monotonic

PATIENCE_SECONDS = 5.0
"""How long a silence may last."""

_reports: list[Callable[[], object]] = []
_last_word = 0.0


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
    _end_silence()


def is_reporting() -> bool:
    return bool(_reports)


def doing(what: str) -> AbstractContextManager[None]:
    """While the block runs, break each silence by saying what it is doing."""
    start = monotonic()
    return reporting(lambda: say(f"{what} ... ({monotonic() - start:.0f} s)"))


@contextmanager
def reporting(report: Callable[[], object]) -> Iterator[None]:
    """While the block runs, call ``report`` after each silence.

    Blocks may nest. The innermost one reports, and a silence is counted across all of them, so a
    row of short steps is reported too.
    """
    done = threading.Event()

    def watch() -> None:
        while not done.wait(min(PATIENCE_SECONDS / 10, 1)):
            if _reports[-1] is report and monotonic() - _last_word >= PATIENCE_SECONDS:
                report()
                _end_silence()

    if not _reports:
        _end_silence()
    _reports.append(report)
    watcher = threading.Thread(target=watch, name="progress", daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
        _reports.remove(report)


def _end_silence() -> None:
    global _last_word
    _last_word = monotonic()
