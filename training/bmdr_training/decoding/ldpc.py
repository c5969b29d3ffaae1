"""The 5G LDPC code on Sionna's parity-check matrices, with the rate matching of TS 38.212.

With scrambling, every codeword looks to the channel like random bits and to the decoder like the
all-zero word. So simulations send random symbols and turn each LLR towards the bit that was sent,
and no encoder is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import LANES, scratch
from bmdr.nr.transport_blocks import TransportBlock, lifting_size
from bmdr_training.decoding import min_sum, sum_product
from bmdr_training.decoding.sum_product import MAX_LLR

DECODERS: dict[str, Callable[..., None]] = {
    "sum-product-20": sum_product.decode,
    "layered-min-sum-6": partial(min_sum.decode, 6, 0.8, True, np.inf),
    "min-sum-8": partial(min_sum.decode, 8, 1.0, False, np.inf),
}

_graphs: dict[tuple[int, int], Any] = {}


@dataclass(frozen=True, eq=False)
class Code:
    information_bits: int
    filler: slice
    sent: NDArray[np.intp]
    """The variable node behind each bit on the air, before the bit interleaver."""
    bits_per_symbol: int
    nodes: int
    starts: NDArray[np.int32]
    variables: NDArray[np.int32]

    def fails(self, signed: NDArray[np.float32], decoder: str) -> NDArray[np.bool_]:
        """Which words fail, from LLRs [words, bits on the air] that are positive when right."""
        words = len(signed)
        signed = np.pad(signed, ((0, -words % LANES), (0, 0)), constant_values=MAX_LLR)
        by_symbol = signed.reshape(
            -1, LANES, len(self.sent) // self.bits_per_symbol, self.bits_per_symbol
        )
        in_order = by_symbol.transpose(0, 3, 2, 1).reshape(len(by_symbol), -1, LANES)
        llr = np.zeros((len(in_order), self.nodes, LANES), np.float32)
        llr[:, self.filler] = MAX_LLR
        laps = np.flatnonzero(np.diff(self.sent) < 0) + 1
        for nodes, part in zip(np.split(self.sent, laps), np.split(in_order, laps, 1), strict=True):
            llr[:, nodes] += part
        least = np.empty((len(llr), LANES), np.float32)
        work = scratch(2 * self.nodes + len(self.variables), np.float32)
        DECODERS[decoder](llr, self.starts, self.variables, self.information_bits, work, least)
        return least.ravel()[:words] <= 0


@lru_cache(256)
def ldpc_code(k: int, n: int, bits_per_symbol: int, base_graph: int) -> Code:
    """``k`` bits in ``n``, at redundancy version 0. Past the mother code, bits are repeated."""
    z = lifting_size(k, base_graph)
    if (base_graph, z) not in _graphs:
        from sionna.phy.fec.ldpc import LDPC5GEncoder  # Importing it takes seconds.

        encoder = LDPC5GEncoder(k, 2 * k, bg=f"bg{base_graph}", device="cpu")
        _graphs[base_graph, z] = encoder.pcm.tocsr()
    checks = _graphs[base_graph, z]
    systematic = checks.shape[1] - checks.shape[0]
    sent = np.resize(np.r_[2 * z : k, systematic : checks.shape[1]], n)
    # A parity bit that is not sent adds nothing, so its check is dropped; the first four rows stay.
    nodes = max(systematic + 4 * z, int(sent.max()) + 1)
    starts = checks.indptr[: nodes - systematic + 1].astype(np.int32)
    variables = checks.indices[: starts[-1]].astype(np.int32)
    return Code(k, slice(k, systematic), sent, bits_per_symbol, nodes, starts, variables)


def transport_block_fails(
    block: TransportBlock,
    bits_per_symbol: int,
    layers: int,
    signed: NDArray[np.float32],
    decoder: str,
) -> NDArray[np.bool_]:
    """Which transport blocks have a code block that fails. Each of those fills whole REs."""
    failed, per_re = np.zeros(len(signed), np.bool_), bits_per_symbol * layers
    res, longer = divmod(signed.shape[1] // per_re, block.blocks)
    parts = np.split(signed, [(block.blocks - longer) * res * per_re], axis=1)
    for part, n in zip(parts, (res * per_re, (res + 1) * per_re), strict=True):
        if part.size:
            code = ldpc_code(block.block_bits, n, bits_per_symbol, block.base_graph)
            failed |= code.fails(part.reshape(-1, n), decoder).reshape(len(signed), -1).any(axis=1)
    return failed
