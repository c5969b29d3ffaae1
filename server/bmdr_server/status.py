"""The one place where errors become status codes."""

import logging
import uuid

from grpc import StatusCode

from bmdr.errors import InvalidArgumentError, ModelNotFoundError
from bmdr_server.logs import CLIENT, log

_MAX_MESSAGE_BYTES = 2000
"""Messages travel percent-encoded in trailers, which clients limit to 8 KiB."""
STOPPING = (StatusCode.UNAVAILABLE, "the server is stopping")
EXPIRED = (StatusCode.DEADLINE_EXCEEDED, "expired before it was answered")


class RefusalError(Exception):
    """The server declines a request that may itself be sound."""

    def __init__(self, code: StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


def full(message: str) -> tuple[StatusCode, str]:
    return StatusCode.RESOURCE_EXHAUSTED, f"{message}; retry later or add replicas"


def status_of(error: Exception) -> tuple[StatusCode, str]:
    """The code and the message for the client. An unexpected error's details go to the log."""
    if isinstance(error, RefusalError):
        code = error.code
    elif isinstance(error, InvalidArgumentError):
        code = StatusCode.INVALID_ARGUMENT
    elif isinstance(error, ModelNotFoundError):
        code = StatusCode.NOT_FOUND
    else:
        reference = uuid.uuid4().hex[:12]
        log(logging.ERROR, "internal_error", error, reference=reference, client=CLIENT.get())
        return StatusCode.INTERNAL, f"internal error; the server's log has it under {reference}"
    message = str(error).encode(errors="replace")[:_MAX_MESSAGE_BYTES].decode(errors="ignore")
    log(logging.DEBUG, "refused", code=code.name, message=message, client=CLIENT.get())
    return code, message
