"""Parses request bytes without letting a large message blow up or be copied.

Protobuf turns two bytes into a whole empty message, so 64 MiB could ask for gigabytes. It also
copies a channel twice while holding the GIL. So a large request's fields are counted first, and
its ``data`` fields set aside as views.
"""

from typing import Any

from google.protobuf.message import DecodeError

from bmdr.errors import InvalidArgumentError
from bmdr.interruption import checkpoint
from bmdr.wire.channels import Payload

FIELD_BYTES = 128
"""Roughly the most memory that one field takes once it is parsed."""
_PLAIN_BYTES = 2**19
_BRIEF_FIELDS = 500
_PACKED_PER_FIELD = 16
_VARINT, _FIXED64, _LENGTH, _FIXED32 = 0, 1, 2, 5


class LongParseError(Exception):
    """The message has too many fields to be parsed on the event loop."""


def parse(kind: Any, data: bytes, max_fields: int, briefly: bool = False) -> tuple[Any, Payload]:
    """The message, and the way to the contents of its ``data`` fields.

    With ``briefly``, a message that would take long raises :class:`LongParseError`.
    """
    try:
        if len(data) <= min(_PLAIN_BYTES, 2 * max_fields):  # A field takes two bytes or more.
            return kind.FromString(data), bytes
        splitter = _Splitter(max_fields, briefly)
        return kind.FromString(splitter.strip(memoryview(data), kind.DESCRIPTOR)), splitter.payload
    except (DecodeError, IndexError) as error:
        raise InvalidArgumentError(f"the request is not a valid {kind.__name__}") from error


class _Splitter:
    def __init__(self, max_fields: int, briefly: bool) -> None:
        self._max_fields, self._briefly = max_fields, briefly
        self._payloads: dict[bytes, memoryview] = {}
        self._fields = 0

    def payload(self, key: bytes) -> bytes | memoryview:
        return self._payloads.get(key, b"")

    def strip(self, view: memoryview, descriptor: Any) -> bytes:
        """The message again, with a short key in place of each bytes field."""
        parts: list[bytes | memoryview] = []
        position = 0
        while position < len(view):
            self._count(1)
            start = position
            tag, position = _read_varint(view, position)
            if tag & 7 == _LENGTH:
                length, first = _read_varint(view, position)
                if first + length > len(view):
                    raise DecodeError
                field = descriptor.fields_by_number.get(tag >> 3) if tag < 2**32 else None
                # An unknown field stays, with no contents, so that it is refused.
                value = b"" if field is None else self._replace(view[first : first + length], field)
                parts += [view[start:position], _varint(len(value)), value]
                position = first + length
                continue
            if tag & 7 == _VARINT:
                _, position = _read_varint(view, position)
            elif tag & 7 in (_FIXED32, _FIXED64):
                position += 4 if tag & 7 == _FIXED32 else 8
            else:
                raise DecodeError
            parts.append(view[start:position])
        return b"".join(parts)

    def _replace(self, value: memoryview, field: Any) -> bytes | memoryview:
        if field.type == field.TYPE_MESSAGE:
            return self.strip(value, field.message_type)
        if field.type == field.TYPE_BYTES:
            key = b"%d" % len(self._payloads)
            self._payloads[key] = value
            return key
        self._count(
            len(value) // (_PACKED_PER_FIELD * (8 if field.type == field.TYPE_DOUBLE else 1))
        )
        return value

    def _count(self, fields: int) -> None:
        self._fields += fields
        if self._fields > self._max_fields:
            raise InvalidArgumentError(
                f"the request is over the server's limit of {self._max_fields} fields "
                "(--max-fields); split it"
            )
        if self._fields > _BRIEF_FIELDS:
            if self._briefly:
                raise LongParseError
            checkpoint()


def _read_varint(view: memoryview, position: int) -> tuple[int, int]:
    value = 0
    for count in range(10):
        byte = view[position + count]
        value |= (byte & 127) << 7 * count
        if byte < 128:
            return value, position + count + 1
    raise DecodeError


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)
