"""Populations of moving users around one base station, from several families of channels."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy import config
from sionna.phy.channel import gen_single_sector_topology, tr38901

from bmdr_training.channels.tr38901 import CARRIER_HZ, FAST_FADING_ONLY, antenna_arrays, cell_model
from bmdr_training.monte_carlo.observation import complex_normal

USERS, ANTENNAS, STEPS = 24, 64, 4
WAVELENGTH = 299_792_458 / CARRIER_HZ
MOVED = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
"""The wavelengths that users may move from one step to the next, at 1 m/s."""
_ROOM = (20.0, 50.0)
"""The depth and the width in metres of what an indoor base station serves."""


class Site(NamedTuple):
    gains: NDArray[np.complex64]
    """[users, steps, paths, antennas]. The first antennas, however many, form an array."""
    delays: NDArray[np.floating]
    """[users, paths], in seconds."""


@cache
def site(family: str, moved: float, seed: int, steps: int = STEPS) -> Site:
    """Each user has a mean gain of 1 on an antenna."""
    rng = np.random.default_rng([seed, list(FAMILIES).index(family), MOVED.index(moved)])
    config.seed = int(rng.integers(2**31))
    gains, delays = FAMILIES[family](rng, moved, steps)
    power = (np.abs(gains) ** 2).sum(axis=2, keepdims=True).mean(axis=(1, 3), keepdims=True)
    return Site((gains / np.sqrt(power)).astype(np.complex64), delays)


def _urban(rng: np.random.Generator, moved: float, steps: int) -> Site:
    """UMa or UMi. Users are indoors, and in line of sight, as often as TR 38.901 has them."""
    return _outdoor(str(rng.choice(["uma", "umi"])), rng, moved, steps)


def _outdoor(scenario: str, rng: np.random.Generator, moved: float, steps: int) -> Site:
    model = cell_model(scenario, _arrays(rng))
    model.set_topology(*_topology(scenario))
    return _follow(model, moved, steps)


def _indoor(rng: np.random.Generator, moved: float, steps: int) -> Site:
    """An office, seen from the middle of one wall."""
    office = str(rng.choice(["open", "mixed"]))
    model = tr38901.InH(indoor_scenario=office, **_arrays(rng), **FAST_FADING_ONLY)
    users, station, *others, inside = _topology("umi")
    places = np.c_[(rng.random((USERS, 2)) - [-0.05, 0.5]) * _ROOM, np.ones(USERS)]
    users[:, 0], station[:, 0] = torch.tensor(places), torch.tensor([0.0, 0.0, 3.0])
    others[1][:] = 0
    model.set_topology(users, station, *others, torch.ones_like(inside))
    return _follow(model, moved, steps)


def _cdl(rng: np.random.Generator, moved: float, steps: int) -> Site:
    """Four models, each with six users who all have its angles."""
    arrays, parts = _arrays(rng), []
    for _ in range(4):
        facing = torch.tensor([rng.uniform(-1, 1), 0.0, 0.0], dtype=torch.float32)
        model = tr38901.CDL(*_profile(rng), **arrays, **_WALKING, bs_orientation=facing)
        response = model(USERS // 4, steps, 1 / (moved * WAVELENGTH))
        parts.append(_arranged(response, arrays["bs_array"]))
    return _joined(parts)


def _tdl(rng: np.random.Generator, moved: float, steps: int) -> Site:
    """Neighbouring antennas are independent, or correlated by up to 0.95."""
    apart = np.abs(np.arange(ANTENNAS)[:, None] - np.arange(ANTENNAS))
    parts = []
    for _ in range(4):
        model = tr38901.TDL(*_profile(rng), CARRIER_HZ, **_WALKING, device="cpu")
        gains, delays = model(USERS // 4 * ANTENNAS, steps, 1 / (moved * WAVELENGTH))
        gains = gains.numpy().reshape(USERS // 4, ANTENNAS, -1, steps).transpose(0, 3, 2, 1)
        mixing = np.linalg.cholesky(rng.choice([0, 0, 0.5, 0.8, 0.95]) ** apart).T
        parts.append(Site(gains @ mixing, delays.numpy()[::ANTENNAS, 0, 0]))
    return _joined(parts)


def _few_paths(rng: np.random.Generator, moved: float, steps: int) -> Site:
    """Two to five plane waves, within 3 to 60 degrees."""
    sizes = complex_normal(rng, (USERS, 5)) * (np.arange(5) < rng.integers(2, 6, (USERS, 1)))
    widths = 0.05 * 20 ** rng.random((USERS, 1))
    angles = rng.uniform(-1, 1, (USERS, 1)) + widths * rng.uniform(-0.5, 0.5, (USERS, 5))
    return _plane_waves(rng, moved, steps, sizes, angles)


def _line_of_sight(rng: np.random.Generator, moved: float, steps: int) -> Site:
    """Users within 10 to 120 degrees of each other, who scatter 5 to 25 dB below their path."""
    sizes = complex_normal(rng, (USERS, 20)) * 10 ** (-rng.uniform(5, 25, (USERS, 1)) / 20)
    sizes[:, 0] = 19**0.5 * np.exp(2j * np.pi * rng.random(USERS))
    angles = rng.uniform(-np.pi / 2, np.pi / 2, sizes.shape)
    angles[:, 0] = rng.uniform(-1, 1, USERS) / 12 ** rng.random()
    return _plane_waves(rng, moved, steps, sizes, angles)


FAMILIES: dict[str, Callable[[np.random.Generator, float, int], Site]] = {
    "urban": _urban,
    "indoor": _indoor,
    "tdl": _tdl,
    "cdl": _cdl,
    "few paths": _few_paths,
    "line of sight": _line_of_sight,
    "rural": partial(_outdoor, "rma"),
}
HELD_OUT = "rural"
"""No constant is fitted to it."""
_WALKING = {"min_speed": 1.0, "max_speed": 1.0}


def _plane_waves(
    rng: np.random.Generator,
    moved: float,
    steps: int,
    sizes: NDArray[Any],
    angles: NDArray[np.float64],
) -> Site:
    delays = rng.exponential(20e-9 * 25 ** rng.random((USERS, 1)), sizes.shape)
    delays[:, 0] = 0
    turns = moved * np.cos(2 * np.pi * rng.random(sizes.shape))[:, None] * np.arange(steps)[:, None]
    turns = turns[..., None] + np.sin(angles)[:, None, :, None] * np.arange(ANTENNAS) / 2
    return Site(sizes[:, None, :, None] * np.exp(2j * np.pi * turns), delays)


def _profile(rng: np.random.Generator) -> tuple[str, float]:
    """One of the standard's five, with a delay spread of 10 to 1,000 ns."""
    return str(rng.choice(list("ABCDE"))), 10e-9 * 100 ** rng.random()


