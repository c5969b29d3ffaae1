"""Finds the model of each group of users, and batches the groups that one evaluates at once."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.distortion import Impairments
from bmdr.errors import ModelNotFoundError
from bmdr.interruption import checkpoint
from bmdr.rates.blocks import Blocks
from bmdr.rates.catalog import Catalog
from bmdr.rates.families.base import Groups, Model
from bmdr.rates.families.table import is_linear_choice
from bmdr.registry.network import Network
from bmdr.request.channel import MAX_STREAMS, Channel
from bmdr.request.model_choice import Selector
from bmdr.request.modulation import NAMES

Users: TypeAlias = tuple[int, ...]
Mix: TypeAlias = tuple[int, ...]
"""The bits per symbol of each user."""
Group: TypeAlias = tuple[Users, Mix]
"""Users that transmit together."""
_Find: TypeAlias = Callable[[Selector, tuple[int, ...], bool], tuple[Model, Any] | None]

_MAX_BATCH = 256
_MAX_CACHED_PLANS, _MAX_CACHED_GROUPS, _MAX_CACHED_MIXES = 4096, 20, 512


class Batch(NamedTuple):
    model: Model
    groups: Groups
    roles: NDArray[np.int64]
    places: NDArray[np.int64]
    """Both as in :mod:`bmdr.kernels.rates.accumulation`."""
    safe_snr: tuple[float, float]
    """Linear SNRs that are within the model's training range for every modulation here."""
    gains: NDArray[np.float64] | None = None
    """[groups, 1, 1]: what the receiver's own losses leave of each one's SINRs."""


class Plan:
    """``users`` and ``streams`` are the most that any of the groups has."""

    def __init__(
        self, groups: tuple[Group, ...], batches: list[Batch], users: int, streams: int
    ) -> None:
        self.groups, self.batches, self.users, self.streams = groups, batches, users, streams
        self._members: NDArray[np.uint8] | None = None

    def members(self) -> NDArray[np.uint8]:
        if self._members is None:
            self._members = members_of(self.groups, self.users)
        return self._members


def members_of(groups: Sequence[Group], width: int) -> NDArray[np.uint8]:
    """[groups, 2, width]: each one's users and its mix, padded with zeros."""
    rows = [bytes(row).ljust(width, b"\0") for group in groups for row in group]
    return np.ndarray((len(groups), 2, width), np.uint8, bytearray().join(rows))


class Configuration(NamedTuple):
    """One mix, as its model takes it. The arrays are bytes, which are the quickest to join."""

    kind: tuple[Model, int, bool]
    """Those of one model and size, and all fused or none, can share a batch."""
    route: Any
    bits: bytes
    roles: bytes
    fused: bytes
    lowest_snr: float
    highest_snr: float


