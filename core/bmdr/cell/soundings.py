"""Frees one UE's sounding of its noise."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.beams import find_beams
from bmdr.channel_state.delay_profile import on_res, profile
from bmdr.channel_state.sampling import sampling
from bmdr.kernels.channel_state.beams import shrink

_CLEAR = 20.0
"""Where the delays have this SNR on an antenna, beams are not worth finding."""


class Report(NamedTuple):
    """Of a run of PRBs."""

    first_prb: int
    h: NDArray[np.complex64]
    """[PRBs, rx, ports], over the noise of a PUSCH that is as strong as the SRS."""
    error: float
    unseen: bool
    """Whether the channel fades between its values."""


class Cleaned(NamedTuple):
    h: NDArray[np.complex64]
    """[ports, values, rx]."""
    scales: NDArray[np.float64]
    """[ports]: the factors on those."""
    step: int
    """The PRBs that each value stands for."""
    noise: float
    missed: float
    """The power in an entry that is not the channel's, and the channel's that is not in it."""


def cleaned(report: Report, spacing_khz: int) -> Cleaned:
    """By the Wiener filter of a stateless call's channel states."""
    (count, rx, ports), step, seen = report.h.shape, 1, 1.0
    error = np.array([report.error] * ports)
    if report.unseen:
        sampled = sampling(report.h, error, np.ones(ports, np.bool_), 12e3 * spacing_khz)
        step, count, seen = min(sampled.steps), max(sampled.counts), float(min(sampled.seen))
    values = report.h[: step * count : step]
    own = profile(values, error)
    by_delay, by_beam, weights = np.empty_like(own.powers), np.zeros((ports, rx)), own.weights()
    if np.vdot(weights, own.powers - _CLEAR) > 0:
        passed, left = shrink(own.parts, own.powers, even := by_beam + 1, even, by_delay, by_beam)
        h = on_res(own.parts)
    else:
        beams, shares, gains, _ = find_beams(own)
        parts = own.parts @ beams
        passed, left = shrink(parts, own.powers, shares, gains, by_delay, by_beam)
        h = on_res(parts) @ beams.conj().swapaxes(1, 2)
    if ports > 1:  # A precoder needs each port's own phase and timing again.
        h *= np.sign(np.einsum("eap,pea->pe", values, own.aligned.conj()))[:, :, None]
    unit, unknown = math.hypot(*own.size.tolist()) ** 2 / (ports * h.size), seen**2 * left
    noise = min(seen**2 * passed, unknown)
    if seen < 1:
        unknown += (1 - seen**2) * rx * float(own.powers.sum())
    return Cleaned(h, own.size * seen, step, noise * unit, (unknown - noise) * unit)
