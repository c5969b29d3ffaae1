"""A scheduler asks the same question about one channel after another, so it is checked once."""

from collections.abc import Hashable
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from bmdr.request.arrays import row_major
from bmdr.request.channel import Channel
from bmdr.request.questions import Question
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.channels import Payload
from bmdr.wire.questions import decode_question

_MOST_FORMS = 1024
_MOST_BYTES = 1024
_CHANNEL_FIELDS = [field.name for field in fields(Channel)[1:]]


class _Form(NamedTuple):
    """A checked question without the values of its channel."""

    question: dict[str, Any]
    shape: tuple[int, ...]
    channel: list[Any]
    """The fields after ``h``."""


_forms: dict[Hashable, _Form] = {}


def take_question(
    kind: type[Question], request: Any, payload: Payload
) -> tuple[Question, Hashable]:
    """:func:`decode_question`, which may leave the request without its channel's data.

    Beside it is a key that stands for all but that data, or None.
    """
    channel = request.channel
    has_arrays = channel.HasField("covariance") or channel.HasField("error_covariance")
    # With these, more than h depends on the data.
    if has_arrays or channel.target_snr_db or channel.encoding == pb.ENCODING_IQ16:
        return decode_question(kind, request, payload), None
    data = payload(channel.data)
    channel.ClearField("data")
    rest = request.SerializeToString()
    key = (request.DESCRIPTOR.name, len(data), rest)
    if (form := _forms.get(key)) is not None:
        question = kind()
        question.__dict__.update(form.question)
        question.channel = Channel(row_major(np.ndarray(form.shape, "<c8", data)), *form.channel)
        return question, key
    question = decode_question(kind, request, lambda _: data)
    if len(rest) > _MOST_BYTES:
        return question, None
    if len(_forms) >= _MOST_FORMS:
        _forms.clear()
    values = [getattr(question.channel, name) for name in _CHANNEL_FIELDS]
    _forms[key] = _Form(vars(question) | {"channel": None}, question.channel.h.shape, values)
    return question, key