class Configurations(dict[Mix, Configuration | None]):
    """By mix, for users of so many ``layers``; None where no model covers it.

    ``active`` has the positions of the streams to evaluate, among all of the group's.
    """

    def __init__(
        self, find: _Find, selector: Selector, dmrs: bool, layers: Users, active: tuple[int, ...]
    ) -> None:
        self._find, self._selector, self._dmrs, self.active = find, selector, dmrs, active
        self.owners = [user for user, count in enumerate(layers) for _ in range(count)]
        self._roles = _packed(
            n for i in active for n in (self.owners[i], i, layers[self.owners[i]])
        )

    def __missing__(self, mix: Mix) -> Configuration | None:
        if len(self) >= _MAX_CACHED_MIXES:
            self.clear()
        whole, dmrs = tuple([mix[user] for user in self.owners]), self._dmrs
        bits = tuple([whole[stream] for stream in self.active])
        found, configuration = self._find(self._selector, bits, dmrs), None
        # A pinned model must cover the whole group, but not the rest that inactive streams leave.
        if found is None and self._find(self._selector, whole, dmrs):
            found = self._find(self._selector._replace(model=None), bits, dmrs)
        if found is not None:
            (model, route), safe = found, (0.0, np.inf)
            if model.trained is not None:
                lowest, highest = model.trained[[b // 2 - 1 for b in bits]].T.tolist()
                safe = max(lowest), min(highest)
            fused = route.address if isinstance(route, Network) else 0
            arrays = _packed(bits), self._roles, _packed([fused])
            configuration = Configuration((model, len(bits), fused > 0), route, *arrays, *safe)
        self[mix] = configuration
        return configuration


class Planner:
    """What has been worked out about a catalog. Threads may share it."""

    def __init__(self, catalog: Catalog) -> None:
        # Not caches on methods: their reference cycles would keep old models alive after a reload.
        self.catalog, find = catalog, lru_cache(4096)(catalog.find)
        self.configurations = lru_cache(256)(partial(Configurations, find))
        self.sizes = lru_cache(256)(partial(_sizes, catalog))
        self.plans: dict[object, Plan] = {}


class Receiver:
    """The models that answer for a detector, and the whitening, for this channel's users and noise.

    It serves any values of ``h``, and any of its REs. Threads may share it.
    """

    def __init__(
        self,
        planner: Planner,
        selector: Selector,
        channel: Channel,
        impairments: Impairments | None = None,
    ) -> None:
        self.error = error = impairments.noise if impairments else channel.dmrs_error
        """Of the receiver's estimate, over the noise."""
        estimators = error and not channel.dmrs_error
        if estimators and is_linear_choice(selector._replace(cases=())):
            # Its error rates are as good as a network's, in a fraction of the time.
            selector = selector._replace(family="table")
        elif (
            estimators
            and planner.sizes(selector, True).keys() < planner.sizes(selector, False).keys()
        ):
            # For models that take no dmrs_error, an estimator's noise is one more loss.
            error = 0.0
        self._planner, self.selector, self.blocks = planner, selector, Blocks(channel, error)
        self.dmrs, self._streams = error > 0, channel.streams
        self._starts = [0, *accumulate(channel.streams)]
        self._key = (*selector, self.dmrs, self._streams)

    def configurations(
        self, users: Users, inactive: frozenset[int] = frozenset()
    ) -> tuple[Configurations, list[int]]:
        """Those of these users, and their columns that are not ``inactive``."""
        layers, columns = tuple([self._streams[user] for user in users]), self.columns(users)
        active = tuple(range(len(columns)))
        if inactive:
            active = tuple([i for i in active if columns[i] not in inactive])
            columns = [columns[i] for i in active]
        return self._planner.configurations(self.selector, self.dmrs, layers, active), columns

    def columns(self, users: Users) -> list[int]:
        starts = self._starts
        return [column for user in users for column in range(starts[user], starts[user + 1])]

    def listed_mixes(self, users: Users) -> list[Mix]:
        """Those that the models name as theirs."""
        starts = [0, *accumulate(self._streams[user] for user in users)]
        listed = self._planner.catalog.configurations(self.selector, starts[-1])
        return list({tuple([bits[first] for first in starts[:-1]]): None for bits in listed})

    def plan(self, groups: tuple[Group, ...], inactive: frozenset[int] = frozenset()) -> Plan:
        plans, key = self._planner.plans, (self._key, groups, inactive)
        if (plan := plans.get(key)) is None:
            plan = self._plan(groups, inactive)
            if len(plans) >= _MAX_CACHED_PLANS:
                plans.clear()
            if len(groups) <= _MAX_CACHED_GROUPS and len(self._streams) <= MAX_STREAMS:
                plans[key] = plan
        return plan

    def _plan(self, groups: tuple[Group, ...], inactive: frozenset[int]) -> Plan:
        members, last, width, depth = defaultdict(list), None, 0, 0
        for place, (users, mix) in enumerate(groups):
            if users != last:
                checkpoint()
                (own, listed), last = self.configurations(users, inactive), users
                width, depth = max(width, len(users)), max(depth, len(own.owners))
                columns = _packed(listed)
            if columns:
                if (configuration := own[mix]) is None:
                    raise self._refusal(own, mix)
                members[configuration.kind].append((place, columns, *configuration))
        batches = []
        for (model, _, _), entries in members.items():
            if not model.shares_work:
                entries.sort(key=lambda entry: id(entry[3]))
            for first in range(0, len(entries), _MAX_BATCH):
                batches.append(_batch(entries[first : first + _MAX_BATCH]))
        if self.selector.cases:
            batches = list(map(self._with_gains, batches))
        return Plan(groups, batches, width, depth)

    def _with_gains(self, batch: Batch) -> Batch:
        losses_db = [self.selector.case(tuple(bits)).loss_db for bits in batch.groups.bits.tolist()]
        return batch._replace(gains=10 ** (np.array(losses_db)[:, None, None] / -10))

    def _refusal(self, own: Configurations, mix: Mix) -> ModelNotFoundError:
        catalog, selector = self._planner.catalog, self.selector
        bits = tuple([mix[user] for user in own.owners])
        if selector.model is None or catalog.find(selector, bits, self.dmrs):
            selector, bits = selector._replace(model=None), tuple([bits[i] for i in own.active])
        return catalog.refusal(selector, bits, self.dmrs)


def _packed(numbers: Iterable[int]) -> bytes:
    return array("q", numbers).tobytes()


def _joined(parts: tuple[bytes, ...], *shape: int) -> NDArray[np.int64]:
    return np.ndarray((len(parts), *shape), np.int64, bytearray().join(parts))


def _batch(entries: list[Any]) -> Batch:
    places, columns, kinds, routes, bits, roles, fused, low, high = zip(*entries, strict=True)
    model, size, is_fused = kinds[0]
    networks = _joined(fused) if is_fused else None
    groups = Groups(_joined(columns, size), _joined(bits, size), routes, networks)
    return Batch(model, groups, _joined(roles, size, 3), np.array(places), (max(low), min(high)))


def _sizes(catalog: Catalog, selector: Selector, dmrs: bool) -> dict[int, str]:
    """Each number of streams for which some mix of modulations is covered, rising, and a model."""
    sizes = {}
    for size in range(1, MAX_STREAMS + 1):
        mixes = [(bits,) * size for bits in NAMES] + catalog.configurations(selector, size)
        if found := next(filter(None, (catalog.find(selector, m, dmrs) for m in mixes)), None):
            sizes[size] = found[0].info.id
    return sizes
