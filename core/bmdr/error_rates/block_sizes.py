"""The MCS and block-size table of an allocation, laid out for the error-rate kernel."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.error_rates.error_map import ErrorMap
from bmdr.error_rates.harq import Need
from bmdr.error_rates.soft_buffer import decodable
from bmdr.error_rates.waterfalls import CodeShape, logit, waterfall
from bmdr.kernels.error_rates.code_blocks import (
    BANDED,
    BLOCKS,
    CENTRE,
    COLUMNS,
    FEW_PASSES,
    PASSES,
    WIDTH,
    worst_block,
)
from bmdr.nr.mcs_tables import TABLES, bits_of
from bmdr.nr.transport_blocks import (
    Allocation,
    TransportBlock,
    codeword_layers,
    segmented,
    transport_block,
)
from bmdr.rates import awgn
from bmdr.request.harq import Transmission

MAX_CODE_RATE = 0.95
"""Counting CRCs. TS 38.214 clause 5.1.3 lets a receiver skip decoding above it."""
BANDS = 12
"""Parts of an allocation that are rated apart, if a code block does not meet them all alike."""
Kind: TypeAlias = tuple[Allocation, int]
"""Of a user: its allocation, and its number of streams."""


class AllowedMcss(NamedTuple):
    """What each user of a question may be given."""

    tables: NDArray[np.float64]
    bands: int
    ranges: NDArray[np.int64]
    """[users, 4 modulations, 4]: the first index, the end, its table, and 1 if it is fixed."""
    modulations: list[tuple[int, ...]]
    """Each user's bits per symbol, rising."""
    kinds: tuple[Kind, ...]


class Resent(NamedTuple):
    """A user's block that has been sent before, as it is sent now."""

    sent: Transmission
    """Its SNR and error rate are not known yet."""
    kind: Kind
    need: Need | None = None


@lru_cache(1024)
def allowed_mcss(
    error_map: ErrorMap,
    users: tuple[Kind, ...],
    caps: tuple[int, ...],
    fixed: tuple[tuple[int, int], ...],
) -> AllowedMcss:
    """``users`` has each one's kind, and ``fixed`` pairs of a user and its MCS."""
    kinds, given = tuple(sorted(set(users))), dict(fixed)
    rows = [
        _ranges(kind[0].table, kinds.index(kind), caps[user], given.get(user))
        for user, kind in enumerate(users)
    ]
    ranges, modulations = zip(*rows, strict=True)
    return AllowedMcss(
        *block_size_tables(error_map, kinds), np.array(ranges), list(modulations), kinds
    )


def with_resent(
    allowed: AllowedMcss, error_map: ErrorMap, resent: Mapping[int, Resent]
) -> AllowedMcss:
    """Each of these fixed users gets a table of its own, in which every MCS has its block."""
    tables, ranges = np.zeros((len(resent), *allowed.tables.shape[1:])), allowed.ranges.copy()
    for place, (user, (sent, (allocation, layers), need)) in enumerate(resent.items()):
        blocks, k, graph = segmented(sent.tb_size, sent.code_rate)
        n = decodable(CodeShape(k, round(k / sent.code_rate), sent.modulation, graph)).n
        block = TransportBlock(sent.tb_size, blocks, k, n * blocks, graph)
        own, ranges[user, :, 2] = tables[place, :, 0], len(allowed.tables) + place
        own[:, :BANDED] = _entry(error_map, allocation, block, sent.modulation, layers)
        own[:, BANDED] = blocks > 1 and own[0, PASSES] < FEW_PASSES
        if need:
            own[:, CENTRE], own[:, WIDTH] = _waterfall_of(need, sent.modulation, blocks)
    bands = BANDS if tables[..., BANDED].any() else allowed.bands
    return allowed._replace(tables=np.r_[allowed.tables, tables], bands=bands, ranges=ranges)


def _waterfall_of(need: Need, bits: int, blocks: int) -> tuple[float, float]:
    """That of one code block, in logit(BMDR)."""
    snrs = 10 ** ((need.half_db + np.array([0, need.width_db])) / 10)
    rates = awgn.look_up(bits, snrs).clip(1e-5).tolist()
    if rates[1] > 1 - 1e-5:
        return math.inf, 1.0
    shift, narrowing = worst_block.py_func(0.0, 1.0, blocks)  # type: ignore[attr-defined]
    width = max(logit(rates[1]) - logit(rates[0]), 0.01) / narrowing
    return logit(rates[0]) - shift * width, width


@lru_cache(1024)
def _ranges(
    table: int, kind: int, cap: int, fixed: int | None
) -> tuple[NDArray[np.int64], tuple[int, ...]]:
    every = [mcs.bits for mcs in TABLES[table][: cap + 1 if fixed is None else None]]
    spans = {b: (every.index(b), every.index(b) + every.count(b)) for b in sorted(set(every))}
    if fixed is not None:
        # A reserved index has no code rate, so it is rated as the last of its modulation.
        index = min(fixed, spans[bits := bits_of(table, fixed)][1] - 1)
        spans = {bits: (index, index + 1)}
    ranges = [(*spans.get(bits, (0, 0)), kind, fixed is not None) for bits in (2, 4, 6, 8)]
    return np.array(ranges, np.int64), tuple(spans)


@lru_cache(4096)
def block_size_tables(
    error_map: ErrorMap, kinds: tuple[Kind, ...]
) -> tuple[NDArray[np.float64], int]:
    """[kinds, MCSs, 2 codewords, columns], and how many bands the code blocks call for."""
    found = np.zeros((len(kinds), max(map(len, TABLES.values())), 2, COLUMNS))
    for own, (allocation, count) in zip(found, kinds, strict=True):
        for word, layers in enumerate(codeword_layers(count)):
            entries = [
                _entry(
                    error_map,
                    allocation,
                    transport_block(allocation, mcs, layers),
                    mcs.bits,
                    layers,
                )
                for mcs in TABLES[allocation.table]
            ]
            own[: len(entries), word, :BANDED] = entries
        own[..., BANDED] = (own[own[..., BLOCKS] > 1, PASSES] < FEW_PASSES).any()
    return found, BANDS if found[..., BANDED].any() else 1


def _entry(
    error_map: ErrorMap, allocation: Allocation, block: TransportBlock, bits: int, layers: int
) -> tuple[float, ...]:
    code = CodeShape.of(block, bits)
    passes = allocation.data_res / (12 * allocation.prbs) / block.blocks
    curve = waterfall(error_map.waterfalls, code)
    allowed = code.rate <= MAX_CODE_RATE
    return (
        bits,
        layers,
        block.size,
        block.blocks,
        passes,
        code.shortness,
        *curve,
        error_map.slowness(code),
        error_map.floor,
        error_map.floor_decay,
        allowed,
    )
