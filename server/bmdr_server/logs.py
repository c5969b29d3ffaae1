"""Structured logs: one JSON object on each line of standard error, which may never block."""

import contextlib
import io
import json
import logging
import os
import queue
import select
import sys
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from datetime import UTC, datetime

_MAX_WAITING_LINES = 1000
_LAST_WAIT_SECONDS = 0.5
CLIENT = ContextVar[str | None]("client", default=None)
"""The address of the one whose call is being served."""
_logger = logging.getLogger("bmdr.server")


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **getattr(record, "fields", {"logger": record.name}),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


class _Outlet(io.TextIOBase):
    """Hands text to a thread that writes it, and drops it when the reader has fallen behind."""

    def __init__(self, descriptor: int, count_dropped: Callable[[], None]) -> None:
        self._descriptor, self._count_dropped = descriptor, count_dropped
        self._waiting: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._dropped = 0
        self._writer = threading.Thread(target=self._write_out, name="log", daemon=True)
        self._writer.start()

    def write(self, text: str) -> int:
        if self._waiting.qsize() < _MAX_WAITING_LINES:
            self._waiting.put(text)
        else:
            self._dropped += 1
            self._count_dropped()
        return len(text)

    def finish(self) -> None:
        self._waiting.put(None)
        self._writer.join(_LAST_WAIT_SECONDS)

    def _write_out(self) -> None:
        told = 0
        while (text := self._waiting.get()) is not None:
            data = text.encode(errors="backslashreplace")
            try:
                while data:
                    select.select([], [self._descriptor], [])  # It may be set not to block.
                    data = data[os.write(self._descriptor, data) :]
            except OSError:  # The reader has gone, or the disk is full.
                self._count_dropped()
            if (dropped := self._dropped) > told and self._waiting.empty():
                log(logging.ERROR, "log_lines_dropped", lines=dropped - told)
                told = dropped


@contextlib.contextmanager
def writing(level: str, count_dropped: Callable[[], None]) -> Iterator[None]:
    """Meanwhile, whatever a library prints to standard error cannot block either."""
    outlet, before = _Outlet(2, count_dropped), sys.stderr
    handler = logging.StreamHandler(outlet)
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("bmdr").setLevel(level.upper())
    sys.stderr = outlet
    try:
        yield
    finally:
        sys.stderr = before
        outlet.finish()


def log(level: int, event: str, cause: BaseException | None = None, **fields: object) -> None:
    _logger.log(level, event, exc_info=cause, extra={"fields": fields})
