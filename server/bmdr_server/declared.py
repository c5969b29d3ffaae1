"""What a request declares of its work, before anything is made of its values."""

import math
from collections.abc import Sequence
from typing import Any

from bmdr.engine import Engine, Workload
from bmdr.nr.precoders import CODEBOOKS, PORTS
from bmdr.request.channel import MAX_ANTENNAS, MAX_CANDIDATE_STREAMS, MAX_STREAMS
from bmdr.request.questions import GroupChoiceQuestion, LinkQuestion, Question
from bmdr.wire.channels import Payload


def workload_of(
    kind: type[Question], request: Any, shape: Sequence[int], payload: Payload, engine: Engine
) -> Workload:
    """A ``shape`` beyond the limits is refused when it is read, for what it is."""
    channel, (*axes, rx, ports) = request.channel, shape
    names = filter(channel.HasField, ("covariance", "error_covariance"))
    matrices = [len(payload(getattr(channel, name).data)) for name in names]
    levels = len(channel.noise_var) + len(channel.noise_var_db)
    is_uneven = levels > 1 or max(matrices, default=0) > 8 * rx * rx
    res, groups = math.prod(axes), len(getattr(request, "groups", [None]))
    sizes = res, min(rx, MAX_ANTENNAS), min(ports, MAX_CANDIDATE_STREAMS), groups
    found = Workload(*sizes, bool(matrices), is_uneven)
    if not issubclass(kind, LinkQuestion):
        return found
    stack = channel.srs.stack
    profile = engine.settings_of(request.profile or stack)
    found = found._replace(
        is_uncertain=bool(
            stack or request.correlation or request.sounding_error or request.unseen_fading
        ),
        has_estimator=request.HasField("estimator") or bool(profile.get("estimator")),
        is_moving=bool(request.doppler_hz),
    )
    if not issubclass(kind, GroupChoiceQuestion):
        return found
    named = {name.lower() for name in set(request.codebook) or [profile.get("codebook", "")]}
    counts = set(PORTS if stack and ports > len(channel.srs.reports) else channel.streams)
    streams = request.max_streams or profile.get("max_streams", MAX_STREAMS)
    return found._replace(
        max_streams=min(streams, MAX_STREAMS),
        codebooks=frozenset((n, name) for n in counts & {*PORTS} for name in named & {*CODEBOOKS}),
    )