def _arrays(rng: np.random.Generator) -> dict[str, Any]:
    """The base station has 2 x 32 antennas of one polarisation, or 4 x 8 of two."""
    return antenna_arrays(2, 32) if rng.random() < 0.5 else antenna_arrays(4, 8, dual=True)


def _topology(scenario: str) -> tuple[Any, ...]:
    speeds = {"min_ut_velocity": 1.0, "max_ut_velocity": 1.0}
    return tuple(gen_single_sector_topology(USERS, 1, scenario, **speeds, device="cpu"))


def _follow(model: Any, moved: float, steps: int) -> Site:
    return _arranged(model(steps, 1 / (moved * WAVELENGTH)), model._scenario.bs_array)


def _arranged(response: tuple[Any, Any], panel: Any) -> Site:
    """From Sionna's axes. The antennas go row by row, with both polarisations side by side."""
    _, across, up = panel.ant_pos.numpy().round(5).T
    gains = response[0].numpy()[:, 0, np.lexsort((across, up)), 0, 0]
    return Site(gains.transpose(0, 3, 2, 1), response[1].numpy()[:, 0, 0])


def _joined(parts: list[Site]) -> Site:
    paths = max(part.delays.shape[1] for part in parts)
    gains, delays = (
        np.zeros((USERS, parts[0].gains.shape[1], paths, ANTENNAS), np.complex64),
        np.zeros((USERS, paths)),
    )
    for first, part in zip(range(0, USERS, USERS // len(parts)), parts, strict=True):
        users, own = slice(first, first + len(part.gains)), slice(part.delays.shape[1])
        gains[users, :, own], delays[users, own] = part
    return Site(gains, delays)
