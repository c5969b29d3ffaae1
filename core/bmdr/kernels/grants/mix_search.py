"""The whole of :mod:`bmdr.grants.mcs_search` for one group, with no Python between its steps.

It serves the usual case: up to four users, and a packed network for each of their mixes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.error_rates.links import MCS, OFFSET_DB, SERVED, SINR_DB, rate_links
from bmdr.kernels.grants.mix_bounds import AT_ONCE, most_promising
from bmdr.kernels.rates.features.streams import Describing, stream_features
from bmdr.kernels.rates.gram import Block
from bmdr.kernels.rates.statistics import RATE, STATISTICS
from bmdr.kernels.rates.users import add_band_sums, add_user_bmdrs
from bmdr.kernels.simd import kernel, step

FINALISTS, CORRECTED = 4, 10
"""Of the sample's best so many are corrected, and of those the best so many may be rated again."""
MOST_CORRECTION_DB = 3.0

_BOUNDING, _DESCENDING, _ANCHORING, _COMPARING, _CORRECTING, _FINISHING = range(6)
"""The stages. The sample's best is rated on all REs, as an anchor, and then on the sample again for
its SINRs; their difference corrects the others."""


class Lattice(NamedTuple):
    """Every mix of one group, in lexical order. Each array but ``first`` has a row for each."""

    mixes: NDArray[np.int64]
    first: NDArray[np.int64]
    """The places of those to start with."""
    bits: NDArray[np.int64]
    """Of each stream."""
    networks: NDArray[np.int64]
    columns: NDArray[np.int64]
    streams: NDArray[np.int64]
    slots: NDArray[np.intp]
    places: NDArray[np.intp]
    """These four are as in a :class:`bmdr.rates.planning.Batch`."""


class Terms(NamedTuple):
    """Arguments of :func:`rate_links`."""

    users: NDArray[np.int64]
    terms: NDArray[np.float64]
    ranges: NDArray[np.int64]
    menus: NDArray[np.float64]
    network: NDArray[np.float64]
    awgn: NDArray[np.float32]
    futures: bool


class Ledger(NamedTuple):
    """A set of REs, with room for a row for each mix, filled in the order that they are rated."""

    block: Block
    edges: NDArray[np.intp]
    """Of its bands."""
    order: NDArray[np.int64]
    """[2, mixes]: the mix's place in the lattice; and where it steps down to, or -1."""
    bmdr: NDArray[np.float64]
    """Summed over the REs."""
    statistics: NDArray[np.float64]
    links: NDArray[np.float64]
    merits: NDArray[np.float64]
    scratch: NDArray[np.float64]


class Room(NamedTuple):
    """Scratch."""

    found: NDArray[np.float32]
    mixes: NDArray[np.int64]
    bits: NDArray[np.int64]
    networks: NDArray[np.int64]
    bounds: NDArray[np.float64]
    no_rows: NDArray[np.float32]


class Search(NamedTuple):
    lattice: Lattice
    describing: Describing
    terms: Terms
    room: Room


@step
def _measure(search: Search, on: Ledger, first: int, last: int) -> None:
    """The BMDRs and statistics of these rows, whose places are entered already."""
    lattice, room, count = search.lattice, search.room, last - first
    size, res, padded = lattice.bits.shape[1], len(on.block.h), on.block.snr.shape[1]
    sums, totals = on.statistics[first:last], on.bmdr[first:last]
    for row in range(count):
        room.networks[row] = lattice.networks[on.order[0, first + row]]
        for stream in range(size):
            room.bits[row, stream] = lattice.bits[on.order[0, first + row], stream]
    found = room.found[: STATISTICS * count * size * padded].reshape(
        STATISTICS, count, size, padded
    )
    groups, bits, networks = lattice.columns[:count], room.bits[:count], room.networks[:count]
    stream_features(on.block, groups, bits, search.describing, networks, found)
    for at in range(sums.size):
        sums.flat[at] = 0
    for at in range(totals.size):
        totals.flat[at] = 0
    add_user_bmdrs(found[RATE], res, lattice.streams, lattice.places, totals, room.no_rows)
    add_band_sums(found, res, on.edges, lattice.slots, lattice.places, sums)
    for at in range(sums.size):
        band = at // STATISTICS % sums.shape[2]
        sums.flat[at] /= on.edges[band + 1] - on.edges[band]


@step
def _rate(search: Search, on: Ledger, first: int, last: int, whole: bool) -> None:
    """Their links and merits, from their statistics."""
    users, terms, ranges, menus, network, awgn, futures = search.terms
    every, mixes = search.lattice.mixes, search.room.mixes[: last - first]
    for row in range(first, last):
        for user in range(mixes.shape[1]):
            mixes[row - first, user] = every[on.order[0, row], user]
    statistics, links, merits = (
        on.statistics[first:last],
        on.links[first:last],
        on.merits[first:last],
    )
    rate_links(
        statistics,
        users,
        mixes,
        terms,
        ranges,
        menus,
        network,
        awgn,
        futures,
        whole,
        on.scratch,
        links,
        merits,
    )


@step
def _note_steps_down(mixes: NDArray[np.int64], on: Ledger, first: int, last: int) -> None:
    for row in range(first, last):
        place, on.order[1, row] = on.order[0, row], -1
        for user in range(mixes.shape[1]):
            if on.links[row, user, MCS] < 0 and mixes[place, user] > mixes[0, user]:
                stride = 1
                while mixes[stride, user] == mixes[0, user]:
                    stride += 1
                on.order[1, row] = place - stride
                break


