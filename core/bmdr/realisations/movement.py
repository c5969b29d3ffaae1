"""How a channel changes within the slot, and how much of that a receiver's estimate misses."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from bmdr.kernels.realisations.terms import (
    ALIGNED,
    ALIGNED_SPREAD_DB,
    BIAS_SPREAD_DB,
    DRIFT,
    LEVEL_ALONE,
)
from bmdr.nr.dmrs import are_double
from bmdr.realisations.estimation import Slot, along_the_slot
from bmdr.realisations.sampled_band import mean_power
from bmdr.request.channel import Distortion
from bmdr.request.estimator import Estimator

_QUANTILE = 0.99


def correlation_in_slot(doppler_hz: float, spacing_khz: int, symbols: int) -> NDArray[np.float64]:
    """[symbols, symbols]: Clarke's, for paths that come from all sides."""
    apart_s = np.subtract.outer(np.arange(symbols), np.arange(symbols)) * 15 / 14e3 / spacing_khz
    return np.asarray(special.j0(2 * np.pi * doppler_hz * apart_s))


@lru_cache(1024)
def drift(slot: Slot, time: str, doppler_hz: float, spacing_khz: int, blocks: int) -> float:
    """The share of a channel's power by which it differs from its estimate, for the change within
    the slot: on the symbols of the worst of so many code blocks."""
    errors = np.eye(slot.symbols)
    errors[:, slot.dmrs_symbols] -= along_the_slot(slot, time)
    alike = correlation_in_slot(doppler_hz, spacing_khz, slot.symbols)
    each = ((errors @ alike) * errors).sum(axis=1)[slot.data_symbols].clip(0)
    return float(max(part.mean() for part in np.array_split(each, min(blocks, len(each)))))


def between_carriers(doppler_hz: float, spacing_khz: int) -> float:
    """The share of a subcarrier's power that its Doppler spread moves onto the others."""
    return (np.pi * doppler_hz / (1e3 * spacing_khz)) ** 2 / 6


def is_turned(estimator: Estimator | None, slot: Slot) -> bool:
    """Whether the estimate follows a common turn of phase, which is half of a flat change."""
    places = len(slot.dmrs_symbols) // (1 + are_double(slot.dmrs_symbols))
    return estimator is not None and estimator.time == "average" and places > 1


def with_drift(
    found: Distortion, h: NDArray[np.complex64], kinds: list[bool], turned: bool
) -> Distortion:
    """``h`` is [realisations, REs, rx, columns], and ``kinds`` says which biases are wanted.

    A path's change has its direction. Part of their sum has the channel's own, and the rest
    that of the channel elsewhere in the allocation.
    """
    places, terms, biases = np.arange(h.shape[1]), found.terms, list(found.biases)
    # A chirp keeps it from any one phase against the channel.
    turns = np.exp(2.4j * places * places).astype(np.complex64)[:, None, None]
    change = (np.roll(h, len(places) // 2, axis=1) * turns).reshape(-1, *h.shape[2:])
    alike = _concentration(h[0])
    aligned, spread = terms[DRIFT] * alike * (1 - turned / 2), _spread_db(alike)
    terms[ALIGNED] += aligned
    terms[ALIGNED_SPREAD_DB] = np.hypot(
        terms[ALIGNED_SPREAD_DB], spread * aligned / (terms[ALIGNED] + 1e-300)
    )
    terms[DRIFT] *= (1 - alike).clip(0)
    for kind in np.flatnonzero(kinds).tolist():
        bias = change * np.sqrt(terms[DRIFT] / terms[kind], dtype=np.float32)
        biases[kind] = bias if biases[kind] is None else bias + biases[kind]
    level = terms[DRIFT] * mean_power(change)
    terms[LEVEL_ALONE : LEVEL_ALONE + 2] += level
    terms[BIAS_SPREAD_DB] = np.hypot(
        terms[BIAS_SPREAD_DB], spread * level / (terms[LEVEL_ALONE + kinds[1]] + 1e-300)
    )
    return found._replace(biases=tuple(biases))


def _concentration(h: NDArray[np.complex64]) -> NDArray[np.float64]:
    """[columns]: one over the number of delays that share a column's power, and change apart."""
    powers = np.square(np.abs(fft.fft(h, axis=0, norm="forward")), dtype=np.float64).sum(axis=1)
    shares = (powers + 1e-300) / (powers + 1e-300).sum(axis=0)
    return np.asarray(np.square(shares).sum(axis=0))


def _spread_db(alike: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of the change's power over the slots, for such a concentration.

    That power has a gamma distribution. This is the deviation of a normal one with the same tail.
    """
    return np.asarray(
        10 * np.log10(special.gammaincinv(1 / alike, _QUANTILE) * alike) / special.ndtri(_QUANTILE)
    )
