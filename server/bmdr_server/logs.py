"""Structured logs: one JSON object on each line of standard error."""

import json
import logging
from datetime import UTC, datetime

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


def configure(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("bmdr").setLevel(level.upper())


def log(level: int, event: str, cause: BaseException | None = None, **fields: object) -> None:
    _logger.log(level, event, exc_info=cause, extra={"fields": fields})
