"""How much each stream of a group depends on what its sounding leaves open.

LMMSE's SINR shows that, on a typical channel, on another like it, and on their mean. It takes no
network, and holds for any modulations.
"""

from collections import defaultdict
from functools import cache
from itertools import accumulate
from typing import cast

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
        out = np.empty((*groups.shape, outlook_size(self._traits.shape[1])))
        measured = _measured(self._receiver, self._channel, groups)
        describe_streams(*measured, groups, self._traits, out)
        return out


def linear_sinrs_db(receiver: Receiver, channel: Channel, users: Users) -> list[list[float]]:
    """For each user of a group, the SINR of its mean capacity: under LMMSE, and alone."""
    columns, layers = receiver.columns(users), [channel.streams[user] for user in users]
    capacities, snr = _measured(receiver, channel, np.array([columns]))
    bits = np.array([capacities[0], np.log2(1 + snr[columns])]).mean(axis=2)
    bits = np.add.reduceat(bits, [0, *accumulate(layers[:-1])], axis=1) / layers
    return cast(list[list[float]], (10 * np.log10(2**bits - 0.999)).T.tolist())


def _measured(
    receiver: Receiver, channel: Channel, groups: NDArray[np.int64]
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """LMMSE's log2(1 + SINR) [groups, streams, REs], and each column's own SNR [columns, REs]."""
    capacities, snrs, bits = [], [], np.full(groups.shape, 2)
    for _, block in receiver.blocks.of(channel):
        found = np.empty((1, *groups.shape, block.snr.shape[1]), np.float32)
        linear_statistics(block, groups, bits, _LIMITS, 1.0, _capacity(), found)
        capacities.append(found[0, :, :, : len(block.h)])
        snrs.append(block.snr[:, : len(block.h)])
    return np.concatenate(capacities, axis=2), np.concatenate(snrs, axis=1)


@cache
def _capacity() -> NDArray[np.float32]:
    """As a table of the AWGN channel's."""
    octaves = LOG2_SNR_START + np.arange(_OCTAVES * STEPS_PER_OCTAVE) / STEPS_PER_OCTAVE
    return np.log2(1 + 2**octaves).astype(np.float32)[None, None]
