"""Bayes' rule on a grid of offsets in dB, for one CRC."""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import brief_kernel

STEP_DB, POINTS = 0.25, 401
STEEPNESS = 1.75
"""A block fails with the logistic function of so many times the deviations that it is short. That
is near the normal law down to 5%, and has the longer tail that fading has."""
_MISHAP = 0.002
"""Blocks that fail whatever their MCS, as when a UE misses its DCI."""
_JUMP_DB = 6.0
"""The usual size of a sudden change."""
Change = tuple[float, float, float]
"""Since the last CRC: the variance that an offset has gained, and its chances of a sudden fall
and of a sudden rise."""
_LOW, _HIGH = 0.1, 0.35
_LOW_Z, _HIGH_Z = (math.log(1 / share - 1) / STEEPNESS for share in (_LOW, _HIGH))


@brief_kernel
def update(
    chances: NDArray[np.float64], needed_db: float, spread_db: float, ack: bool, change: Change
) -> tuple[float, float]:
    """The block had an even chance at an offset of ``needed_db``. ``chances`` [2, POINTS] has the
    belief, and room to work in.

    Returns the mean and the deviation of a law with the belief's lower side, which a choice heeds.
    """
    (drift, fall, rise), belief, work = change, chances[0], chances[1]
    lowest, blur = -STEP_DB * (POINTS // 2), min(drift / (2 * STEP_DB**2), 0.25)
    odds = math.exp(min(STEEPNESS * (needed_db - lowest) / spread_db, 700.0))
    each, near = math.exp(-STEEPNESS * STEP_DB / spread_db), 1 - math.exp(-STEP_DB / _JUMP_DB)
    fallen, risen, total, before = 0.0, 0.0, 0.0, belief[0]
    for i in range(POINTS - 1, -1, -1):
        fallen = work[i] = fallen + near * (belief[i] - fallen)
    for i in range(POINTS):
        own = belief[i] + blur * (before + belief[min(i + 1, POINTS - 1)] - 2 * belief[i])
        passing, before = (1 - _MISHAP) / (1 + odds), belief[i]
        risen += near * (before - risen)
        own += fall * work[i] + rise * risen
        belief[i] = own * (passing if ack else 1 - passing) + 1e-30
        total, odds = total + belief[i], max(odds * each, 1e-30)
    below, low_db, high_db, scale = 0.0, 0.0, 0.0, 1 / total
    for i in range(POINTS):
        belief[i] *= scale
        if below < _HIGH <= below + belief[i]:
            high_db = STEP_DB * (i + (_HIGH - below) / belief[i])
        if below < _LOW <= below + belief[i]:
            low_db = STEP_DB * (i + (_LOW - below) / belief[i])
        below += belief[i]
    deviation = (high_db - low_db) / (_LOW_Z - _HIGH_Z)
    return lowest - STEP_DB / 2 + low_db + _LOW_Z * deviation, deviation
