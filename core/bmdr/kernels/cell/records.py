"""The arrays that a slot's grants are worked out from, and in."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import LANES, step

VECTORS = 4
RES = VECTORS * LANES
"""The evenly spaced REs that stand for the band."""
RANKS, MODULATIONS = 4, 4
COLUMNS = RANKS * (RANKS + 1) // 2
"""The layers of a UE's precoders, one of each rank."""
AGES_AN_OCTAVE, AGES = 4, 60
"""The grid of log2(1 + slots since a sounding)."""

POWER, SHIFT_DB, DOUBT_DB, ALONE_DB, HEADROOM, MAX_RANK, EVM, TOP_BITS, PAIRS = range(9)
"""A UE's terms: the factor on its sounding's power; what its CRCs add to an SINR, and how unsure
that is; its sounding's SNR; the PRBs that it can fill; the bits of its highest modulation; and 1 if
it has been sounded, and so may be paired."""
OF_RANK = 9
"""From here, a further factor on its power at each rank."""
TERMS = OF_RANK + RANKS

SEAT, WEIGHT, BUFFER, PART, RANK, NEEDED_DB = range(6)
"""What is asked for a UE in a slot. One that must send has a part of the band, and -1 otherwise."""
WANTED, DENSITY, KEPT_PART, KEPT_RANK = range(6, 10)
"""While the band is shared out: the PRBs that it has use for, and the weighted bits of each."""
FIRST_PRB, PRBS, BITS, CROWDING_DB, GAIN_DB, LEAD_DB, PAIRING_DB, MODULATION = range(10, 18)
"""Its place in a group: a layer's capacity under LMMSE; what the others cost it; what a joint
detector could regain; how much stronger it is than they; its crowding, with some for having
company at all; and its highest modulation, from 0."""
RANK_FACTOR = 18
"""That which it was rated with."""
LINEAR_DB, SNR_DB, SPREAD_DB, SINR_DB = range(19, 23)
"""The first two are what its CRC may report. The effective SINR follows for each modulation, before
its shift."""
FIELDS = SINR_DB + MODULATIONS

UNCOVERED, LINEAR, JOINT, ALIKE = range(4)
"""A detector on so many streams: it has no model; it is linear; it is not; and it is not, and needs
one modulation for them all."""


class Forecast(NamedTuple):
    """What one UE's soundings predict. The fields are those of a :class:`Table`."""

    channels: NDArray[np.complex64]
    """[3, RES, rx, ports]."""
    sizes: NDArray[np.float32]
    """[RES]: the factors on the last of those."""
    sounded: NDArray[np.float64]
    ageing: NDArray[np.float32]
    """Of the first two."""
    seen: float
    """The share of the channel's power that the soundings show."""
    coherence: NDArray[np.float64]


class Table(NamedTuple):
    """Each array's first axis counts the seats of the UEs."""

    channels: NDArray[np.float32]
    """[ports, 3, VECTORS, 2 rx, 16]: the channel, its trend, and values of what is unknown."""
    sounded: NDArray[np.float64]
    """[RES]: the slot of each one's last sounding."""
    ageing: NDArray[np.float32]
    """[3, AGES]: the weights of those three."""
    coherence: NDArray[np.float64]
    """[RES + 1]: the share of the unknown's variance that stays in a mean over so many REs."""
    precoders: NDArray[np.complex64]
    """[COLUMNS, ports], with their power."""
    bits: NDArray[np.float32]
    """Of one layer on one PRB, on the grid of :mod:`bmdr.kernels.grants.pool`."""
    terms: NDArray[np.float64]


class Station(NamedTuple):
    """The receiver, and its limits."""

    prbs: int
    max_streams: int
    max_users: int
    max_grants: int
    dmrs_error: float
    prior: float
    """What a linear detector adds to the Gram matrix's diagonal: 0 for zero-forcing."""
    margin: float
    """The deviations that a grant usually keeps from its waterfall."""
    awgn: NDArray[np.float32]
    kinds: NDArray[np.int8]
    """[streams]: of the detector."""
    detector: NDArray[np.float64]
    """[streams, modulations, features + 1]: its gain in dB over that linear one, and last the
    deviation of what that misses."""
    scales: NDArray[np.float64]
    """By how many UEs have each rank: the share of the usual REs that their DM-RS leave to data,
    or 0 if a DCI has no ports for them."""
    pairing: NDArray[np.float64]
    """[1]: the dB that the CRCs add for each of PAIRING_DB."""


class Work(NamedTuple):
    ues: NDArray[np.float64]
    """[candidates, FIELDS]."""
    columns: NDArray[np.float32]
    """[candidates, COLUMNS, VECTORS, 2 rx, 16]."""
    unknown: NDArray[np.float64]
    """[candidates, VECTORS]: that share of its power."""
    owners: NDArray[np.int64]
    """[streams, 2]: each one's candidate, and its column."""
    parts: NDArray[np.int64]
    """[2, grants, 3], tried and kept: each one's first PRB, its PRBs, and the most of use."""
    gains: NDArray[np.float64]
    """[grants, candidates + 1, 2]: what a further layer of each adds to a part, and with how many
    layers there that was found; last, the part's own weighted bits and layers."""


@step
def res_of(first: int, prbs: int, band: int) -> tuple[int, int]:
    """The first and the end of the REs within these PRBs; or the nearest RE."""
    low = (2 * first * RES + band - 1) // (2 * band)
    high = (2 * (first + prbs) * RES + band - 1) // (2 * band)
    if low == high:
        low = (2 * first + prbs) * RES // (2 * band)
    return low, max(high, low + 1)


@step
def is_first_layer(work: Work, stream: int) -> bool:
    return bool(stream == 0 or work.owners[stream, 0] != work.owners[stream - 1, 0])


@step
def most_prbs(table: Table, ue: NDArray[np.float64]) -> int:
    """That it has power for, and one at least."""
    return int(min(max(table.terms[int(ue[SEAT]), HEADROOM], 1.0), 1e3))
