"""Estimates how long an evaluation will take, in microseconds of one core, without running it."""

from collections.abc import Iterable

import numpy as np

from bmdr.errors import ModelNotFoundError
from bmdr.kernels.simd import LANES
from bmdr.rates.planning import Group, Planner
from bmdr.request.channel import Channel
from bmdr.request.model_choice import Selector

_CALL = 60.0
_GROUP = 10.0
_PRODUCT = 4e-4
"""One complex multiplication and addition in a kernel."""


def evaluation_cost(
    planner: Planner, selector: Selector, channel: Channel, groups: Iterable[Group], res: int
) -> float:
    """By the models that the catalog chooses. One that it lacks costs nothing, and fails later.

    ``res`` is how many REs are rated.
    """
    _, rx, columns = channel.h.shape
    streams, kinds = channel.streams, _kinds_of_res(channel)
    total = _CALL * kinds
    each_re = _PRODUCT * rx * columns * (columns + 4) / 2
    for users, bits in groups:
        if len(streams) < columns:
            bits = tuple([b for u, b in zip(users, bits, strict=True) for _ in range(streams[u])])
        total += _GROUP * kinds
        try:
            model, route = planner.choose(selector, bits, channel.dmrs_error > 0)
        except ModelNotFoundError:
            continue
        each_re += model.cost(len(bits), route)
    matrices = [m for m in (channel.covariance, channel.error_covariance) if m is not None]
    if matrices:
        each_re += _PRODUCT * rx * rx * columns / 2
        distinct = max(len(m) for m in (*matrices, channel.noise_var) if m is not None)
        factorings = len(matrices) + (channel.error_covariance is not None)
        total += _PRODUCT * rx * rx * (rx / 4 + 10) * factorings * max(distinct, LANES)
    return float(total + each_re * max(res, LANES * kinds))


def futures_cost(channel: Channel, res: int) -> float:
    """Of drawing ``res`` REs of futures: each column's beams, its delays, and the draws."""
    sounded, rx, columns = channel.h.shape
    products = rx * (2 * sounded * (rx + 40) + 12 * rx * rx + res * (rx + 64))
    return float(2 * _CALL + columns * (_GROUP + _PRODUCT * products))


def _kinds_of_res(channel: Channel) -> int:
    """At most how many sets of silent columns there are. Each is planned and run on its own."""
    first_antenna = channel.h[:, 0]
    if np.count_nonzero(first_antenna) == first_antenna.size:
        return 1
    heard = np.packbits((channel.h != 0).any(axis=1), axis=1)
    return 1 + len(np.unique(heard.view(f"V{heard.shape[1]}")))
