"""From gRPC status codes to exceptions."""

import grpc

from bmdr.errors import InvalidArgumentError, ModelNotFoundError

CODES = {code.value[0]: code for code in grpc.StatusCode}


class ServerError(RuntimeError):
    """The server gave no answer, through no fault of the arguments: down, full, slow or too old.

    Args:
        code: the call's gRPC status.
        message: its details.

    >>> with bmdr_client.Client("127.0.0.1:50051", timeout=1e-9) as client:
    ...     try:
    ...         client.choose_group(h, prbs=6)
    ...     except bmdr_client.ServerError as error:
    ...         print(error.code.name)
    DEADLINE_EXCEEDED
    """

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        """Such as ``UNAVAILABLE``, ``RESOURCE_EXHAUSTED`` or ``DEADLINE_EXCEEDED``; or
        ``UNIMPLEMENTED``, if no server knows one of the options."""

    def __str__(self) -> str:
        return f"{self.code.name}: {self.args[1]}"


def exception_for(status: grpc.StatusCode | int, message: str | None) -> Exception:
    code = status if isinstance(status, grpc.StatusCode) else CODES.get(status)
    if code == grpc.StatusCode.INVALID_ARGUMENT:
        return InvalidArgumentError(message)
    if code == grpc.StatusCode.NOT_FOUND:
        return ModelNotFoundError(message)
    return ServerError(code or grpc.StatusCode.UNKNOWN, message or "no details")