@step
def _best(on: Ledger, first: int, last: int, allowed: bool) -> int:
    """The row, or -1. ``allowed`` leaves out those with a user that can step down."""
    best = -1
    for row in range(first, last):
        if not (allowed and on.order[1, row] >= 0) and (
            best < 0 or on.merits[row] > on.merits[best]
        ):
            best = row
    return best


@step
def _step_down(on: Ledger, first: int, last: int, count: int) -> int:
    """Follow these rows down, and enter the first mix on the way that is not among the ``count``
    rated. Returns how many it has entered."""
    for start in range(first, last):
        row = start
        while on.order[1, row] >= 0:
            lower, row = on.order[1, row], 0
            while row < count and on.order[0, row] != lower:
                row += 1
            if row == count:
                on.order[0, row] = lower
                return 1
    return 0


@step
def _bound(search: Search, on: Ledger, first: int, last: int, slack: float) -> int:
    """Take in the rows just rated, and enter the most promising mixes. Returns how many."""
    room, row = search.room, _best(on, 0, last, True)
    best = on.merits[row] if row >= 0 else -1.0
    floor = best - slack * (max(best, 0.0) % SERVED)
    rated, links, wanted = room.mixes[: last - first], on.links[first:last], on.order[0, last:]
    return most_promising(
        search.lattice.mixes, rated, links, floor, last > 0, room.bounds, wanted[:AT_ONCE]
    )


@step
def _rank(on: Ledger, first: int, last: int, most: int) -> int:
    """Bring the best that are allowed to the front, in order. Returns where they end."""
    for row in range(first, min(first + most, last)):
        best = _best(on, row, last, True)
        if best < 0:
            return row
        on.merits[row], on.merits[best] = on.merits[best], on.merits[row]
        for i in range(2):
            on.order[i, row], on.order[i, best] = on.order[i, best], on.order[i, row]
        one, other = on.statistics[row], on.statistics[best]
        for at in range(one.size):
            one.flat[at], other.flat[at] = other.flat[at], one.flat[at]
    return min(first + most, last)


@step
def _enter_rivals(sample: Ledger, full: Ledger, corrected: int, slack: float) -> int:
    """Those that could still beat the first row of ``full``. Returns how many."""
    finalists, row = _rank(sample, 1, corrected, FINALISTS), 1
    best = max(full.merits[0], sample.merits[1])
    floor = min(full.merits[0], best - slack * (best % SERVED))
    while row < finalists and sample.merits[row] > floor:
        full.order[0, row], row = sample.order[0, row], row + 1
    return row - 1


@kernel
def search_mixes(
    search: Search, sample: Ledger, full: Ledger, sample_slack: float, final_slack: float
) -> int:
    """The winner's row in ``full``. Without a sample of fewer REs, all is rated on ``full``.

    Each turn rates some rows, and the stage then says which come next. So the large kernels are
    called from one place, and compiled into this one only once.
    """
    lattice, room, alone = search.lattice, search.room, len(sample.block.h) == len(full.block.h)
    users, offsets = search.terms.users[0], search.terms.terms[OFFSET_DB]
    stage, on, last = _BOUNDING, sample, len(lattice.first)
    first = ranked = last - last  # For a literal 0, Numba would compile every step twice.
    for at in range(room.bounds.size):
        room.bounds.flat[at] = 2 * SERVED
    for row in range(last):
        on.order[0, row], room.bounds[lattice.first[row], 0] = lattice.first[row], -np.inf
    while True:
        measured = stage not in (_COMPARING, _CORRECTING)
        if measured:
            _measure(search, on, first, last)
        _rate(search, on, first, last, alone or stage in (_ANCHORING, _COMPARING, _FINISHING))
        if measured:
            _note_steps_down(lattice.mixes, on, first, last)
        more = 0
        if stage == _BOUNDING:
            more = _bound(search, on, first, last, 0.0 if alone else sample_slack)
            if not more:
                stage, ranked = _DESCENDING, _best(on, 0, last, False)
        if stage == _DESCENDING:
            more = _step_down(on, ranked, ranked + 1, last)
            if not more and not alone:
                ranked = _rank(sample, 0, last, 1 + CORRECTED)
                full.order[0, 0] = sample.order[0, 0]
                stage, on, last, more = _ANCHORING, full, 0, 1
        elif stage == _ANCHORING and ranked > 1:
            stage, on, last, more = _COMPARING, sample, 0, 1
        elif stage == _COMPARING:
            for place in range(len(users)):
                error = full.links[0, place, SINR_DB] - sample.links[0, place, SINR_DB]
                room.bounds[0, place] = offsets[users[place]]
                offsets[users[place]] += min(max(error, -MOST_CORRECTION_DB), MOST_CORRECTION_DB)
            stage, more = _CORRECTING, ranked - 1
        elif stage != _BOUNDING:
            if stage == _CORRECTING:
                for place in range(len(users)):
                    offsets[users[place]] = room.bounds[0, place]
                more, last = _enter_rivals(sample, full, ranked, final_slack), 1
            stage, on = _FINISHING, full
            more = more or _step_down(full, 0, last, last)
        if not more:
            return _best(on, 0, last, True)
        first, last = last, last + more
