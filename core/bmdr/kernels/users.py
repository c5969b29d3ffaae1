"""From the rates of streams to the BMDRs of users."""

import numpy as np
from numpy.typing import NDArray

from bmdr.simd import kernel


@kernel
def user_bmdrs(
    rates: NDArray[np.float32],
    streams: NDArray[np.int64],
    places: NDArray[np.intp],
    out: NDArray[np.float32],
) -> None:
    """Fill the zeroed ``out[places]`` [groups, users, REs] from ``rates`` [groups, streams, REs].

    ``streams`` [groups, users, 2] counts each user's streams in ``rates``, and with its silent
    ones. The clamp at 0 comes after the mean over a user's streams.
    """
    _, users, res = out.shape
    for group in range(len(places)):
        first = 0
        for user in range(users):
            heard, result = streams[group, user, 0], out[places[group], user]
            share = np.float32(1) / np.float32(max(streams[group, user, 1], 1))
            for stream in range(first, first + heard):
                source = rates[group, stream]
                for re in range(res):
                    result[re] += source[re] * share
            for re in range(res):
                result[re] = min(max(result[re], np.float32(0)), np.float32(1))
            first += heard
