"""How much less SNR each MCS needs after each retransmission, if all are equally strong."""

from functools import lru_cache
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from bmdr.error_rates.block_sizes import Kind
from bmdr.error_rates.error_map import ErrorMap
from bmdr.error_rates.soft_buffer import Reals, SoftBuffer, Stretch, waterfall_db
from bmdr.error_rates.waterfalls import CodeShape
from bmdr.interruption import checkpoint
from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import codeword_layers, transport_block

_TYPICAL_BITS = {1: 22 * 192, 2: 10 * 192}
"""A code block of each base graph stands for all, so that allocations share the work."""
_MOST_KEPT = 4096
_kept: dict[tuple[ErrorMap, CodeShape, tuple[int, ...]], list[float]] = {}


class CombiningGains(NamedTuple):
    """``kinds`` are as in the block-size table."""

    error_map: ErrorMap
    kinds: tuple[Kind, ...]
    retransmissions: int
    rv_sequence: tuple[int, ...]

    def table(self) -> Reals:
        """[kinds, MCSs, 2 codewords, retransmissions], in dB."""
        return _table(self)

    def unknown(self) -> int:
        """How many combinations :meth:`table` has yet to work out."""
        codes, versions = set(_codes(self.kinds).values()), self.versions()
        return self.retransmissions * sum((self.error_map, c, versions) not in _kept for c in codes)

    def versions(self) -> tuple[int, ...]:
        return tuple(islice(cycle(self.rv_sequence), 1 + self.retransmissions))


@lru_cache(1024)
def _table(gains: CombiningGains) -> Reals:
    found = np.zeros((len(gains.kinds), max(map(len, TABLES.values())), 2, gains.retransmissions))
    for place, code in _codes(gains.kinds).items():
        if (own := _kept.get(key := (gains.error_map, code, gains.versions()))) is None:
            if len(_kept) >= _MOST_KEPT:
                _kept.clear()
            own = _kept[key] = _gains_db(*key)
        found[place] = own
    return found


@lru_cache(1024)
def _codes(kinds: tuple[Kind, ...]) -> dict[tuple[int, int, int], CodeShape]:
    """By kind, MCS and codeword."""
    return {
        (kind, index, word): CodeShape(k, round(k / mcs.code_rate), mcs.bits, graph)
        for kind, (allocation, streams) in enumerate(kinds)
        for index, mcs in enumerate(TABLES[allocation.table])
        for word, layers in enumerate(codeword_layers(streams))
        for graph in [transport_block(allocation, mcs, layers).base_graph]
        for k in [_TYPICAL_BITS[graph]]
    }


def _gains_db(error_map: ErrorMap, code: CodeShape, versions: tuple[int, ...]) -> list[float]:
    sent = [Stretch(rv, code.bits, code.n) for rv in versions]
    half_db, gains = waterfall_db(error_map, code, 1)[0], [0.0]
    for count in range(2, len(sent) + 1):
        checkpoint()
        snrs_db = np.full(count, half_db - gains[-1])
        buffer = SoftBuffer(error_map, (1, code.k, code.base_graph), sent[:count], snrs_db)
        gains.append(gains[-1] + max(buffer.margin_db(snrs_db, np.ones(count)), 0))
    return gains[1:]
