"""The model of uncertainty: what it is told of a member, and the error rate that follows.

It gives quantiles of how far the effective SINR on the channel that the grant meets is above that
on the typical channel. Between them, the distribution is linear in the probit.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.error_rates.curves import bounded_place, decibels, hypot, logit
from bmdr.kernels.rates.outlooks import BITS
from bmdr.kernels.rates.statistics import PREDICTION_ERROR, QUARTER_RATE, RATE
from bmdr.kernels.simd import kernel, step

MEDIAN, ABOVE, BELOW, FAR_BELOW = range(4)
"""In dB: the median, and how far from it the 90%, 10% and 1% quantiles are."""
QUANTILES = 4
NEAR, FAR = 1.2816, 2.3263
"""The probits of those."""
OF_THE_RATE = 6
"""Inputs that come from the detector's rate."""


@kernel
def describe_members(
    statistics: NDArray[np.float64],
    outlooks: NDArray[np.float64],
    members: NDArray[np.uint8],
    layers: NDArray[np.int64],
    awgn: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    """Fill ``out`` [groups, users, inputs], which is 0, for users of so many ``layers``."""
    bands, size = statistics.shape[2], outlooks.shape[2]
    for group in range(len(members)):
        first = 0
        for place in range(members.shape[2]):
            own, bits = out[group, place], members[group, 1, place]
            count = layers[members[group, 0, place]] * (bits > 0)
            rate = cautious = error = 0.0
            for stream in range(first, first + count):
                for i in range(size):
                    own[i] += outlooks[group, stream, i] / count
                for band in statistics[group, stream]:
                    rate += band[RATE] / (count * bands)
                    cautious += band[QUARTER_RATE] / (count * bands)
                    error += band[PREDICTION_ERROR] / (count * bands)
            if count:
                rate, first = max(rate, cautious), first + count
                sinr_db = decibels(bounded_place(rate, awgn[RATE, bits // 2 - 1]))
                linear_db = 10 * math.log10(2.0 ** own[BITS] - 0.999)
                own[size], own[size + 1] = sinr_db, min(max(sinr_db - linear_db, -25.0), 15.0)
                own[size + 2], own[size + 3] = logit(rate), math.sqrt(error)
                own[size + 4], own[size + 5] = bits, math.log(count)


@step
def margin_for(z: float, width_db: float, quantiles: NDArray[np.float64]) -> float:
    """The dB over its median that a waterfall of this width needs for a probit of survival."""
    if z < 0:
        return z * hypot(width_db, quantiles[ABOVE] / NEAR)
    near, far = (
        hypot(NEAR * width_db, quantiles[BELOW]),
        hypot(FAR * width_db, quantiles[FAR_BELOW]),
    )
    return z * near / NEAR if z < NEAR else near + (z - NEAR) * (far - near) / (FAR - NEAR)


@step
def probit_at(margin_db: float, width_db: float, quantiles: NDArray[np.float64]) -> float:
    """The inverse of :func:`margin_for`."""
    if margin_db < 0:
        return -margin_db / margin_for(-1.0, width_db, quantiles)
    near, far = margin_for(NEAR, width_db, quantiles), margin_for(FAR, width_db, quantiles)
    if margin_db < near:
        return NEAR * margin_db / near
    return NEAR + (FAR - NEAR) * (margin_db - near) / (far - near)
