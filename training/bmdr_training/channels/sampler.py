"""Draws observations with a recipe's mix of channels and powers: the outer loops of Algorithm 1."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.request.channel import MAX_ANTENNAS
from bmdr_training.channels import synthetic
from bmdr_training.monte_carlo.observation import (
    Observation,
    estimated_channel,
    joined,
    known_channel,
)
from bmdr_training.monte_carlo.rates import Estimation
from bmdr_training.recipe import Power, Source

Banks: TypeAlias = dict[int, dict[int, NDArray[np.complex64]]]
"""Matrices by antenna count, then by stream count."""

_MODELS = {
    "rayleigh": synthetic.rayleigh,
    "correlated": synthetic.correlated,
    "clustered": synthetic.clustered,
    "degenerate": synthetic.degenerate,
    "close": synthetic.close,
    "los": synthetic.line_of_sight,
    "duplicate": synthetic.correlated,
}


@dataclass(frozen=True)
class Supply:
    """A source made ready: its matrices at hand, and its powers as SNR ranges."""

    source: Source
    banks: Banks
    powers: tuple[Power, ...]

    def antennas(self, streams: int) -> list[int]:
        return [rx for rx in self.banks or self.source.antennas if rx >= streams]

    def unit_channels(
        self, rng: np.random.Generator, count: int, rx: int, streams: int
    ) -> NDArray[np.complex128]:
        """[count, rx, streams], with columns of norm 1 in random order and of random phase."""
        if self.banks:
            bank = self.banks[rx][streams]
            h = bank[rng.integers(len(bank), size=count)]
        else:
            h = _MODELS[self.source.kind](rng, count, rx, streams)
        columns = np.argsort(rng.random((count, 1, h.shape[2])), axis=2)[:, :, :streams]
        exact = np.take_along_axis(h, columns, axis=2).astype(np.complex128)
        phase = np.exp(2j * np.pi * rng.random((count, 1, streams)))
        return np.asarray(exact * (phase / np.linalg.norm(exact, axis=1, keepdims=True)))


def draw_observations(
    supplies: list[Supply],
    bits: NDArray[np.int8],
    inactive: float,
    pilots: float | None,
    rng: np.random.Generator,
) -> Observation:
    """One RE for each row of ``bits``; each stream is inactive with probability ``inactive``."""
    streams = bits.shape[1]
    choices = [(supply, rx) for supply in supplies for rx in supply.antennas(streams)]
    weights = np.array([s.source.weight / len(s.antennas(streams)) for s, _ in choices])
    observations, first = [], 0
    for (supply, rx), count in zip(
        choices, rng.multinomial(len(bits), weights / weights.sum()), strict=True
    ):
        if count:
            gain = 10 ** (_draw_snr_db(supply.powers, bits[first : first + count], rng) / 20)
            gain *= rng.random(gain.shape) >= inactive
            h = supply.unit_channels(rng, count, rx, streams) * gain[:, None, :]
            if supply.source.kind == "duplicate":
                synthetic.duplicate_one(h, rng)
            observations.append(estimated_channel(h, pilots, rng))
            first += count
    return joined(observations)


def draw_estimation(
    observation: Observation, rng: np.random.Generator
) -> tuple[Observation, Estimation]:
    """A ``dmrs_error`` and an antenna count for each RE, and the channels made stronger to match.

    The loss depends on the channel only through its Gram matrix, so any count suits any channel.
    The gain keeps the rates in the range that the recipe's powers were chosen for.
    """
    res, streams, _ = observation.r.shape
    error = rng.random(res) ** rng.choice([1, 2, 4], res)
    antennas = np.rint(streams * (MAX_ANTENNAS / streams) ** rng.random(res) ** 1.3)
    gain = (1 + streams * error) * (1 + antennas * error / 3) ** rng.random(res)
    stronger = known_channel(observation.r * np.sqrt(gain)[:, None, None])
    return stronger, Estimation(error.astype(np.float32), antennas.astype(np.int16))


def snr_range_db(supplies: list[Supply], bits: int) -> tuple[float, float]:
    """The stream SNRs that the recipe covers, leaving out its guard ranges."""
    ends = [
        end
        for supply in supplies
        for power in supply.powers
        if power.snr_db and not power.guard
        for end in power.snr_db[bits]
    ]
    return min(ends), max(ends)


def _draw_snr_db(
    powers: tuple[Power, ...], bits: NDArray[np.int8], rng: np.random.Generator
) -> NDArray[np.float64]:
    weights = np.array([power.weight for power in powers])
    chosen = rng.choice(len(powers), len(bits), p=weights / weights.sum())
    snr_db = np.empty(bits.shape)
    for number, power in enumerate(powers):
        table = np.zeros((9, 2))
        for b, span in (power.snr_db or {}).items():
            table[b] = span
        low, high = np.moveaxis(table[bits[chosen == number]], 2, 0)
        if power.spread_db is None:
            snr_db[chosen == number] = rng.uniform(low, high)
        else:
            level = low + (high - low) * rng.random((len(low), 1))
            spread = power.spread_db * rng.random((len(low), 1))
            snr_db[chosen == number] = level + spread * rng.uniform(-1, 1, low.shape)
    return snr_db
