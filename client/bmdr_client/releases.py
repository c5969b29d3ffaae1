"""Whether a server honoured all the fields of a request.

A strict server refuses those that it does not know. Releases 0.1.0 and 0.3.0 ignore them, so the
client works out which of the two answered. Nothing here changes when the proto gains a field.
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any

from grpc import StatusCode

from bmdr.v1 import bmdr_pb2 as pb
from bmdr_client.attempts import Failure


class Release(IntEnum):
    UNKNOWN = 0
    """One of the next two."""
    V0_1 = 1
    V0_3 = 2
    STRICT = 3


_LAST_FIELDS = {
    "Channel": (13, 14),
    "ModelChoice": (3, 3),
    "Allocation": (4, 4),
    "PredictRequest": (4, 4),
    "PredictGroupsRequest": (4, 4),
    "PredictBlerRequest": (5, 12),
    "SelectMcsRequest": (5, 12),
    "SelectMcsGroupsRequest": (6, 13),
    "ChooseGroupRequest": (15, 15),
    "FixedUser": (3, 3),
}
"""The highest number that each of the two releases knows."""
_FIRST_WITH = {"choose_group": Release.V0_3, "choose_grants": Release.STRICT}
_KEYWORDS = {"tables": "table", "target_blers": "target_bler"}

PROBE = pb.Item(
    predict_bler=pb.PredictBlerRequest(
        channel=pb.Channel(data=b"\0\0\x80\x3f\0\0\0\0", shape=[1, 1]),
        allocation=pb.Allocation(prbs=1),
        mcs=[0],
        model=pb.ModelChoice(detector="lmmse"),
    )
)
"""For when an answer does not show its release. This one's does."""


def release_of(response: Any) -> Release:
    """Of an ``Outcome``, or of what one holds."""
    if isinstance(response, pb.Outcome):
        name = response.WhichOneof("response")
        if response.strict or name is None:
            return Release.STRICT if response.strict else Release.UNKNOWN
        response = getattr(response, name)
    if isinstance(response, pb.ChooseGrantsResponse) or response.provenance.strict:
        return Release.STRICT
    if isinstance(response, pb.PredictResponse | pb.PredictGroupsResponse):
        return Release.UNKNOWN
    if isinstance(response, pb.ChooseGroupResponse):
        return Release.V0_3
    users = response.groups[0].users if hasattr(response, "groups") else response.users
    return Release.V0_3 if users[0].coded_bits else Release.V0_1


def is_in_doubt(item: pb.Item, release: Release) -> bool:
    """Whether it takes the probe to tell if the item was honoured."""
    return release is Release.UNKNOWN and max(_needs(item).values()) is Release.V0_3


def refusal(item: pb.Item, release: Release) -> Failure | None:
    """What the server would have said, had it been strict."""
    if release is Release.STRICT:
        return None
    known = release or (Release.V0_1 if is_in_doubt(item, release) else Release.V0_3)
    if not (unknown := [name for name, since in _needs(item).items() if since > known]):
        return None
    server = "0.1.0" if release is Release.V0_1 else "0.3.0 or older"
    return Failure(
        StatusCode.UNIMPLEMENTED,
        f"the server, of release {server}, does not know {', '.join(unknown)}; upgrade it",
    )


def _needs(item: pb.Item) -> dict[str, Release]:
    name = str(item.WhichOneof("request"))
    return {name: _FIRST_WITH.get(name, Release.V0_1)} | dict(_newer(getattr(item, name)))


def _newer(message: Any) -> Iterator[tuple[str, Release]]:
    if (last := _LAST_FIELDS.get(message.DESCRIPTOR.name)) is None:
        return
    for field, value in message.ListFields():
        if field.number > last[0]:
            since = Release.STRICT if field.number > last[1] else Release.V0_3
            yield _KEYWORDS.get(field.name, field.name), since
        elif field.message_type is not None:
            for part in [value] if hasattr(value, "ListFields") else value:
                yield from _newer(part)
