"""Counts the CRC results that clients report, beside the error rates that were predicted."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from prometheus_client import CollectorRegistry, Counter

from bmdr.errors import InvalidArgumentError
from bmdr.request.model_choice import parse_profile
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.methods import MAX_OUTCOME_PROFILES, MAX_OUTCOMES
from bmdr_server.parsing import parse
from bmdr_server.strictness import check_fields

_EDGES = (0.001, 0.01, 0.03, 0.1, 0.3, 1)
_RANGES = [f"{low}-{high}" for low, high in zip((0, *_EDGES), _EDGES, strict=False)]
_NONE, _UNKNOWN = "(none)", "(unknown)"
"""No profile's name has brackets."""
_MOST_BYTES = 2**18
"""Of a report that is within the limits."""
_TEXTS = {
    "blocks": "Transport blocks whose outcome a client reported",
    "block_errors": "Those that failed",
    "predicted_block_errors": "The sum of their predicted error rates",
}


class OutcomeCounts:
    def __init__(self, registry: CollectorRegistry) -> None:
        self._counters = [
            Counter(f"bmdr_{name}", text, ("profile", "predicted"), registry=registry)
            for name, text in _TEXTS.items()
        ]
        self.set_profiles([])

    def set_profiles(self, names: Iterable[str]) -> None:
        self._labels = {"": _NONE} | {name: name for name in names}
        for counter in self._counters:
            for profile in (*self._labels.values(), _UNKNOWN):
                for predicted in _RANGES:
                    counter.labels(profile, predicted)

    def count(self, data: bytes) -> None:
        """All of a ``ReportOutcomesRequest``, or none of it."""
        if len(data) > _MOST_BYTES:
            raise _too_many()
        request, _ = parse(pb.ReportOutcomesRequest, data, _MOST_BYTES)
        entries = request.blocks
        if len(entries) > MAX_OUTCOME_PROFILES or sum(len(e.bler) for e in entries) > MAX_OUTCOMES:
            raise _too_many()
        check_fields(request)
        for profile, bler, failed in [self._read(entry) for entry in entries]:
            ranges = np.searchsorted(_EDGES, bler)
            for counter, weights in zip(self._counters, (None, failed, bler), strict=True):
                for predicted, total in zip(_RANGES, np.bincount(ranges, weights), strict=False):
                    if total:
                        counter.labels(profile, predicted).inc(float(total))

    def _read(self, entry: pb.BlockOutcomes) -> tuple[str, NDArray[np.float64], NDArray[np.bool_]]:
        bler, ack = np.array(entry.bler[:], float), np.array(entry.ack[:], bool)
        if len(bler) != len(ack):
            raise InvalidArgumentError(f"blocks: {len(bler)} of bler, but {len(ack)} of ack")
        if len(wrong := bler[~((bler >= 0) & (bler <= 1))]):
            raise InvalidArgumentError(f"blocks.bler: expected 0 to 1, got {wrong[0]}")
        return self._labels.get(parse_profile(entry.profile) or "", _UNKNOWN), bler, ~ack


def _too_many() -> InvalidArgumentError:
    return InvalidArgumentError(
        f"blocks: over {MAX_OUTCOMES} in all, or over {MAX_OUTCOME_PROFILES} entries; split them"
    )
