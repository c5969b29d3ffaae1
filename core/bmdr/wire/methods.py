"""The questions that the service answers, in one table for clients and the server."""

from collections.abc import Callable
from typing import Any, NamedTuple

from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire import answers

SERVICE = "bmdr.v1.BmdrService"


class Method(NamedTuple):
    name: str
    """The method of ``Predictor`` and of the clients, and the field of ``Item`` and ``Outcome``."""
    rpc: str
    request: Any
    response: Any
    encode_answer: Callable[[Any, Any], None]
    decode_answer: Callable[[Any], Any]


def _method(name: str, encode: Callable[[Any, Any], None], decode: Callable[[Any], Any]) -> Method:
    rpc = name.title().replace("_", "")
    request, response = (getattr(pb, rpc + part) for part in ("Request", "Response"))
    return Method(name, rpc, request, response, encode, decode)


METHODS = {
    method.name: method
    for method in (
        _method("predict", answers.encode_prediction, answers.decode_prediction),
        _method("predict_bler", answers.encode_links, answers.decode_links),
        _method("select_mcs", answers.encode_links, answers.decode_links),
        _method("predict_groups", answers.encode_groups, answers.decode_groups),
        _method("select_mcs_groups", answers.encode_group_links, answers.decode_group_links),
    )
}
