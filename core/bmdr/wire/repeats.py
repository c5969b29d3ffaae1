"""A scheduler asks the same question about one channel after another, so it is checked once."""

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


_forms: dict[tuple[type[Question], int, bytes], _Form] = {}


def take_question(kind: type[Question], request: Any, payload: Payload) -> Question:
    """:func:`decode_question`, which may leave the request without its channel's data."""
    channel = request.channel
    has_arrays = channel.HasField("covariance") or channel.HasField("error_covariance")
    # With these, more than h depends on the data.
    if has_arrays or channel.target_snr_db or channel.encoding == pb.ENCODING_IQ16:
        return decode_question(kind, request, payload)
    data = payload(channel.data)
    channel.ClearField("data")
    key = (kind, len(data), request.SerializeToString())
    if (form := _forms.get(key)) is not None:
        question = kind()
        question.__dict__.update(form.question)
        question.channel = Channel(row_major(np.ndarray(form.shape, "<c8", data)), *form.channel)
        return question
    question = decode_question(kind, request, lambda _: data)
    if len(key[2]) <= _MOST_BYTES:
        if len(_forms) >= _MOST_FORMS:
            _forms.clear()
        rest = [getattr(question.channel, name) for name in _CHANNEL_FIELDS]
        _forms[key] = _Form(vars(question) | {"channel": None}, question.channel.h.shape, rest)
    return question
