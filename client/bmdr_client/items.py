"""Questions into request messages, and outcomes into results."""

from typing import Any

from bmdr.request.questions import Given, Question
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.methods import METHOD_OF, METHODS
from bmdr.wire.questions import encode_question
from bmdr_client.errors import exception_for


def write_item(kind: type[Question], given: Given, iq16: bool, item: pb.Item) -> None:
    encode_question(kind.parse(given), iq16, getattr(item, METHOD_OF[kind].name))


def read_outcome(outcome: pb.Outcome) -> Any:
    """An item's result, or the exception that stands for its status."""
    name = outcome.WhichOneof("response")
    if name is None:
        return exception_for(outcome.code, outcome.message)
    return METHODS[name].decode_answer(getattr(outcome, name))
