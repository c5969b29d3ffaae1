"""The true channels of a cell's UEs, at any time and on any frequency."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr_training.calibration.reports import path_phases
from bmdr_training.simulation.scenario import FAMILIES, MOST_ANTENNAS, MOST_UES, Scenario

Paths = tuple[NDArray[np.complex64], NDArray[np.floating]]
"""Gains [UEs, steps, paths, antennas] with a mean power of 1, and delays [UEs, paths]."""
_STEP, _STEPS, _TAPS = 0.2, 96, 10
"""In wavelengths. A UE that has walked them all walks back."""
_CLUSTERS, _RAYS = 12, 8


def paths_of(family: str, seed: int) -> Paths:
    if family != FAMILIES[0]:
        from bmdr_training.calibration.sites import site  # Sionna takes seconds to import.

        return site.__wrapped__(family, _STEP, seed, _STEPS)
    rng, shape = np.random.default_rng(seed), (MOST_UES, _CLUSTERS, _RAYS)
    late = rng.exponential(size=shape[:2])
    powers = np.exp(-late) * 10 ** rng.normal(0, 0.3, late.shape)
    angles = rng.uniform(-1, 1, (MOST_UES, 1, 1)) + rng.normal(0, 0.3, (*late.shape, 1))
    angles = angles + rng.normal(0, 0.06, shape)
    shifts = np.cos(rng.uniform(0, 7, (*late.shape, 1)) + rng.normal(0, 0.4, shape))
    turns = shifts[:, :, None] * _STEP * np.arange(_STEPS)[:, None] + rng.random(shape)[:, :, None]
    steering = np.exp(1j * np.pi * np.sin(angles)[..., None] * np.arange(MOST_ANTENNAS))
    sizes = np.sqrt(powers / powers.sum(axis=1, keepdims=True) / _RAYS)[..., None, None]
    gains = (sizes * np.exp(2j * np.pi * turns) @ steering).swapaxes(1, 2)
    return gains.astype(np.complex64), late * 50e-9 * 10 ** rng.random((MOST_UES, 1))


class Channels:
    """Where there are more UEs than paths, some walk the same way, at other times."""

    def __init__(self, scenario: Scenario, paths: Paths, rng: np.random.Generator) -> None:
        who = np.resize(rng.permutation(MOST_UES), scenario.ues)
        self._gains, self._delays = paths[0][who, :, :, : scenario.antennas], paths[1][who]
        slowest, fastest = np.log(scenario.doppler_hz)
        self.doppler_hz = np.exp(rng.uniform(slowest, fastest, scenario.ues))
        self._starts = rng.uniform(0, _STEPS, scenario.ues)
        # A UE's further ports have the same paths, with other phases.
        turns = rng.random((*self._delays.shape, 1, scenario.ports)) * np.arange(scenario.ports)
        self._ports = np.exp(2j * np.pi * turns).astype(np.complex64)

    def at(
        self, ue: int, seconds: float, prbs: NDArray[Any], late_s: float = 0.0
    ) -> NDArray[np.complex64]:
        """[places in PRBs, antennas, ports]."""
        way = _STEPS - _TAPS - 1
        step = abs((self._starts[ue] + seconds * self.doppler_hz[ue] / _STEP) % (2 * way) - way)
        apart = np.arange(_TAPS) + 1 - _TAPS // 2 - step % 1
        taps = (np.sinc(apart) * np.cos(np.pi * apart / _TAPS) ** 2).astype(np.float32)
        gains = (
            np.tensordot(taps, self._gains[ue, int(step) :][:_TAPS], 1)[..., None] * self._ports[ue]
        )
        return np.tensordot(path_phases(self._delays[ue] + late_s, prbs), gains, 1)
