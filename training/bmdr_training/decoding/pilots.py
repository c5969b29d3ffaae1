"""Sends DM-RS through a channel, and estimates it from them as a receiver does."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.estimation import Slot, across_the_band, along_the_slot, pilot_places
from bmdr.nr.dmrs import Dmrs, are_double
from bmdr.request.estimator import Estimator
from bmdr_training.monte_carlo.observation import complex_normal


@dataclass(frozen=True)
class Pilots:
    """Stream i is on DM-RS port i. The pilots' known sequence changes nothing, and is left out."""

    estimator: Estimator
    dmrs: Dmrs
    slot: Slot
    noise: float = 1.0
    """Its standard deviation on a pilot."""

    def estimate(
        self, h: NDArray[np.complex64], evm: NDArray[np.float32], rng: np.random.Generator
    ) -> NDArray[np.complex64]:
        """[slots, symbols or 1, subcarriers, rx, streams], from ``h`` on the DM-RS symbols."""
        slots, symbols, count, rx, streams = h.shape
        groups, ports = 1 + self.dmrs.type, np.arange(streams)
        found = np.empty_like(h)
        for group in np.unique(ports // 2 % groups).tolist():
            own = ports[ports // 2 % groups == group]
            places = pilot_places(self.dmrs, count) + group * self.dmrs.type
            flips = np.arange(symbols)[:, None, None] * (own >= 2 * groups)
            covers = 1 - 2 * ((flips + np.arange(len(places))[:, None] * own) % 2).astype(np.int8)
            sent = covers + evm[own] * complex_normal(rng, (slots, *covers.shape))
            y = (h[:, :, places][..., own] @ sent[..., None])[..., 0]
            y += complex_normal(rng, y.shape) * np.float32(self.noise / self.dmrs.cdm_groups**0.5)
            raw = y[..., None] * covers[:, :, None]
            if are_double(self.slot.dmrs_symbols):
                raw = ((raw[:, ::2] + raw[:, 1::2]) / 2).repeat(2, axis=1)
            flat = np.moveaxis(raw, 2, 0).reshape(len(places), -1)
            flat = across_the_band(flat, places, count, self.estimator, streams > 1)
            found[..., own] = np.moveaxis(flat.reshape(count, slots, symbols, rx, -1), 0, 2)
        return self._along(found)

    def _along(self, found: NDArray[np.complex64]) -> NDArray[np.complex64]:
        places, step = np.array(self.slot.dmrs_symbols), 1 + are_double(self.slot.dmrs_symbols)
        if len(places) == step:
            return found[:, :1]
        if self.estimator.time != "average":
            return between_symbols(found, self.slot, self.estimator.time)
        turn = (found[:, step] * found[:, 0].conj()).sum(axis=(1, 3))
        rate = np.angle(turn)[:, None, None, :, None] / (places[step] - places[0])
        turns = np.exp(1j * rate * np.arange(self.slot.symbols)[:, None, None, None])
        turns = turns.astype(np.complex64)
        return np.asarray((found * turns[:, places].conj()).mean(axis=1, keepdims=True) * turns)


def between_symbols(found: NDArray[np.complex64], slot: Slot, time: str) -> NDArray[np.complex64]:
    """[slots, symbols, ...], from values on the DM-RS symbols."""
    weights = along_the_slot(slot, time).astype(np.complex64)
    every = weights @ found.reshape(*found.shape[:2], -1)
    return np.asarray(every.reshape(len(found), -1, *found.shape[2:]))
