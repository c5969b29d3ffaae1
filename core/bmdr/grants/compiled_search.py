"""Hands the search for one group's MCSs to :mod:`a kernel <bmdr.kernels.grants.mix_search>`."""

import numpy as np

from bmdr.error_rates.abstraction import Rated, Rater
from bmdr.grants.mixes import lattice_of
from bmdr.kernels.error_rates.links import RESULTS, SCRATCH
from bmdr.kernels.grants.mix_search import FINALISTS, Lattice, Ledger, Room, Search, search_mixes
from bmdr.kernels.rates.gram import Block
from bmdr.kernels.rates.statistics import STATISTICS
from bmdr.rates.accumulator import band_edges
from bmdr.rates.evaluation import Evaluation

_MOST_AT_ONCE = 16
_NO_ROWS = np.empty((0, 0), np.float32)


def search_compiled(
    on: Evaluation,
    sample: Evaluation,
    rater: Rater,
    who: tuple[int, ...],
    slacks: tuple[float, float],
) -> Rated | None:
    """None if the models or the channel need the general search. ``sample`` may be ``on``."""
    listed, mixes, _, first, _ = lattice_of(rater.options(who))
    if (batch := on.packed(who, listed)) is None or (block := on.block_of(who)) is None:
        return None
    groups, bands = batch.groups, on.futures or rater.bands
    assert groups.packed is not None
    describing, networks = groups.packed
    few = block if sample is on else sample.block_of(who)
    if few is None or len(block.h) < bands:
        return None
    (count, users), size = mixes.shape, groups.bits.shape[1]
    rows = max(_MOST_AT_ONCE * few.snr.shape[1], FINALISTS * block.snr.shape[1])
    room = Room(
        np.empty(STATISTICS * size * rows, np.float32),
        np.empty((_MOST_AT_ONCE, users), np.int64),
        np.empty((_MOST_AT_ONCE, size), np.int64),
        np.empty(_MOST_AT_ONCE, np.int64),
        np.empty((count, users)),
        _NO_ROWS,
    )
    layout = (networks, groups.columns, batch.streams, batch.slots, batch.places)
    search = Search(
        Lattice(mixes, first, groups.bits, *layout), describing, rater.terms(who, on), room
    )
    full = _ledger(block, bands, count, users, size)
    sampled = full if sample is on else _ledger(few, on.futures or 1, count, users, size)
    row = search_mixes(search, sampled, full, *slacks)
    mix = listed[full.order[0, row]]
    if not on.note(who, mix, block):
        return None
    bmdr = full.bmdr[row] / len(block.h)
    return Rated((who, mix), bmdr, full.links[row].copy(), float(full.merits[row]))


def _ledger(block: Block, bands: int, count: int, users: int, size: int) -> Ledger:
    return Ledger(
        block,
        band_edges(len(block.h), bands)[0],
        np.empty((2, count), np.int64),
        np.empty((count, users)),
        np.empty((count, size, bands, STATISTICS)),
        np.empty((count, users, RESULTS)),
        np.empty(count),
        np.empty((2, SCRATCH + bands)),
    )
