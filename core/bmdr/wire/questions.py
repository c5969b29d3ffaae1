"""Questions on the wire.

A field of a request, or of a message inside it, carries the record's field of the same name and
comes back as the keyword of that name. So a number, a switch, a name or a list of them needs no
code here; any other kind of field gets a line in ``_CODECS``.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import zip_longest
from typing import Any, NamedTuple, TypeAlias, get_type_hints

import numpy as np

from bmdr.errors import InvalidArgumentError
from bmdr.request.allocation import MAX_ALLOCATIONS, MAX_PRBS
from bmdr.request.candidates import FixedUser
from bmdr.request.estimator import MAX_TAPS, Estimator
from bmdr.request.harq import MAX_TRANSMISSIONS, Earlier, Transmission
from bmdr.request.questions import Given, GrantsQuestion, LinkQuestion, Question
from bmdr.request.sounding import with_stack
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.channels import Payload, decode_h, decode_matrices, encode_h, encode_matrices
from bmdr.wire.srs import decode_srs

_Writer: TypeAlias = Callable[[Any, str, Any], None]
"""Takes a message, the name of one of its fields, and the value to put there."""


class _Keywords(dict[str, Any]):
    """The arguments that a request has given so far, the channel first."""

    payload: Payload

    def __missing__(self, name: str) -> Any:
        raise InvalidArgumentError(f"{name}: missing")


def encode_question(question: Question, iq16: bool, request: Any) -> None:
    """Fill ``request``. With ``iq16`` the channel is rounded to 16-bit I/Q, halving its size."""
    encode_h(question.channel, iq16, request.channel)
    _write_record(question, request)
    for name in question.omitted:
        for part in (request, request.model, request.allocation):
            if name in part.DESCRIPTOR.fields_by_name:
                part.ClearField(name)
    is_plain = isinstance(question, LinkQuestion) and not question.profile
    if is_plain and not request.allocation.x_overhead:  # The last release would refuse the field.
        request.allocation.ClearField("x_overhead")


def decode_arguments(request: Any, data: bytes | memoryview, payload: Payload) -> Given:
    """Of a request whose channel has this ``data``, to be checked as a call in process is."""
    channel = request.channel
    told = decode_srs(request, payload) if channel.HasField("srs") else {}
    given = _Keywords(told or {"h": decode_h(channel, data)})
    given.payload = payload
    _read_record(request, given)
    return with_stack(given)


def take_channel(request: Any, payload: Payload) -> tuple[bytes | None, bytes | memoryview]:
    """The channel's data, which the request loses; and before it a key that stands for the rest.

    There is no key where the rest is large, or its meaning depends on that data.
    """
    channel, data = request.channel, payload(request.channel.data)
    has_arrays = channel.HasField("covariance") or channel.HasField("error_covariance")
    if channel.HasField("srs"):
        return None, data
    channel.ClearField("data")
    if has_arrays or channel.target_snr_db or channel.encoding == pb.ENCODING_IQ16:
        return None, data
    return b"%s %d %s" % (
        request.DESCRIPTOR.name.encode(),
        len(data),
        request.SerializeToString(),
    ), data


def _write_record(record: Any, message: Any) -> None:
    kind: Any = type(record)
    for name, write in _writers(kind, message.DESCRIPTOR):
        if (value := getattr(record, name)) is not None:
            write(message, name, value)


def _read_record(message: Any, given: _Keywords) -> None:
    for name, read in _readers(message.DESCRIPTOR):
        read(message, name, given)


def _write_part(message: Any, name: str, record: Any) -> None:
    _write_record(record, getattr(message, name))


def _read_part(message: Any, name: str, given: _Keywords) -> None:
    _read_record(getattr(message, name), given)


def _write_text(message: Any, name: str, value: str) -> None:
    setattr(message, name, value.encode(errors="replace"))


def _read_optional(message: Any, name: str, given: _Keywords) -> None:
    if message.HasField(name):
        given[name] = getattr(message, name)


def _read_plain(message: Any, name: str, given: _Keywords) -> None:
    if value := getattr(message, name):
        given[name] = value


def _write_list(message: Any, name: str, values: Any) -> None:
    getattr(message, name).extend(values.tolist() if isinstance(values, np.ndarray) else values)


def _read_list(message: Any, name: str, given: _Keywords) -> None:
    if values := getattr(message, name):
        shape = given["h"].shape
        most = max(math.prod(shape[:-2]), shape[-1])  # One for each RE, or for each user.
        if len(values) > most:
            raise InvalidArgumentError(
                f"{name}: {len(values)} values, but at most {most} can apply"
            )
        given[name] = values[:]


def _read_at_most(most: int, message: Any, name: str, given: _Keywords) -> None:
    """And one more, for which the list is refused."""
    if values := getattr(message, name):
        given[name] = values[: most + 1]


def _write_estimator(message: Any, name: str, estimator: Estimator | str) -> None:
    if isinstance(estimator, str):
        _write_text(getattr(message, name), "name", estimator)
    else:
        _write_part(message, name, estimator)


def _read_estimator(message: Any, name: str, given: _Keywords) -> None:
    if message.HasField(name):
        own = {field.name: value for field, value in getattr(message, name).ListFields()}
        if "name" in own and len(own) > 1:
            raise InvalidArgumentError(f"{name}: give its name or its description, not both")
        if "taps" in own:
            own["taps"] = own["taps"][: MAX_TAPS + 1]
        given[name] = own.get("name", own)


def _write_streams(message: Any, name: str, streams: tuple[int, ...]) -> None:
    if max(streams) > 1:
        message.streams.extend(streams)


def _write_matrices(message: Any, name: str, matrices: Any) -> None:
    encode_matrices(matrices, getattr(message, name))


def _read_matrices(message: Any, name: str, given: _Keywords) -> None:
    if message.HasField(name):
        given[name] = decode_matrices(name, getattr(message, name), given.payload, given["h"].shape)


def _write_groups(message: Any, name: str, groups: list[tuple[int, ...]]) -> None:
    getattr(message, name).extend(pb.Group(users=users) for users in groups)


def _read_groups(message: Any, name: str, given: _Keywords) -> None:
    given[name] = [group.users[:] for group in getattr(message, name)]


def _write_earlier(message: Any, name: str, earlier: Earlier) -> None:
    for own in earlier:
        getattr(message, name).add(transmissions=[sent._asdict() for sent in own])


def _read_earlier(message: Any, name: str, given: _Keywords) -> None:
    """The wire lists them by user, and the keyword by transmission."""
    by_user = [own.transmissions[:MAX_TRANSMISSIONS] for own in getattr(message, name)]
    given[name] = [
        [link and Transmission(*(getattr(link, n) for n in Transmission._fields)) for link in links]
        for links in zip_longest(*by_user)
    ]


def _write_fixed(message: Any, name: str, fixed: list[FixedUser]) -> None:
    own = (each._replace(rank=0) if each.tpmi is None else each for each in fixed)
    getattr(message, name).extend(pb.FixedUser(**each._asdict()) for each in own)


def _read_fixed(message: Any, name: str, given: _Keywords) -> None:
    listed = getattr(message, name)
    given[name] = {f.user: (f.mcs, f.ports[:]) if f.ports else f.mcs for f in listed}
    given[name] |= {f.user: (f.mcs, f.rank, f.tpmi) for f in listed if f.HasField("tpmi")}
    if len(given[name]) < len(listed):
        raise InvalidArgumentError(f"{name}: names a user twice")


def _write_allocations(message: Any, name: str, allocations: list[tuple[int, int]]) -> None:
    getattr(message, name).extend(pb.PrbRange(first=first, prbs=n) for first, n in allocations)


def _read_allocations(message: Any, name: str, given: _Keywords) -> None:
    given[name] = [(own.first, own.prbs) for own in getattr(message, name)[: MAX_ALLOCATIONS + 1]]


class _Codec(NamedTuple):
    write: _Writer
    read: Callable[[Any, str, _Keywords], None]


_PART = _Codec(_write_part, _read_part)
_CODECS = {
    "bmdr.v1.Channel": _PART,
    "bmdr.v1.ModelChoice": _PART,
    "bmdr.v1.Allocation": _PART,
    "bmdr.v1.Covariance": _Codec(_write_matrices, _read_matrices),
    "bmdr.v1.Group": _Codec(_write_groups, _read_groups),
    "bmdr.v1.FixedUser": _Codec(_write_fixed, _read_fixed),
    "bmdr.v1.PrbRange": _Codec(_write_allocations, _read_allocations),
    "bmdr.v1.EarlierTransmissions": _Codec(_write_earlier, _read_earlier),
    "bmdr.v1.Channel.streams": _Codec(_write_streams, _read_list),
    "bmdr.v1.Estimator": _Codec(_write_estimator, _read_estimator),
    "allocated_prbs": _Codec(_write_list, partial(_read_at_most, MAX_PRBS)),
    "rv_sequence": _Codec(_write_list, partial(_read_at_most, MAX_TRANSMISSIONS)),
    "dmrs_symbols": _Codec(_write_list, partial(_read_at_most, MAX_TRANSMISSIONS)),
}
"""By the full name of a field, its name in any message, or that of the message that it holds."""
_H_FIELDS = {f"bmdr.v1.Channel.{name}" for name in ("data", "shape", "encoding", "scale", "srs")}
_NOT_SENT = {"h", "re_shape", "h_scale", "origin", "doubt", "distortion"}
_NOT_SENT |= {"CANDIDATES", "omitted", "dmrs", "reserved", "cases"}


def _codec(field: Any) -> _Codec:
    if codec := _CODECS.get(field.full_name) or _CODECS.get(field.name):
        return codec
    if field.message_type is not None:
        return _CODECS[field.message_type.full_name]
    if field.default_value == []:
        return _Codec(_write_list, _read_list)
    write = _write_text if field.type == field.TYPE_STRING else setattr
    return _Codec(write, _read_optional if field.has_presence else _read_plain)


@cache
def _writers(record: type, descriptor: Any) -> list[tuple[str, _Writer]]:
    """A field that the proto lacks fails here, rather than be dropped in silence."""
    names = [name for name in get_type_hints(record) if name not in _NOT_SENT]
    if record is GrantsQuestion:
        names.remove("allocated")
    return [(name, _codec(descriptor.fields_by_name[name]).write) for name in names]


@cache
def _readers(descriptor: Any) -> list[tuple[str, Callable[[Any, str, _Keywords], None]]]:
    return [(f.name, _codec(f).read) for f in descriptor.fields if f.full_name not in _H_FIELDS]
