"""Branch and bound over the mixes of a group's modulations."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.error_rates.links import METRIC, SERVED
from bmdr.kernels.simd import brief_kernel

AT_ONCE = 8
"""How many mixes are rated before the bounds are tightened again."""


@brief_kernel
def most_promising(
    mixes: NDArray[np.int64],
    rated: NDArray[np.uint8],
    links: NDArray[np.float64],
    first: int,
    count: int,
    floor: float,
    step_down: bool,
    bounds: NDArray[np.float64],
    out: NDArray[np.int64],
) -> int:
    """Lower ``bounds`` [mixes, users] on each user's metric by the ``links`` of ``count`` more
    mixes, from row ``first``. ``rated`` has the members that those links were estimated for.

    A user fares no better when it keeps its modulation and none of the others lowers theirs. With
    ``step_down``, a mix is out if a user that cannot be served is above the first mix's modulation.

    ``out`` gets the places of the mixes whose bounds add up to the most, and to over ``floor``.
    They are then out too. Returns how many there are.
    """
    users = mixes.shape[1]
    for mix in range(len(mixes)):
        for known in range(first, first + count * (bounds[mix, 0] >= 0)):
            harder = True
            for user in range(users):
                harder &= mixes[mix, user] >= rated[known, 1, user]
            for user in range(users if harder else 0):
                if mixes[mix, user] == rated[known, 1, user]:
                    bounds[mix, user] = min(bounds[mix, user], links[known, user, METRIC])
        for user in range(users if step_down else 0):
            if bounds[mix, user] < SERVED and mixes[mix, user] > mixes[0, user]:
                bounds[mix, 0] = -np.inf
    for taken in range(len(out)):
        highest = floor
        for mix in range(len(mixes)):
            total = 0.0
            for user in range(users):
                total += bounds[mix, user]
            if total > highest:
                highest, out[taken] = total, mix
        if highest == floor:
            return taken
        bounds[out[taken], 0] = -np.inf
    return len(out)
