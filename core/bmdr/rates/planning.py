"""Turns groups of users into batches that one model can evaluate at once."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import ModelNotFoundError
from bmdr.interruption import checkpoint
from bmdr.rates.catalog import Catalog
from bmdr.rates.families.base import Groups, Model
from bmdr.request.channel import MAX_STREAMS
from bmdr.request.model_choice import Selector
from bmdr.request.modulation import NAMES

Group: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]]
"""Users that transmit together, and the bits per symbol of each."""

_MAX_BATCH = 256
_MAX_CACHED_GROUPS = 20


@dataclass(frozen=True, eq=False)
class Batch:
    model: Model
    groups: Groups
    places: NDArray[np.intp]
    """[groups]: where each stands in the request."""
    streams: NDArray[np.int64]
    """[groups, users, 2]: each user's streams that are heard, and all its streams."""
    slots: NDArray[np.intp]
    """[groups, streams that are heard]: where each stands among all its group's streams."""
    safe_snr: tuple[float, float]
    """Linear SNRs that are within the model's training range for every modulation here."""


class Planner:
    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.choose = lru_cache(4096)(catalog.choose)
        self.covering = lru_cache(64)(partial(_covering, catalog))
        self.sizes = lru_cache(256)(partial(_sizes, catalog))
        # Not a cache on a method: its reference cycle would keep old models alive after a reload.
        self._cached = lru_cache(4096)(partial(_build, self.choose))
        self.packed = lru_cache(256)(partial(_packed, self.choose))

    def plan(
        self,
        selector: Selector,
        dmrs: bool,
        streams: tuple[int, ...],
        groups: tuple[Group, ...],
        silent: frozenset[int] = frozenset(),
    ) -> list[Batch]:
        """``streams`` are those of all the channel's users; ``silent`` columns are left out."""
        if len(groups) > _MAX_CACHED_GROUPS or len(streams) > MAX_STREAMS:
            return _build(self.choose, selector, dmrs, streams, groups, silent)
        return self._cached(selector, dmrs, streams, groups, silent)


def heard_counts(streams: tuple[int, ...], silent: frozenset[int]) -> tuple[int, ...]:
    """How many of each user's streams are not silent."""
    ends = zip(streams, accumulate(streams), strict=True)
    return tuple([count - len(silent.intersection(range(end - count, end))) for count, end in ends])


def _covering(
    catalog: Catalog, selector: Selector, dmrs: bool, streams: tuple[int, ...]
) -> Callable[[tuple[int, ...]], bool]:
    """Tells whether a mix of modulations is covered, for users of so many streams."""

    @lru_cache(1024)
    def covers(mix: tuple[int, ...]) -> bool:
        bits = tuple([b for b, count in zip(mix, streams, strict=True) for _ in range(count)])
        return catalog.find(selector, bits, dmrs) is not None

    return covers


def _sizes(catalog: Catalog, selector: Selector, dmrs: bool) -> dict[int, str]:
    """Each number of streams for which some mix of modulations is covered, rising, and a model."""
    sizes = {}
    for size in range(1, MAX_STREAMS + 1):
        mixes = [(bits,) * size for bits in NAMES] + catalog.configurations(selector, size)
        if found := next(filter(None, (catalog.find(selector, m, dmrs) for m in mixes)), None):
            sizes[size] = found[0].info.id
    return sizes


def _packed(
    choose: Callable[[Selector, tuple[int, ...], bool], tuple[Model, Any]],
    selector: Selector,
    dmrs: bool,
    streams: tuple[int, ...],
    mixes: tuple[tuple[int, ...], ...],
) -> Batch | None:
    """All these mixes of one group in their order, if one model's packed networks answer them."""
    groups = tuple([(tuple(range(len(streams))), mix) for mix in mixes])
    try:
        batch, *others = _build(choose, selector, dmrs, streams, groups, frozenset())
    except ModelNotFoundError:
        return None
    return None if others or batch.model.extrapolates or batch.groups.packed is None else batch


def _build(
    choose: Callable[[Selector, tuple[int, ...], bool], tuple[Model, Any]],
    selector: Selector,
    dmrs: bool,
    streams: tuple[int, ...],
    groups: tuple[Group, ...],
    silent: frozenset[int],
) -> list[Batch]:
    own = [range(end - count, end) for count, end in zip(streams, accumulate(streams), strict=True)]
    heard = [[column for column in columns if column not in silent] for columns in own]
    counts = np.array([*zip(map(len, heard), streams, strict=True), (0, 0)])
    width = max(len(users) for users, _ in groups)
    one_each = max(streams) == 1 and not silent
    members = defaultdict(list)
    for place, (users, user_bits) in enumerate(groups):
        if place % _MAX_BATCH == 0:
            checkpoint()
        columns, bits = users, user_bits
        if not one_each:
            columns = tuple([column for user in users for column in heard[user]])
            bits = tuple([b for u, b in zip(users, user_bits, strict=True) for _ in heard[u]])
        if not columns:
            continue
        try:
            model, route = choose(selector, bits, dmrs)
        except ModelNotFoundError:
            if not silent or selector.model is None:
                raise
            # A pinned model must cover the whole group, but not the rest that silence leaves.
            choose(selector, tuple(np.repeat(user_bits, counts[list(users), 1]).tolist()), dmrs)
            model, route = choose(selector._replace(model=None), bits, dmrs)
        padded = users + (-1,) * (width - len(users))
        members[model, len(bits)].append(
            (columns if model.shares_work else id(route), place, columns, bits, route, padded)
        )

    batches = []
    for (model, _), entries in members.items():
        entries.sort()
        for first in range(0, len(entries), _MAX_BATCH):
            _, places, every, mods, routes, who = zip(
                *entries[first : first + _MAX_BATCH], strict=True
            )
            packed = model.pack(len(every[0]), routes, dmrs)
            batch = Groups(np.array(every, np.int64), np.array(mods, np.int64), routes, packed)
            safe = (0.0, np.inf)
            if model.trained is not None:
                ranges = model.trained[batch.bits // 2 - 1]
                safe = (float(ranges[..., 0].max()), float(ranges[..., 1].min()))
            slots = np.zeros_like(batch.columns) + np.arange(len(every[0]))
            for row, place in enumerate(places if silent else ()):
                listed = [column for user in groups[place][0] for column in own[user]]
                slots[row] = [listed.index(column) for column in every[row]]
            users_streams = counts[np.array(who)]
            batches.append(Batch(model, batch, np.array(places), users_streams, slots, safe))
    return batches
