"""The one model of uncertainty: a small network, for every detector.

For each member of a group, it gives quantiles of the effective SINR that its grant meets, against
that on the typical channel. ``bmdr_training.calibration.fit`` rebuilds it.
"""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.error_rates.uncertainty import (
    ABOVE,
    BELOW,
    FAR_BELOW,
    OF_THE_RATE,
    QUANTILES,
    describe_members,
)
from bmdr.rates import awgn

PATH = Path(__file__).with_name("uncertainty.npz")
LEAST_DB = 0.01


def member_inputs(
    statistics: NDArray[np.float64],
    outlooks: NDArray[np.float64],
    members: NDArray[np.uint8],
    layers: NDArray[np.int64],
) -> NDArray[np.float32]:
    """[groups, users, inputs]."""
    out = np.zeros((len(members), members.shape[2], outlooks.shape[2] + OF_THE_RATE), np.float32)
    describe_members(statistics, outlooks, members, layers, awgn.statistics_table(), out)
    return out


def quantiles_of(inputs: NDArray[np.float32]) -> NDArray[np.float64]:
    """[groups, users, quantiles]. An input is held to the range that it was fitted on."""
    lowest, highest, *layers = network()
    values = np.minimum(np.maximum(inputs.reshape(-1, len(lowest)), lowest), highest)
    for layer in layers[:-1]:
        values = np.tanh(values @ layer[1:] + layer[0])
    found = (values @ layers[-1][1:] + layers[-1][0]).astype(np.float64)
    found[:, ABOVE:] = np.logaddexp(0, found[:, ABOVE:]) + LEAST_DB
    found[:, FAR_BELOW] += found[:, BELOW]
    return np.asarray(found.reshape(*inputs.shape[:2], QUANTILES))


@cache
def network() -> list[NDArray[np.float32]]:
    """The range of its inputs, then each layer's biases above its weights."""
    with np.load(PATH) as arrays:
        return list(arrays.values())
