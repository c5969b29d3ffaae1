"""The DM-RS ports that a DCI can name (TS 38.212 tables 7.3.1.1.2-8 to -23), shared out."""

from functools import lru_cache
from typing import NamedTuple, TypeAlias

from bmdr.nr.dmrs import Dmrs

MAX_RANK, MAX_PORTS = 4, 12
Ports: TypeAlias = tuple[int, ...]
Layouts: TypeAlias = tuple[tuple[Dmrs, bool], ...]
"""DM-RS that a cell may have, each with whether its symbols are double."""


def _each(ports: int, rank: int) -> list[Ports]:
    return [tuple(range(first, first + rank)) for first in range(0, ports, rank)]


_TWO_GROUPS = [*_each(4, 1), *_each(4, 2), (0, 2), (0, 1, 2), (0, 1, 2, 3)]
_SETS: dict[tuple[int, bool, int], list[Ports]] = {
    (1, False, 1): [(0,), (1,), (0, 1)],
    (1, False, 2): _TWO_GROUPS,
    (1, True, 2): [
        *_each(8, 1),
        *_each(8, 2),
        *[(0, 4), (2, 6), (0, 1, 4), (2, 3, 6), (0, 1, 4, 5), (2, 3, 6, 7), (0, 2, 4, 6)],
    ],
    (2, False, 1): [(0,), (1,), (0, 1)],
    (2, False, 2): _TWO_GROUPS,
    (2, False, 3): [*_each(6, 1), *_each(6, 2), *_each(6, 3), (0, 1, 2, 3)],
    (2, True, 1): [(0,), (1,), (6,), (7,), (0, 1), (6, 7)],
    (2, True, 2): [(0, 1), (2, 3), (6, 7), (8, 9)],
    (2, True, 3): [
        *_each(12, 1),
        *_each(12, 2),
        *[(p, p + 1, p + 6, p + 7)[:rank] for rank in (3, 4) for p in (0, 2, 4)],
    ],
}
"""By type, double symbols, and CDM groups without data."""


class Assignment(NamedTuple):
    cdm_groups: int
    """Without data."""
    ports: tuple[Ports, ...]
    """Of each user."""


@lru_cache(4096)
def assign(dmrs: Dmrs, double: bool, ranks: tuple[int, ...]) -> Assignment | None:
    """For users of these ranks, in as few CDM groups as the cell allows; None if they do not fit.

    Streams are rated as sharing their pilots in pairs, with an odd last one alone. So that one's
    neighbouring port is left free, where a DCI can name that.
    """
    for groups in range(dmrs.min_cdm_groups, dmrs.cdm_groups + 1):
        sets = _SETS.get((dmrs.type, double, groups), [])
        if sum(ranks) > len({port for ports in sets for port in ports}):
            continue
        if (found := _fill(sets, ranks, set())) is None:
            continue
        if sum(ranks) % 2 and any(found[-1][-1] ^ 1 in ports for ports in found):
            for last in (own for own in sets if len(own) == ranks[-1] and own[-1] ^ 1 not in own):
                if (others := _fill(sets, ranks[:-1], {*last, last[-1] ^ 1})) is not None:
                    return Assignment(groups, (*others, last))
        return Assignment(groups, found)
    return None


@lru_cache(1024)
def assign_first(layouts: Layouts, ranks: tuple[int, ...]) -> Assignment | None:
    """With the first that holds them."""
    return next(filter(None, (assign(*layout, ranks) for layout in layouts)), None)


def most_ports(layouts: Layouts) -> int:
    return max(2 * dmrs.cdm_groups * (1 + double) for dmrs, double in layouts)


def _fill(sets: list[Ports], ranks: tuple[int, ...], taken: set[int]) -> tuple[Ports, ...] | None:
    """The first user of the highest rank chooses first."""
    if not ranks:
        return ()
    user = ranks.index(max(ranks))
    for own in sets:
        if len(own) == ranks[user] and taken.isdisjoint(own):
            others = _fill(sets, ranks[:user] + ranks[user + 1 :], {*taken, *own})
            if others is not None:
                return (*others[:user], own, *others[user:])
            if len(own) == 1:  # The rest are single ports too, so another would not help.
                break
    return None
