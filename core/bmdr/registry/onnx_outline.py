"""The little of ONNX that serving needs. Importing the ``onnx`` package would add a second."""

from functools import lru_cache
from typing import Any

import numpy as np
from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet
from numpy.typing import NDArray

_HOLDS = {
    "Model": {7: "Graph", 20: "Training", 25: "Function"},
    "Training": {1: "Graph", 2: "Graph"},
    "Function": {7: "Node", 11: "Attribute"},
    "Graph": {1: "Node", 5: "Tensor", 15: "Sparse"},
    "Node": {5: "Attribute"},
    "Attribute": {5: "Tensor", 6: "Graph", 10: "Tensor", 11: "Graph", 22: "Sparse", 23: "Sparse"},
    "Sparse": {1: "Tensor", 2: "Tensor"},
    "Tensor": {13: "External"},
}
"""Every way from ONNX's ModelProto to a tensor's ``external_data``, by field number."""
FLOAT, INT64, FLOAT16, INTEGER, INTEGERS = 1, 7, 10, 2, 7
"""Types of tensors, and of attributes."""


def read_halves(data: bytes) -> list[NDArray[np.float16]]:
    """The main graph's float16 weights. DecodeError, ValueError or IndexError if malformed."""
    found = []
    for tensor in _field(_field(data, 7)[0], 5):
        if _field(tensor, 2) == [FLOAT16]:
            found.append(np.frombuffer(_field(tensor, 9)[0], "<f2").reshape(_field(tensor, 1)))
    return found


def encode(message: dict[int, Any]) -> bytes:
    """As protobuf. A message is a dict by field number, and a repeated field is a list."""
    parts: list[bytes] = []
    for number, held in message.items():
        for item in held if isinstance(held, list) else [held]:
            if isinstance(item, int):
                parts += _varint(8 * number), _varint(item)
            else:
                data = encode(item) if isinstance(item, dict) else item
                data = data.encode() if isinstance(data, str) else data
                parts += _varint(8 * number + 2), _varint(len(data)), data
    return b"".join(parts)


@lru_cache(1024)
def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def has_external_weights(data: bytes, kind: str = "Model") -> bool:
    """Whether it keeps tensors in other files, where no checksum covers them.

    False also for bytes that are no ONNX at all, which the runtime refuses by itself.
    """
    if b"location" not in data or kind == "External":  # The key that names the other file.
        return b"location" in data
    try:
        held = [(part, inner) for n, inner in _HOLDS[kind].items() for part in _field(data, n)]
        return any(has_external_weights(*each) for each in held)
    except (DecodeError, TypeError, RecursionError):
        return False


def _field(message: bytes, number: int) -> list[Any]:
    fields: Any = UnknownFieldSet(Empty.FromString(message))
    return [field.data for field in fields if field.field_number == number]
