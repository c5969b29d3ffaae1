"""Makes a recipe's channel sources ready to draw from."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.kernels.rates.statistics import RATE
from bmdr.progress import doing
from bmdr.request.modulation import NAMES
from bmdr_training.arrays import read_arrays, write_arrays
from bmdr_training.channels.banks import Split, drop_bank, file_bank
from bmdr_training.channels.sampler import Banks, Supply
from bmdr_training.detectors.protocol import Detector
from bmdr_training.monte_carlo.observation import estimated_channel
from bmdr_training.monte_carlo.rates import simulate
from bmdr_training.recipe import Power, Recipe

_SEARCH_DB = (-25.0, 60.0)


def prepare_supplies(
    recipe: Recipe, detector: Detector, files: dict[int, NDArray[np.complex64]], folder: Path
) -> dict[Split, list[Supply]]:
    """The supplies of each split. ``files`` holds the channels of the file sources, by position."""
    supplies: dict[Split, list[Supply]] = {"train": [], "test": []}
    for number, source in enumerate(recipe.channels):
        train = Supply(source, _banks(recipe, number, "train", files, folder), ())
        with doing("finding the SNRs that give the BMDRs of power.bmdr"):
            powers = tuple(_as_snr(p, train, recipe, detector) for p in recipe.powers(source))
        supplies["train"].append(replace(train, powers=powers))
        supplies["test"].append(
            Supply(source, _banks(recipe, number, "test", files, folder), powers)
        )
    return supplies


def _banks(
    recipe: Recipe, number: int, split: Split, files: dict[int, NDArray[np.complex64]], folder: Path
) -> Banks:
    source, counts = recipe.channels[number], recipe.configurations.stream_counts
    if source.kind == "file":
        return {files[number].shape[1]: file_bank(files[number], counts, split)}
    banks: Banks = {}
    for rx in source.antennas if source.is_tr38901 else ():
        if rx < counts[0]:
            continue
        path = folder / f"channels-{split}-{number}-{rx}.npz"
        stored = read_arrays(path)
        if stored is None:
            seed = [recipe.seed, 0, split == "test", number, rx]
            with doing(f"simulating {source.kind} channels of {rx} antennas to {split} on"):
                drawn = drop_bank(source, rx, counts, split, seed)
            stored = {str(n): h for n, h in drawn.items()}
            write_arrays(path, stored)
        banks[rx] = {int(n): h for n, h in stored.items()}
    return banks


def _as_snr(power: Power, supply: Supply, recipe: Recipe, detector: Detector) -> Power:
    """Turn a wanted BMDR range into the SNRs at which the median stream reaches its ends."""
    if power.bmdr is None:
        return power
    streams, pilots = recipe.configurations.stream_counts[-1], recipe.labels.pilots
    rng = np.random.default_rng([recipe.seed, 1])
    antennas = supply.antennas(streams)
    h = supply.unit_channels(rng, 48, antennas[len(antennas) // 2], streams)

    def median_rate(bits: int, snr_db: float) -> float:
        observation = estimated_channel(h * 10 ** (snr_db / 20), pilots, rng)
        config = np.full((len(h), streams), bits)
        found = simulate(observation, config, detector, 64, [0], recipe.labels.metric)
        return float(np.median(found[..., RATE]))

    def find(bits: int, target: float) -> float:
        low, high = _SEARCH_DB
        if (best := median_rate(bits, high)) < target:
            raise InvalidArgumentError(
                f"power.bmdr: with {NAMES[bits]} this detector reaches only {best:.3f} at "
                f"{high:.0f} dB, not {target}; lower the upper end"
            )
        while high - low > 0.4:
            middle = (low + high) / 2
            low, high = (middle, high) if median_rate(bits, middle) < target else (low, middle)
        return round((low + high) / 2, 1)

    ends = {b: [find(b, target) for target in power.bmdr] for b in recipe.configurations.bits}
    return power.model_copy(update={"snr_db": {b: (min(e), max(e)) for b, e in ends.items()}})
