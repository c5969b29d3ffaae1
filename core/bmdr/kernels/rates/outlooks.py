"""What the model of uncertainty is told of each stream in its group, whatever the detector."""

import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import kernel, step

_SHARED = 12
"""Of a column's traits, the other streams are told of the first so many. The last two are the
shares of its power that are its estimate's bias, and distortion of any kind."""
BITS, MEASURED = 0, 13
"""An outlook starts with the mean of log2(1 + SINR). So many of its numbers are of the group."""


def outlook_size(traits: int) -> int:
    return MEASURED + traits - 2 + _SHARED


@step
def _mean(values: NDArray[np.float32]) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)


@kernel
def describe_streams(
    capacities: NDArray[np.float32],
    snr: NDArray[np.float32],
    groups: NDArray[np.int64],
    traits: NDArray[np.float64],
    out: NDArray[np.float64],
) -> None:
    """Fill ``out`` [groups, streams, outlook], from LMMSE's log2(1 + SINR) [groups, streams, REs]
    and each column's own ``snr`` [columns, REs] on the three channels of a ``Doubt``."""
    count, size, res = len(groups), groups.shape[1], snr.shape[1] // 3
    for group, stream in np.ndindex(count, size):
        values, own, column = capacities[group, stream], out[group, stream], groups[group, stream]
        first, second, mean = values[:res], values[res : 2 * res], values[2 * res :]
        bits, steady, apart, selective = _mean(first), _mean(mean), 0.0, 0.0
        for re in range(res):
            apart += (first[re] - second[re]) ** 2 / (2 * res)
            selective += (mean[re] - steady) ** 2 / res
        weakest = min(_mean(mean[: res // 3]), _mean(mean[res // 3 : -res // 3]))
        weakest = min(weakest, _mean(mean[-res // 3 :]))
        for i in range(_SHARED):
            own[i - _SHARED] = 0
        for i in range(traits.shape[1] - 2):
            own[MEASURED + i] = traits[column, i]
        total, others, bias, distortion = 1.0, 0.0, 0.0, 0.0
        for other in groups[group]:
            if other != column:
                power = max(_mean(snr[other, :res]), 0.0)
                weight = math.log1p(power)
                total, others = total + weight, others + power
                bias += power * traits[other, -2]
                distortion += power * traits[other, -1]
                for i in range(_SHARED):
                    own[i - _SHARED] += weight * traits[other, i]
        for i in range(_SHARED):
            own[i - _SHARED] /= total
        # Where the capacity is small, so are its changes.
        scale = 1 / (1.01 - 2.0**-bits)
        own[BITS], own[1], own[2] = bits, (_mean(second) - bits) * scale, (steady - bits) * scale
        own[3], own[4] = math.sqrt(apart) * scale, math.sqrt(selective) * scale
        own[5], own[6] = (steady - weakest) * scale, math.log(size)
        own[7] = math.log2(1 + max(_mean(snr[column, :res]), 0.0)) - bits
        own[8], own[9] = math.log1p(others), math.log1p(distortion)
        own[10] = math.log1p(traits[column, -1] * 2.0**bits)
        # A sounding may hide nearly all of a bias, so even a small one is a sign.
        own[11], own[12] = math.log(1e-3 + traits[column, -2] * 2.0**bits), math.log(1e-2 + bias)
