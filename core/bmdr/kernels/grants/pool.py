"""Enters groups of columns in a table, if they can become a grant, and finds the best of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import brief_kernel, step

OWNER, BIT, WIDTH, FLOOR = range(4)
"""A column's traits: its user; its bit in a mask of that user's columns; how many ports its layer
has; and over how many the user's power is split at least."""
SIZE, CDM_GROUPS, SHAPE, RATED = range(4)
"""A group's. It has no CDM groups if it is only on the way to one that may be chosen. Groups of one
shape differ only in their precoders."""
ANY, UNRATED, UNLIKE = 0, -1, -2
"""In place of a size: the groups that may be chosen; those not yet rated; one of each shape."""
KIND, WEIGHT, BUFFER, SHIFT_DB, SLOPE, NEEDED_DB, NEEDED_BITS, PROTECTED = range(8)
"""A user's terms. SLOPE is a further shift for each dB of crowding. The last three are for a fixed
user: what its MCS needs and carries."""
LOWEST_DB, STEP_DB = -40.0, 0.05


class Rules(NamedTuple):
    traits: NDArray[np.int64]
    """[columns, traits]."""
    sets: NDArray[np.int64]
    """Rising: for each mask that is part of a precoder, itself plus its user times 2^32, plus 1 if
    it is a whole one."""
    cdm_groups: NDArray[np.int8]
    """By how many users have each of the ranks 1 to 4; 0 if they do not fit."""
    covered: NDArray[np.bool_]
    """By a group's size, up to the greatest."""
    max_users: int


class Groups(NamedTuple):
    """But for ``traits``, the arrays are [groups, most columns]."""

    traits: NDArray[np.int64]
    columns: NDArray[np.int16]
    """Padded with -1."""
    ranks: NDArray[np.int8]
    """Of each column's user."""
    shares: NDArray[np.float32]
    """Of that user's power."""
    sinr_db: NDArray[np.float32]
    """That user's."""
    crowding_db: NDArray[np.float32]
    """What the other columns would cost it under LMMSE."""


@step
def _is_new(keys: NDArray[np.int64], key: int) -> bool:
    """``keys`` is a hash set with room to spare, whose length is a power of two."""
    place = (key >> 20) & (len(keys) - 1)
    while keys[place] and keys[place] != key:
        place = (place + 1) & (len(keys) - 1)
    found, keys[place] = keys[place], key
    return bool(found == 0)


@step
def _first_from(rising: NDArray[np.int64], value: int) -> int:
    low, high = 0, len(rising) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return int(rising[low])


@step
def _describe(rules: Rules, groups: Groups, row: int, size: int) -> bool:
    """False if no grant can have these columns."""
    traits, own, whole = rules.traits, groups.columns[row], rules.covered[size]
    users = one = two = three = four = 0
    for i in range(size):
        user, rank, width, first = traits[own[i], OWNER], 0, 0, i
        key = user << 32
        for j in range(size):
            if traits[own[j], OWNER] == user:
                rank, width, first = rank + 1, width + traits[own[j], WIDTH], min(first, j)
                key += traits[own[j], BIT]
        groups.ranks[row, i] = rank
        groups.shares[row, i] = traits[own[i], WIDTH] / max(width, traits[own[i], FLOOR])
        if first == i:
            found, users = _first_from(rules.sets, key), users + 1
            if found | 1 != key | 1 or users > rules.max_users:
                return False
            whole = whole and found > key
            one, two = one + (rank == 1), two + (rank == 2)
            three, four = three + (rank == 3), four + (rank == 4)
    cdm_groups = rules.cdm_groups[one, two, three, four]
    groups.traits[row, SIZE], groups.traits[row, CDM_GROUPS] = size, cdm_groups * whole
    return True


@brief_kernel
def enter(
    rules: Rules,
    names: NDArray[np.int64],
    keys: NDArray[np.int64],
    groups: Groups,
    count: int,
    bases: NDArray[np.int16],
    additions: NDArray[np.int16],
) -> int:
    """Add to the ``count`` groups each of the ``bases`` with each of the ``additions``, both padded
    with -1. Returns the new count. The sum of its columns' ``names`` is a group's key."""
    capacity, most = groups.columns.shape
    for base, addition in np.ndindex(len(bases), len(additions)):
        if count == capacity:
            break
        own, size, key = groups.columns[count], 0, 0
        for place in range(most):
            own[place] = bases[base, place] if place < bases.shape[1] else -1
            if own[place] >= 0:
                size, key = size + 1, key + names[own[place]]
        fits = True
        for column in additions[addition]:
            for place in range(size):
                fits = fits and own[place] != column
            fits = fits and (column < 0 or size < most)
            if fits and column >= 0:
                own[size], size, key = column, size + 1, key + names[column]
        if fits and size and _describe(rules, groups, count, size):
            groups.traits[count, SHAPE] = groups.traits[count, RATED] = 0
            for place in range(size):
                groups.traits[count, SHAPE] += names[rules.traits[own[place], OWNER]]
            count += _is_new(keys, key)
    return count


@brief_kernel
def find_best(
    groups: Groups,
    count: int,
    size: int,
    owners: NDArray[np.int64],
    terms: NDArray[np.float64],
    envelopes: NDArray[np.float64],
    scales: NDArray[np.float64],
    rows: NDArray[np.int64],
    metrics: NDArray[np.float64],
) -> int:
    """Fill ``rows`` and ``metrics`` with the best groups of this ``size``. Returns how many.

    ``envelopes`` [kinds, ranks, SINRs] has a user's bits, and ``scales`` a factor on them for each
    number of CDM groups. A group's metric shrinks fast as a protected user falls short.
    """
    found = 0
    for row in range(count):
        own_size, cdm_groups = groups.traits[row, SIZE], groups.traits[row, CDM_GROUPS]
        if own_size != size if size > 0 else not cdm_groups or (size and groups.traits[row, RATED]):
            continue
        total, kept = 0.0, 1.0
        for i in range(own_size):
            own, rank = terms[owners[groups.columns[row, i]]], groups.ranks[row, i]
            sinr_db = groups.sinr_db[row, i] + own[SHIFT_DB]
            sinr_db += own[SLOPE] * groups.crowding_db[row, i]
            if own[NEEDED_BITS]:
                short = min(max(own[NEEDED_DB] - sinr_db, 0.0), 20.0)
                bits = own[NEEDED_BITS] * 2.0 ** (-short * short)
                kept *= 2.0 ** (-short * own[PROTECTED] / rank)
            else:
                place = min(max((sinr_db - LOWEST_DB) / STEP_DB + 0.5, 0), envelopes.shape[2] - 1)
                bits = envelopes[int(own[KIND]), rank - 1, int(place)] * scales[cdm_groups]
                # Of two users that are alike in all else, the stronger ranks higher.
                bits = min(bits, own[BUFFER]) + place / envelopes.shape[2]
            total += bits * own[WEIGHT] / rank
        place = found
        for other in range(found * (size == UNLIKE)):
            if groups.traits[rows[other], SHAPE] == groups.traits[row, SHAPE]:
                place = other
        if place < found and metrics[place] >= total * kept:
            continue
        found = min(found + (place == found), len(rows))
        while place and metrics[place - 1] < total * kept:
            if place < len(rows):
                rows[place], metrics[place] = rows[place - 1], metrics[place - 1]
            place -= 1
        if place < len(rows):
            rows[place], metrics[place] = row, total * kept
    return found
