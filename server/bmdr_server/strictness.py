"""Refuses fields that are newer than the server, which protobuf would ignore."""

from typing import Any

from google.protobuf.unknown_fields import UnknownFieldSet
from grpc import StatusCode

from bmdr_server.status import RefusalError


def check_own_fields(message: Any) -> None:
    if len(unknown := UnknownFieldSet(message)):
        raise RefusalError(
            StatusCode.UNIMPLEMENTED,
            f"{message.DESCRIPTOR.name} has a field {unknown[0].field_number} that this server "
            "does not know, so it would answer another question; upgrade the server",
        )


def check_fields(message: Any) -> None:
    """Also those of the messages inside it."""
    check_own_fields(message)
    for field, value in message.ListFields():
        if field.message_type is not None:
            for part in [value] if hasattr(value, "ListFields") else value:
                check_fields(part)
