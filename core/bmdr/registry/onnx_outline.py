"""Reads and writes ONNX files without the ``onnx`` package, which serving does not install."""

from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from google.protobuf import descriptor_pb2, message_factory
from google.protobuf.message import DecodeError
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
    "External": {},
}
"""Every way from ONNX's ModelProto to a tensor's ``external_data``, by field number."""
_FIELD = descriptor_pb2.FieldDescriptorProto
_VALUES = {"Tensor": {1: _FIELD.TYPE_INT64, 2: _FIELD.TYPE_INT32, 9: _FIELD.TYPE_BYTES}}
"""Its dims, data_type and raw_data."""
FLOAT, INT64, FLOAT16, INTEGER, INTEGERS = 1, 7, 10, 2, 7
"""Types of tensors, and of attributes."""


def read_halves(data: bytes) -> list[NDArray[np.float16]]:
    """The main graph's float16 weights. DecodeError, ValueError or IndexError if malformed."""
    halves = [t for t in _model_type().FromString(data).field7[0].field5 if t.field2 == [FLOAT16]]
    return [np.frombuffer(t.field9[0], "<f2").reshape(t.field1[:]) for t in halves]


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


def has_external_weights(data: bytes) -> bool:
    """Whether it keeps tensors in other files, where no checksum covers them.

    False also for bytes that are no ONNX at all, which the runtime refuses by itself.
    """
    if b"location" not in data:  # The key that names the other file.
        return False
    try:
        return _reaches_external(_model_type().FromString(data))
    except DecodeError:
        return False


def _reaches_external(message: Any) -> bool:
    return message.DESCRIPTOR.name == "External" or any(
        _reaches_external(inner)
        for field, held in message.ListFields()
        if field.message_type
        for inner in held
    )


@cache
def _model_type() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="onnx_outline.proto", package="outline")
    for name, holds in _HOLDS.items():
        add = partial(file.message_type.add(name=name).field.add, label=_FIELD.LABEL_REPEATED)
        for number, kind in holds.items():
            inner = f".outline.{kind}"
            add(name=f"field{number}", number=number, type=_FIELD.TYPE_MESSAGE, type_name=inner)
        for number, plain in _VALUES.get(name, {}).items():
            add(name=f"field{number}", number=number, type=plain)
    return message_factory.GetMessages([file])["outline.Model"]
