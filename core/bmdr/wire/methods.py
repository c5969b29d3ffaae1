"""The questions that the service answers, in one table for clients and the server."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from bmdr.request import questions as q
from bmdr.request.questions import Question
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire import answers as a

SERVICE = "bmdr.v1.BmdrService"
LIVENESS = "liveness"
"""The health service that stays SERVING while the process responds; the others mean ready."""
STRICT = ("bmdr-strict", "1")
"""The trailer of a failed call, from a server that refuses fields which it does not know."""
MAX_OUTCOMES, MAX_OUTCOME_PROFILES = 2**14, 256
"""In one ``ReportOutcomes``."""


class Method(NamedTuple):
    name: str
    """The method of ``Predictor`` and of the clients, and the field of ``Item`` and ``Outcome``."""
    rpc: str
    question: type[Question]
    request: Any
    response: Any
    encode_answer: Callable[[Any, Any], None]
    decode_answer: Callable[[Any], Any]


def _method(rpc: str, question: type[Question], *codec: Callable[..., Any]) -> Method:
    name = re.sub(r"\B[A-Z]", r"_\g<0>", rpc).lower()
    messages = getattr(pb, f"{rpc}Request"), getattr(pb, f"{rpc}Response")
    return Method(name, rpc, question, *messages, *codec)


_TABLE = (
    _method("Predict", q.PredictQuestion, a.encode_prediction, a.decode_prediction),
    _method("PredictBler", q.BlerQuestion, a.encode_links, a.decode_links),
    _method("SelectMcs", q.McsQuestion, a.encode_links, a.decode_links),
    _method("PredictGroups", q.GroupsQuestion, a.encode_groups, a.decode_groups),
    _method("SelectMcsGroups", q.GroupsMcsQuestion, a.encode_group_links, a.decode_group_links),
    _method("ChooseGroup", q.GroupChoiceQuestion, a.encode_choice, a.decode_choice),
    _method("ChooseGrants", q.GrantsQuestion, a.encode_choices, a.decode_choices),
)
METHODS = {method.name: method for method in _TABLE}
METHOD_OF = {method.question: method for method in _TABLE}
