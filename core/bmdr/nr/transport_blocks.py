"""Transport-block size (TS 38.214 clause 6.1.4.2) and segmentation (TS 38.212 clause 5.2.2)."""

import math
from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

from bmdr.nr.mcs_tables import Mcs

_MAX_RES_PER_PRB = 156
# Table 5.1.3.2-1, as runs of equal steps.
_SMALL_SIZES = (
    *range(24, 192, 8),
    *range(192, 384, 16),
    *range(384, 576, 24),
    *range(576, 768, 32),
    *range(768, 929, 40),
    *(984, 1032, 1064),
    *range(1128, 1352, 32),
    *range(1352, 1929, 64),
    *range(2024, 2281, 64),
    *range(2408, 2857, 64),
    *(2976, 3104),
    *range(3240, 3753, 128),
    3824,
)
_LIFTINGS = sorted(a << j for a in (2, 3, 5, 7, 9, 11, 13, 15) for j in range(8) if a << j <= 384)
_BUFFERS = {1: (22, 66, (0, 17, 33, 56)), 2: (10, 50, (0, 13, 25, 43))}


class Allocation(NamedTuple):
    prbs: int
    symbols: int
    overhead: int
    """REs of each PRB that carry no data, and do not count for a block's size."""
    table: int
    reserved: int = 0
    """REs of the whole allocation that count for the size, but carry no data either."""
    x_overhead: int = 0
    """REs of each PRB that carry data, but do not count for the size."""
    mapping_type: str | None = None
    """Only until it has placed the DM-RS."""

    @property
    def res_per_prb(self) -> int:
        return 12 * self.symbols - self.overhead

    @property
    def data_res(self) -> int:
        return self.res_per_prb * self.prbs - self.reserved


class TransportBlock(NamedTuple):
    size: int
    """Payload bits."""
    blocks: int
    """Code blocks."""
    block_bits: int
    """Bits into the encoder for each code block, CRCs included."""
    coded_bits: int
    """Bits on the air, for all code blocks."""
    base_graph: int


def transport_block(allocation: Allocation, mcs: Mcs, layers: int) -> TransportBlock:
    per_re = mcs.bits * layers
    counted = (
        min(_MAX_RES_PER_PRB, allocation.res_per_prb - allocation.x_overhead) * allocation.prbs
    )
    size = _payload(counted * per_re * mcs.code_rate, mcs.code_rate)
    blocks, block_bits, base_graph = segmented(size, mcs.code_rate)
    return TransportBlock(size, blocks, block_bits, allocation.data_res * per_re, base_graph)


def segmented(size: int, code_rate: float) -> tuple[int, int, int]:
    """The number of code blocks, the bits of each, and their base graph."""
    short = size <= 292 or (size <= 3824 and code_rate <= 0.67) or code_rate <= 0.25
    longest = 3840 if short else 8448
    with_crc = size + (24 if size > 3824 else 16)
    blocks = 1 if with_crc <= longest else math.ceil(with_crc / (longest - 24))
    return blocks, with_crc // blocks + (24 if blocks > 1 else 0), 2 if short else 1


def _payload(wanted: float, code_rate: float) -> int:
    if wanted <= 3824:
        step = 2 ** max(3, math.floor(math.log2(wanted)) - 6)
        return _SMALL_SIZES[bisect_left(_SMALL_SIZES, step * (wanted // step))]
    step = 2 ** (math.floor(math.log2(wanted - 24)) - 5)
    with_crc = max(3840, step * math.floor((wanted - 24) / step + 0.5)) + 24
    if code_rate <= 0.25:
        blocks = math.ceil(with_crc / 3816)
    else:
        blocks = math.ceil(with_crc / 8424) if with_crc > 8448 else 1
    return 8 * blocks * math.ceil(with_crc / (8 * blocks)) - 24


def codeword_layers(streams: int) -> tuple[int, ...]:
    """The layers of each of a user's codewords (TS 38.211 table 7.3.1.3-1)."""
    return (streams,) if streams <= 4 else (streams // 2, streams - streams // 2)


def lifting_size(k: int, base_graph: int) -> int:
    """The bits in each column of the base graph, for a code block of ``k`` bits."""
    used = 22 if base_graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    return _LIFTINGS[bisect_left(_LIFTINGS, k / used)]


def column_starts(k: int, base_graph: int) -> list[int]:
    """Where each column starts in the circular buffer, and where that ends. Filler bits are not
    counted."""
    z, (systematic, columns, _) = lifting_size(k, base_graph), _BUFFERS[base_graph]
    fillers = systematic * z - k
    return [max(at - fillers, min(at, k - 2 * z)) for at in range(0, columns * z + 1, z)]


@lru_cache(1024)
def circular_buffer(k: int, base_graph: int) -> tuple[int, list[int]]:
    """Its length, and where each redundancy version starts (table 5.4.2.1-2)."""
    places = column_starts(k, base_graph)
    return places[-1], [places[column] for column in _BUFFERS[base_graph][2]]
