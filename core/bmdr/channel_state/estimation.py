"""What a receiver's channel estimator does with its pilots, across the band and along the slot."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.nr.dmrs import Dmrs, are_double
from bmdr.request.estimator import Estimator

_WIDE_PRBS = 32
"""From here on, the edges' noise is that of this many PRBs."""


class Slot(NamedTuple):
    symbols: int
    dmrs_symbols: tuple[int, ...]

    @property
    def data_symbols(self) -> list[int]:
        return [symbol for symbol in range(self.symbols) if symbol not in self.dmrs_symbols]


def fitted_to(estimator: Estimator, dmrs: Dmrs, prbs: int) -> Estimator:
    """With its filter cut to at most five sixths of the allocation's pilots."""
    return estimator._replace(taps=estimator.taps[: 1 + 5 * len(dmrs.subcarriers) * prbs // 12])


def pilot_places(dmrs: Dmrs, subcarriers: int) -> NDArray[np.intp]:
    """The subcarriers of the first CDM group, in an allocation of whole PRBs."""
    return (np.arange(0, subcarriers, 12)[:, None] + dmrs.subcarriers).ravel()


def across_the_band(
    pilots: NDArray[Any], places: NDArray[np.intp], count: int, estimator: Estimator, shared: bool
) -> NDArray[Any]:
    """[count subcarriers, m] from least-squares values [pilots, m] at these ``places``.

    ``shared`` is whether several streams send.
    """
    if shared or estimator.pairs == "always":
        pilots = ((pilots[::2] + pilots[1::2]) / 2).repeat(2, axis=0)
    if len(estimator.taps) > 1:
        pilots = _smoothed(pilots, estimator)
    where = np.interp(np.arange(count), places, np.arange(len(places)))
    below = np.minimum(where.astype(np.intp), len(places) - 2)
    beyond = (where - below)[:, None].astype(pilots.real.dtype)
    return np.asarray(pilots[below] + (pilots[below + 1] - pilots[below]) * beyond)


def _smoothed(pilots: NDArray[Any], estimator: Estimator) -> NDArray[Any]:
    taps, half = np.r_[estimator.taps[:0:-1], estimator.taps], len(estimator.taps) - 1
    if estimator.edges == "line":
        fitted = np.arange(len(pilots) if len(pilots) <= 6 else max(half, 2))
        line = np.vander(np.arange(-half, 0), 2) @ np.linalg.pinv(np.vander(fitted, 2))
        line = line.astype(pilots.real.dtype)
        extended = np.r_[line @ pilots[fitted], pilots, line[::-1] @ pilots[-1 - fitted]]
        sums = np.full(len(pilots), taps.sum())
    else:
        extended = np.pad(pilots, ((half, half), (0, 0)))
        sums = np.convolve(np.ones(len(pilots)), taps)[half:-half]
    total = sum(tap * extended[i : i + len(pilots)] for i, tap in enumerate(taps.tolist()))
    return np.asarray(total / sums[:, None], pilots.dtype)


@lru_cache(64)
def along_the_slot(slot: Slot, time: str) -> NDArray[np.float64]:
    """[symbols, DM-RS symbols]: the weight of each of those in a symbol's estimate."""
    length = 1 + are_double(slot.dmrs_symbols)
    places = np.reshape(slot.dmrs_symbols, (-1, length)).mean(axis=1)
    weights = np.full((slot.symbols, len(places)), 1 / len(places))
    symbols = np.arange(slot.symbols)
    if time == "latest":
        firsts = slot.dmrs_symbols[::length]
        weights = np.eye(len(places))[(np.searchsorted(firsts, symbols, "right") - 1).clip(0)]
    elif time == "linear" and len(places) > 1:
        below = (np.searchsorted(places, symbols) - 1).clip(0, len(places) - 2)
        beyond = (symbols - places[below]) / (places[below + 1] - places[below])
        weights[:] = 0
        weights[symbols, below], weights[symbols, below + 1] = 1 - beyond, beyond
    return np.asarray(weights.repeat(length, axis=1) / length)


@lru_cache(1024)
def estimation_noise(
    estimator: Estimator, dmrs: Dmrs, prbs: int, slot: Slot, shared: bool, blocks: int = 1
) -> float:
    """The estimate's ``dmrs_error``, on the symbols of the worst of so many code blocks. The pilots
    have the power of the CDM groups without data."""
    estimator = fitted_to(estimator, dmrs, prbs)
    each = _noise_by_prb(estimator, dmrs, min(prbs, _WIDE_PRBS), shared)
    across = (each.sum() + each[len(each) // 2] * (prbs - len(each))) / prbs
    along = (along_the_slot(slot, estimator.time)[slot.data_symbols] ** 2).sum(axis=1)
    worst = max(part.mean() for part in np.array_split(along, min(blocks, len(along))))
    return float(across * worst / dmrs.cdm_groups)


@lru_cache(128)
def _noise_by_prb(estimator: Estimator, dmrs: Dmrs, prbs: int, shared: bool) -> NDArray[np.float64]:
    places = pilot_places(dmrs, 12 * prbs)
    weights = across_the_band(np.eye(len(places)), places, 12 * prbs, estimator, shared)
    return np.asarray((weights**2).reshape(prbs, -1).sum(axis=1) / 12)
