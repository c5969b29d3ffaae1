"""The paper's family: a CNN on the real triangular factor answers for one stream."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.gram import Block, gram_matrices
from bmdr.kernels.simd import LANES
from bmdr.rates.families.base import Groups
from bmdr.rates.families.extrapolation import extrapolate
from bmdr.rates.families.gaussian import RatesAlone
from bmdr.rates.families.stored import StoredModel
from bmdr.rates.families.table import ANY_SNR
from bmdr.registry.manifest import configuration_key
from bmdr.registry.network import Network


class _Route(NamedTuple):
    bits: tuple[int, ...]
    """With inactive streams added, if the networks are for more."""
    networks: list[Network]


class CnnModel(RatesAlone, StoredModel):
    def route(self, bits: tuple[int, ...], dmrs: bool) -> _Route | None:
        options = [bits]
        if self.entry.takes_silent:
            options += [
                bits + (filler,) * (size - len(bits))
                for size in self.info.streams
                for filler in self.info.modulations
                if size > len(bits)
            ]
        for full in options:
            keys = [
                (*network_key(full, k, self.entry.order_invariant), dmrs) for k in range(len(bits))
            ]
            if all(key in self.networks for key in keys):
                return _Route(full, [self.networks[key] for key in keys])
        return None

    def cost(self, streams: int, route: _Route) -> float:
        return 0.3 * streams * len(route.bits) ** 2

    def rates(self, block: Block, groups: Groups) -> NDArray[np.float32]:
        limits = ANY_SNR if self.entry.guarded or self.trained is None else self.trained
        out = np.empty((*groups.bits.shape, block.snr.shape[1]), np.float32)
        for place, (columns, route) in enumerate(zip(groups.columns, groups.routes, strict=True)):
            own = block._replace(losses=block.losses[place : place + 1])
            inputs = real_factors(own, columns, route.bits, limits, self.entry.order_invariant)
            for rate, network, factor in zip(out[place], route.networks, inputs, strict=True):
                rate[: len(factor)] = network.run(factor[:, None], 1)[:, 0]
        return extrapolate(out, block, groups, limits)


def network_key(bits: tuple[int, ...], stream: int, order_invariant: bool) -> tuple[str, int]:
    """The configuration and position under which a stream's network is listed.

    Where order does not matter, the stream goes last and the others are sorted (Note 2).
    """
    if not order_invariant:
        return configuration_key(bits), stream
    others = sorted(bits[:stream] + bits[stream + 1 :])
    return configuration_key((*others, bits[stream])), len(bits) - 1


def real_factors(
    block: Block,
    columns: NDArray[np.int64],
    bits: tuple[int, ...],
    limits: NDArray[np.float64],
    order_invariant: bool,
) -> NDArray[np.float32]:
    """[columns, REs, 2n, 2n]: for each stream, R of the real-valued channel in its network's order.

    ``bits`` may list inactive streams after the columns. Others of one modulation go by rising SNR.
    """
    res, size, full = len(block.h), len(columns), len(bits)
    packed = np.empty((block.snr.shape[1] // LANES, 2 * size * size + size, LANES))
    gram_matrices(block, columns, packed)
    values = np.ascontiguousarray(packed.swapaxes(1, 2)).reshape(-1, packed.shape[1])[:res]
    snr, gram = np.zeros((res, full)), np.zeros((res, full, full), np.complex128)
    snr[:, :size] = values[:, -size:]
    held = np.where(snr > 0, snr.clip(*limits[np.array(bits) // 2 - 1].T), 0)
    gram[:, :size, :size] = values[:, :-size].view(np.complex128).reshape(res, size, size)
    gram[:, range(full), range(full)] = 1 + 1e-9

    def factor(order: NDArray[np.intp]) -> NDArray[np.float64]:
        g = gram[np.arange(res)[:, None, None], order[:, :, None], order[:, None, :]]
        lower = np.linalg.cholesky(np.block([[g.real, -g.imag], [g.imag, g.real]]))
        gain = np.sqrt(np.tile(np.take_along_axis(held, order, axis=1), 2))
        return np.asarray(lower.swapaxes(1, 2) * gain[:, None, :])

    out = np.empty((size, res, 2 * full, 2 * full), np.float32)
    if not order_invariant:
        out[:] = factor(np.broadcast_to(np.arange(full), (res, full)))
        return out
    for stream in range(size):
        rank = np.array(bits)
        rank[stream] = 100
        out[stream] = factor(np.lexsort((snr, np.broadcast_to(rank, snr.shape))))
    return out
