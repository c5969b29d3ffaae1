"""The SRS estimators of Aerial, OAI and OCUDU, as their sources describe them.

Each takes the REs of one UE's comb, [REs, rx], on which its ports send with evenly spaced cyclic
shifts. It gives the report's values, [groups, rx, ports], and any SNR that goes with them.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr_training.monte_carlo.observation import complex_normal

SPACING_HZ = 30e3
_BLOCK_PRBS = 4


def received(h: NDArray[Any], rng: np.random.Generator | None) -> NDArray[np.complex128]:
    """Through ``h`` [REs, rx, ports], with noise of variance 1 if there is a generator."""
    y = (h * _shifts(len(h), h.shape[2])[:, None]).sum(axis=2)
    return np.asarray(y + complex_normal(rng, y.shape) if rng else y)


def oai(y: NDArray[np.complex128], comb: int, ports: int) -> NDArray[np.complex128]:
    """One value on each PRB's first subcarrier."""
    means = _by_port(y, ports).reshape(-1, ports, y.shape[1], ports).mean(axis=1)
    each = np.pad(means.repeat(ports, axis=0), ((1, 1), (0, 0), (0, 0)), "edge")
    return np.asarray((each[:-2] / 4 + each[1:-1] / 2 + each[2:] / 4)[:: 12 // comb])


def ocudu(y: NDArray[np.complex128], comb: int, ports: int) -> NDArray[np.complex128]:
    """The band's mean, without the ports' mean delay, over the root of all that it misses."""
    each, size = _by_port(y, ports), 2 ** (2 * len(y)).bit_length()
    # A port's delay is sought on a grid, within one of the comb's 8 or 12 cyclic shifts.
    reach = np.arange(-(size // (4 + 2 * comb)), size // (4 + 2 * comb) + 1)
    powers = np.square(np.abs(np.fft.ifft(each, size, axis=0)[reach])).sum(axis=1)
    turns = np.exp(2j * np.pi * reach[powers.argmax(axis=0)].mean() / size * np.arange(len(y)))
    mean = (each * turns[:, None, None]).mean(axis=0)
    missed = np.mean(np.abs(y * turns[:, None] - _shifts(len(y), ports) @ mean.T) ** 2)
    return np.asarray(mean[None] / max(missed, 1e-4 * np.mean(np.abs(mean) ** 2)) ** 0.5)


def aerial(
    y: NDArray[np.complex128], comb: int, ports: int, group_prbs: int
) -> tuple[NDArray[np.complex128], float]:
    """Each block of PRBs is filtered on its own, after its slope of phase is found and removed."""
    size, rx = 12 * _BLOCK_PRBS // comb, y.shape[1]
    blocks = _by_port(y, ports).reshape(-1, size, rx * ports)
    wide_s, narrow_s = (1.5e-6, 0.25e-6) if (comb, ports) == (4, 4) else (2e-6, 1e-6)
    wide = _wiener(comb, ports, wide_s, 0.4 * wide_s) @ blocks
    lag = (wide[:, :-1].conj() * wide[:, 1:]).sum(axis=(1, 2))
    turns = np.exp(-1j * np.arctan(lag.imag / lag.real)[:, None] * np.arange(size))[..., None]
    narrow = _wiener(comb, ports, narrow_s, 0)
    found = (narrow @ (blocks * turns)).reshape(-1, rx, ports)

    left = y * turns.reshape(-1, 1) - received(found, None)
    shifts = _shifts(size, ports)
    residue = np.eye(size) - narrow * (shifts @ shifts.conj().T)
    signal = np.mean(np.abs(found) ** 2)
    noise = np.mean(np.abs(left) ** 2) * size / np.vdot(residue, residue).real
    if ports > 1 and (comb == 4 or ports == 4):
        noise = max(noise - signal / 1000, 1e-6)

    averaged = group_prbs if group_prbs <= _BLOCK_PRBS else 2
    values = found.reshape(-1, 12 * averaged // comb, rx, ports).mean(axis=1)
    step = group_prbs // averaged
    return values[(step - 1) // 2 :: step][: len(values) // step], float(signal / noise)


def _shifts(count: int, ports: int) -> NDArray[np.complex128]:
    return np.exp(2j * np.pi * np.outer(np.arange(count), np.arange(ports)) / ports)


def _by_port(y: NDArray[np.complex128], ports: int) -> NDArray[np.complex128]:
    return y[:, :, None] * _shifts(len(y), ports).conj()[:, None]


@cache
def _wiener(comb: int, ports: int, width_s: float, middle_s: float) -> NDArray[np.complex128]:
    """For a block, at 20 dB, whose ports have their paths evenly within a window."""
    places = np.arange(12 * _BLOCK_PRBS // comb)
    apart_hz, shifts = (places[:, None] - places) * comb * SPACING_HZ, _shifts(len(places), ports)
    alike = np.sinc(apart_hz * width_s) * np.exp(-2j * np.pi * apart_hz * middle_s)
    every = alike * (shifts @ shifts.conj().T) + np.eye(len(places)) / 100
    return np.asarray(alike @ np.linalg.inv(every))
