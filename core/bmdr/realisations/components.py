"""A sounding taken apart into delays and beams. That serves every allocation and every group."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.interruption import checkpoint
from bmdr.realisations.beams import Beams, covariances, find_beams
from bmdr.realisations.delay_profile import Profile, profile
from bmdr.realisations.sampling import Sampling

_VALUES_AT_ONCE = 2**15
_FEWEST_RES = 128
"""A column is counted as at least so long, for the sake of what is drawn for it."""


class Components(NamedTuple):
    """Of some ``columns``, whose values are all so many REs apart."""

    columns: list[int]
    step: int
    profile: Profile
    beams: Beams


def components(
    h: NDArray[np.complex64], error: NDArray[np.float64], sampled: Sampling
) -> list[Components]:
    """Of those columns of ``h`` [REs, rx, columns] that show more than a level."""
    count, rx, _ = h.shape
    size = max(1, _VALUES_AT_ONCE // (rx * max(count, rx, _FEWEST_RES)))
    alike, found = defaultdict[tuple[int, int], list[int]](list), []
    kinds = zip(
        sampled.steps.tolist(), sampled.counts.tolist(), sampled.blind.tolist(), strict=True
    )
    for column, (step, values, blind) in enumerate(kinds):
        alike[step, values] += [] if blind else [column]
    for (step, values), every in alike.items():
        for first in range(0, len(every), size):
            checkpoint()
            columns = every[first : first + size]
            own = profile(h[: step * values : step].take(columns, 2), error.take(columns))
            weights = own.weights()
            beams = find_beams(covariances(own.parts, weights), weights, own.powers)
            found.append(Components(columns, step, own, beams))
    return found


def among(parts: list[Components], columns: list[int]) -> list[Components]:
    """Those of these columns, which become columns 0, 1 and so on."""
    alike = defaultdict(list)
    for part in parts:
        for place, column in enumerate(columns):
            if column in part.columns:
                row = part.columns.index(column)
                own = [each[row] for each in (*part.profile, *part.beams)]
                alike[part.step, len(own[0])].append((place, *own))
    found, split = [], len(Profile._fields)
    for (step, _), rows in alike.items():
        places, *fields = zip(*sorted(rows, key=lambda row: row[0]), strict=True)
        arrays = list(map(np.array, fields))
        own_profile, beams = Profile._make(arrays[:split]), Beams._make(arrays[split:])
        found.append(Components(list(places), step, own_profile, beams))
    return found
