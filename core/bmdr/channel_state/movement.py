"""How a channel changes within the slot, and how much of that a receiver's estimate misses."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from bmdr.channel_state.delay_profile import concentration
from bmdr.channel_state.estimation import Slot, along_the_slot
from bmdr.channel_state.fitted import FITTED
from bmdr.channel_state.sampled_band import mean_power
from bmdr.kernels.channel_state.terms import (
    ALIGNED,
    ALIGNED_EXCESS,
    BIAS_EXCESS,
    DRIFT,
    FADE,
    LEVEL_ALONE,
)
from bmdr.nr.dmrs import are_double
from bmdr.request.channel import Distortion
from bmdr.request.estimator import Estimator


def correlation_in_slot(doppler_hz: float, spacing_khz: int, symbols: int) -> NDArray[np.float64]:
    """[symbols, symbols]: Clarke's, for paths that come from all sides."""
    apart_s = np.subtract.outer(np.arange(symbols), np.arange(symbols)) * 15 / 14e3 / spacing_khz
    return np.asarray(special.j0(2 * np.pi * doppler_hz * apart_s))


@lru_cache(1024)
def misses(slot: Slot, time: str, doppler_hz: float, spacing_khz: int) -> NDArray[np.float64]:
    """On each symbol of data, the share of a channel's power by which its estimate is behind."""
    errors = np.eye(slot.symbols)
    errors[:, slot.dmrs_symbols] -= along_the_slot(slot, time)
    alike = correlation_in_slot(doppler_hz, spacing_khz, slot.symbols)
    return np.asarray(((errors @ alike) * errors).sum(axis=1)[slot.data_symbols].clip(0))


def drift(slot: Slot, time: str, doppler_hz: float, spacing_khz: int) -> float:
    """A mean of those that leans to the small ones, as a code's clean symbols carry the others."""
    order = FITTED["drift_order"]
    return float(np.mean(misses(slot, time, doppler_hz, spacing_khz) ** order) ** (1 / order))


@lru_cache(1024)
def fade(slot: Slot, doppler_hz: float, spacing_khz: int, blocks: int) -> float:
    """The deviation of one path's power from that in mid-slot, on the outermost of so many code
    blocks."""
    alike = correlation_in_slot(doppler_hz, spacing_khz, slot.symbols)
    own = slot.data_symbols[-max(len(slot.data_symbols) // blocks, 1) :]
    change = 1 - 2 * alike[slot.symbols // 2, own].mean() + alike[np.ix_(own, own)].mean()
    return float(np.sqrt(2 * max(change, 0)))


def between_carriers(doppler_hz: float, spacing_khz: int) -> float:
    """The share of a subcarrier's power that its Doppler spread moves onto the others."""
    return (np.pi * doppler_hz / (1e3 * spacing_khz)) ** 2 / 6


def is_turned(estimator: Estimator | None, slot: Slot) -> bool:
    """Whether the estimate follows a common turn of phase, which is half of a flat change."""
    places = len(slot.dmrs_symbols) // (1 + are_double(slot.dmrs_symbols))
    return estimator is not None and estimator.time == "average" and places > 1


def with_drift(
    found: Distortion,
    h: NDArray[np.complex64],
    band: NDArray[np.complex64],
    kinds: list[bool],
    turned: bool,
    care: NDArray[np.float64] | float,
) -> Distortion:
    """``h`` is [REs, rx, columns], and ``band`` shows its delays. ``kinds`` says which biases are
    wanted, and ``care`` widens each column's spread.

    A path's change has its direction. Part of their sum has the channel's own, and the rest
    that of the channel elsewhere in the allocation.
    """
    places, terms, biases = np.arange(len(h)), found.terms, list(found.biases)
    # A chirp keeps it from any one phase against the channel.
    turns = np.exp(2.4j * places * places).astype(np.complex64)[:, None, None]
    change = np.roll(h, len(places) // 2, axis=0) * turns
    # The delays that share a column's power change apart.
    powers = np.square(np.abs(fft.fft(band, axis=0, norm="forward")), dtype=np.float64).sum(axis=1)
    alike = concentration(powers.T)
    # From slot to slot, the change's power has a gamma distribution.
    median, high = special.gammaincinv(1 / alike, [[0.5], [0.95]]) * alike
    excess = (high / median - 1) * FITTED["drift_excess"] * care
    terms[FADE] *= np.sqrt(alike) * FITTED["fade"]
    terms[DRIFT] *= median * FITTED["drift"]
    aligned = terms[DRIFT] * alike * (1 - turned / 2) * FITTED["drift_aligned"]
    terms[ALIGNED] += aligned
    terms[ALIGNED_EXCESS] = np.hypot(
        terms[ALIGNED_EXCESS], excess * aligned / (terms[ALIGNED] + 1e-300)
    )
    terms[DRIFT] *= (1 - alike).clip(0)
    for kind in np.flatnonzero(kinds).tolist():
        bias = change * np.sqrt(terms[DRIFT] / terms[kind], dtype=np.float32)
        biases[kind] = bias if biases[kind] is None else bias + biases[kind]
    level = terms[DRIFT] * mean_power(change)
    terms[LEVEL_ALONE : LEVEL_ALONE + 2] += level
    terms[BIAS_EXCESS] = np.hypot(
        terms[BIAS_EXCESS], excess * level / (terms[LEVEL_ALONE + kinds[1]] + 1e-300)
    )
    return found._replace(biases=tuple(biases))
