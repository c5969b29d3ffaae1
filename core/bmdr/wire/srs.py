"""A stack's SRS reports on the wire, read as ``sounding_from_srs`` reads them."""

from typing import Any

import numpy as np

from bmdr.errors import InvalidArgumentError
from bmdr.request.channel import MAX_CANDIDATE_STREAMS
from bmdr.results import Sounding
from bmdr.srs.ageing import correlation_from_soundings
from bmdr.srs.reports import shape_of, sounding_from_srs
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.channels import Payload

_TOLD = ("data", "shape", "encoding", "scale", "streams", "sounding_error", "unseen_fading")


def reported_shape(srs: pb.Srs, payload: Payload) -> tuple[int, int, int]:
    """That of the sounding, from the reports' headers alone."""
    reports = _contents("reports", srs.reports, payload)
    return shape_of(reports, srs.prbs, srs.stack, srs.antennas or None)


def decode_srs(request: Any, payload: Payload) -> dict[str, Any]:
    """The keywords that the reports of a request stand for."""
    if "profile" not in request.DESCRIPTOR.fields_by_name:
        raise InvalidArgumentError("channel.srs: is for link adaptation, not for BMDRs")
    for field, _ in (*request.channel.ListFields(), *request.ListFields()):
        if field.name in _TOLD:
            raise InvalidArgumentError(f"{field.name}: leave it unset, as channel.srs tells that")
    srs = request.channel.srs
    newer = _sounding("reports", srs, payload)
    if not srs.older or request.correlation:
        return {**newer}
    older = _sounding("older", srs, payload)
    correlation = correlation_from_soundings(older, newer, srs.interval_s, srs.age_s)
    return {**newer, "correlation": correlation}


def _sounding(name: str, srs: pb.Srs, payload: Payload) -> Sounding:
    reports = getattr(srs, name)
    return sounding_from_srs(
        _contents(name, reports, payload),
        srs.prbs,
        srs.stack,
        snr_db=[own.snr_db if own.HasField("snr_db") else None for own in reports],
        comb=[own.comb or 2 for own in reports],
        power_offset_db=[own.power_offset_db for own in reports],
        antennas=srs.antennas or None,
    )


def _contents(name: str, reports: Any, payload: Payload) -> list[Any]:
    if len(reports) > MAX_CANDIDATE_STREAMS:
        raise InvalidArgumentError(f"{name}: expected 1 to {MAX_CANDIDATE_STREAMS}")
    found = []
    for user, own in enumerate(reports):
        data: Any = payload(own.data) or None
        if data and own.ports:
            if len(data) % (8 * own.ports):
                raise InvalidArgumentError(
                    f"{name}: user {user}'s {len(data)} bytes are no complex64 matrix of "
                    f"{own.ports} ports"
                )
            data = np.frombuffer(data, "<c8").reshape(-1, own.ports)
        found.append(data)
    return found
