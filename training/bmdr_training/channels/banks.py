"""Stored channel matrices to draw from: 38.901 drops, or a user's file."""

from typing import Any, Literal, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr_training.recipe import Source

Split: TypeAlias = Literal["train", "test"]

_FREQUENCIES_HZ = np.linspace(0, 17.5e6, 8, dtype=np.float64)
_CANDIDATES = 40
_BATCH = 20000
_TEST_SHARE = 10


def drop_bank(
    source: Source, rx: int, counts: list[int], split: Split, seed: list[int]
) -> dict[int, NDArray[np.complex64]]:
    """[matrices, rx, streams] for each stream count, from drops that only this split uses."""
    from bmdr_training.channels.tr38901 import drop_users

    rng = np.random.default_rng(seed)
    shrink = 1 if split == "train" else 4
    scenario = cast(Literal["uma", "umi", "rma"], source.kind)
    drops = max(source.drops // shrink, 2 * max(counts))
    users = drop_users(scenario, drops, rx, _FREQUENCIES_HZ, int(rng.integers(2**31)))
    users /= np.linalg.norm(users, axis=2, keepdims=True)
    size = max(1, source.matrices // shrink)
    return {n: _group(users, n, size, source.condition_db, rng) for n in counts if n <= rx}


def file_bank(
    h: NDArray[np.complex64], counts: list[int], split: Split
) -> dict[int, NDArray[np.complex64]]:
    """The same from a file's [REs, rx, users]. Its last tenth is held out for testing."""
    if min(h.shape[1:]) < max(counts):
        raise InvalidArgumentError(
            f"channels: the file has {h.shape[1]} antennas and {h.shape[2]} streams, too few for "
            f"{max(counts)} streams"
        )
    if not np.isfinite(h).all():
        where = np.argwhere(~np.isfinite(h))[0].tolist()
        raise InvalidArgumentError(f"channels: the file's value at {where} is not finite")
    h = h[np.all(np.any(h, axis=1), axis=1)]
    if len(h) < _TEST_SHARE:
        raise InvalidArgumentError(
            f"channels: the file has {len(h)} REs on which no user is inactive; training needs at "
            f"least {_TEST_SHARE}, and does well from thousands"
        )
    held_out = len(h) // _TEST_SHARE
    return dict.fromkeys(counts, h[:-held_out] if split == "train" else h[-held_out:])


def condition_db(h: NDArray[Any]) -> NDArray[np.float64]:
    """The ratio of the largest to the smallest singular value of each matrix, in dB."""
    values = np.linalg.eigvalsh(h.conj().swapaxes(1, 2) @ h)
    return np.asarray(10 * np.log10(values[:, -1] / np.maximum(values[:, 0], 1e-12)), np.float64)


def spread_evenly(
    values: NDArray[np.float64], span: tuple[float, float], count: int, rng: np.random.Generator
) -> NDArray[np.intp]:
    """Indices of ``count`` values, as even over ``span`` as the candidates allow, none twice."""
    inside = rng.permutation(np.flatnonzero((values >= span[0]) & (values <= span[1])))
    if not len(inside):
        raise InvalidArgumentError(
            f"channels.condition_db: no channel falls in {list(span)}; they run from "
            f"{values.min():.0f} to {values.max():.0f} dB"
        )
    bins = np.floor(values[inside])
    rank = np.empty(len(inside))
    for each in np.unique(bins):
        rank[bins == each] = np.arange(np.count_nonzero(bins == each))
    return np.asarray(rng.permutation(inside[np.argsort(rank, kind="stable")[:count]]))


def _group(
    users: NDArray[np.complex64],
    streams: int,
    count: int,
    span: tuple[float, float] | None,
    rng: np.random.Generator,
) -> NDArray[np.complex64]:
    even = span is not None and streams > 1
    candidates = count * (_CANDIDATES if even else 1)
    # Sorted draws pushed apart by 0, 1, 2, ... never hold the same user twice.
    who = rng.integers(len(users) - streams + 1, size=(candidates, streams))
    who = np.sort(who, axis=1) + np.arange(streams)
    frequency = rng.integers(users.shape[1], size=(candidates, 1))

    def matrices(chosen: Any) -> NDArray[np.complex64]:
        return np.ascontiguousarray(users[who[chosen], frequency[chosen]].swapaxes(1, 2))

    if not even or span is None:
        return matrices(slice(None))
    batches = (matrices(slice(i, i + _BATCH)) for i in range(0, candidates, _BATCH))
    return matrices(spread_evenly(np.concatenate([*map(condition_db, batches)]), span, count, rng))
