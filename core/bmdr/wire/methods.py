"""The questions that the service answers, in one table for clients and the server."""

from collections.abc import Callable
from typing import Any, NamedTuple

from bmdr.request import questions
from bmdr.request.questions import Question
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire import answers

SERVICE = "bmdr.v1.BmdrService"


class Method(NamedTuple):
    name: str
    """The method of ``Predictor`` and of the clients, and the field of ``Item`` and ``Outcome``."""
    rpc: str
    question: type[Question]
    request: Any
    response: Any
    encode_answer: Callable[[Any, Any], None]
    decode_answer: Callable[[Any], Any]
    groups: Callable[[Any], int] = lambda _: 1
    """How many groups a request counts as, against the server's limits."""


def _listed(request: Any) -> int:
    return len(request.groups)


_TABLE = (
    Method(
        "predict",
        "Predict",
        questions.PredictQuestion,
        pb.PredictRequest,
        pb.PredictResponse,
        answers.encode_prediction,
        answers.decode_prediction,
    ),
    Method(
        "predict_bler",
        "PredictBler",
        questions.BlerQuestion,
        pb.PredictBlerRequest,
        pb.PredictBlerResponse,
        answers.encode_links,
        answers.decode_links,
    ),
    Method(
        "select_mcs",
        "SelectMcs",
        questions.McsQuestion,
        pb.SelectMcsRequest,
        pb.SelectMcsResponse,
        answers.encode_links,
        answers.decode_links,
    ),
    Method(
        "predict_groups",
        "PredictGroups",
        questions.GroupsQuestion,
        pb.PredictGroupsRequest,
        pb.PredictGroupsResponse,
        answers.encode_groups,
        answers.decode_groups,
        _listed,
    ),
    Method(
        "select_mcs_groups",
        "SelectMcsGroups",
        questions.GroupsMcsQuestion,
        pb.SelectMcsGroupsRequest,
        pb.SelectMcsGroupsResponse,
        answers.encode_group_links,
        answers.decode_group_links,
        _listed,
    ),
    Method(
        "choose_group",
        "ChooseGroup",
        questions.GroupChoiceQuestion,
        pb.ChooseGroupRequest,
        pb.ChooseGroupResponse,
        answers.encode_choice,
        answers.decode_choice,
    ),
)
METHODS = {method.name: method for method in _TABLE}
METHOD_OF = {method.question: method for method in _TABLE}
