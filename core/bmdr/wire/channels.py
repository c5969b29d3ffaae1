"""The arrays of a channel on the wire."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.channel import Channel
from bmdr.v1 import bmdr_pb2 as pb

Payload: TypeAlias = Callable[[bytes], bytes | memoryview]
"""Gives the contents of a ``data`` field, which a server may have set aside to avoid a copy."""

_MAX_AXES = 10


def encode_h(channel: Channel, iq16: bool, message: pb.Channel) -> None:
    shape = (*channel.re_shape, *channel.h.shape[1:])
    message.shape.extend(shape if len(shape) <= _MAX_AXES else channel.h.shape)
    parts = channel.h.view(np.float32)
    peak = float(np.abs(parts).max()) if iq16 else 0.0
    if 1e-30 < peak < math.inf:  # Integers cannot carry a NaN to the server's check.
        message.encoding, message.scale = pb.ENCODING_IQ16, peak / 32767
        message.data = np.rint(parts * np.float32(32767 / peak)).astype("<i2").tobytes()
    else:
        message.data = channel.h.astype("<c8", copy=False).tobytes()


def encode_matrices(matrices: NDArray[Any], message: pb.Covariance) -> None:
    single = matrices.dtype == np.complex64
    message.encoding = pb.ENCODING_COMPLEX64 if single else pb.ENCODING_COMPLEX128
    message.data = matrices.astype("<c8" if single else "<c16", copy=False).tobytes()


def declared_shape(message: pb.Channel) -> tuple[int, ...]:
    if not 2 <= len(message.shape) <= _MAX_AXES:
        raise InvalidArgumentError(
            f"channel.shape: needs 2 to {_MAX_AXES} axes, [..., rx, streams], got "
            f"{len(message.shape)}"
        )
    return tuple(message.shape[:])


def decode_h(message: pb.Channel, data: bytes | memoryview) -> NDArray[Any]:
    """Sizes are checked before anything is allocated."""
    shape = declared_shape(message)
    iq16 = message.encoding == pb.ENCODING_IQ16
    if not iq16 and message.encoding not in (pb.ENCODING_UNSPECIFIED, pb.ENCODING_COMPLEX64):
        raise InvalidArgumentError("channel.encoding: use ENCODING_COMPLEX64 or ENCODING_IQ16")
    expected = math.prod(shape) * (4 if iq16 else 8)
    if len(data) != expected or not expected:
        raise InvalidArgumentError(
            f"channel.data: shape {quoted(list(shape))} needs {quoted(expected)} bytes and no "
            f"empty axis, got {len(data)} bytes"
        )
    if iq16 != message.HasField("scale") or (iq16 and not 1e-36 < message.scale < 1e33):
        raise InvalidArgumentError(
            "channel.scale: give a step between 1e-36 and 1e33 with ENCODING_IQ16, and only then"
        )
    h: NDArray[Any]
    if iq16:
        h = (np.frombuffer(data, "<i2") * np.float32(message.scale)).view(np.complex64)
    else:
        h = np.frombuffer(data, "<c8")
    return h.reshape(shape)


def decode_matrices(
    name: str, message: pb.Covariance, payload: Payload, shape: tuple[int, ...]
) -> NDArray[Any]:
    """[1 or REs, rx, rx], for a channel of this shape."""
    res, rx = math.prod(shape[:-2]), shape[-2]
    dtypes = {
        pb.ENCODING_UNSPECIFIED: "<c8",
        pb.ENCODING_COMPLEX64: "<c8",
        pb.ENCODING_COMPLEX128: "<c16",
    }
    if message.encoding not in dtypes:
        raise InvalidArgumentError(
            f"{name}.encoding: use ENCODING_COMPLEX64 or ENCODING_COMPLEX128"
        )
    dtype, data = np.dtype(dtypes[message.encoding]), payload(message.data)
    one = rx * rx * dtype.itemsize
    if len(data) not in (one, one * res):
        raise InvalidArgumentError(
            f"{name}.data: expected {one} bytes for one [{rx}, {rx}] matrix or {one * res} for one "
            f"for each RE, got {len(data)}"
        )
    return np.frombuffer(data, dtype).reshape(-1, rx, rx)
