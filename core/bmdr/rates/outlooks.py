"""How much each stream of a group depends on what its sounding leaves open.

LMMSE's SINR shows that, on a typical channel, on another like it, and on their mean. It takes no
network, and holds for any modulations.
"""

from collections import defaultdict
from functools import cache

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.lmmse import linear_statistics
from bmdr.kernels.rates.outlooks import describe_streams, outlook_size
from bmdr.kernels.rates.statistics import LOG2_SNR_START, STEPS_PER_OCTAVE
from bmdr.rates.planning import Plan, Receiver, Users
from bmdr.request.channel import Channel

_OCTAVES = 36
_LIMITS = np.array([[1e-6, 1e6]] * 4)


class Outlooks:
    """Of the groups of a typical ``channel``'s users, each worked out once."""

    def __init__(self, receiver: Receiver, channel: Channel) -> None:
        assert channel.doubt is not None
        self._receiver, self._channel = receiver, channel.holding(channel.doubt.h)
        self._channel.origin, self._traits = channel.doubt.origin, channel.doubt.traits
        self._found: dict[Users, NDArray[np.float64]] = {}

    def of(self, plan: Plan) -> NDArray[np.float64]:
        """[groups, most streams, outlook]."""
        by_size = defaultdict[int, dict[Users, list[int]]](dict)
        for users in {users for users, _ in plan.groups} - self._found.keys():
            columns = self._receiver.columns(users)
            by_size[len(columns)][users] = columns
        for listed in by_size.values():
            self._found.update(
                zip(listed, self._described(np.array([*listed.values()])), strict=True)
            )
        out = np.zeros((len(plan.groups), plan.streams, outlook_size(self._traits.shape[1])))
        for row, (users, _) in zip(out, plan.groups, strict=True):
            own = self._found[users]
            row[: len(own)] = own
        return out

    def _described(self, groups: NDArray[np.int64]) -> NDArray[np.float64]:
        capacities, snrs, bits = [], [], np.full(groups.shape, 2)
        for _, block in self._receiver.blocks.of(self._channel):
            found = np.empty((1, *groups.shape, block.snr.shape[1]), np.float32)
            linear_statistics(block, groups, bits, _LIMITS, 1.0, _capacity(), found)
            capacities.append(found[0, :, :, : len(block.h)])
            snrs.append(block.snr[:, : len(block.h)])
        out = np.empty((*groups.shape, outlook_size(self._traits.shape[1])))
        measured = np.concatenate(capacities, axis=2), np.concatenate(snrs, axis=1)
        describe_streams(*measured, groups, self._traits, out)
        return out


@cache
def _capacity() -> NDArray[np.float32]:
    """As a table of the AWGN channel's."""
    octaves = LOG2_SNR_START + np.arange(_OCTAVES * STEPS_PER_OCTAVE) / STEPS_PER_OCTAVE
    return np.log2(1 + 2**octaves).astype(np.float32)[None, None]
