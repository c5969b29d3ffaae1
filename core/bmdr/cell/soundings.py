"""Frees one UE's sounding of its noise, and of the phase and the timing that it happened to have."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from bmdr.channel_state.beams import find_beams
from bmdr.channel_state.delay_profile import on_res, profile
from bmdr.channel_state.sampling import sampling

_OVERSAMPLING = 16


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
    """[REs, rx x ports]."""
    noise: float
    missed: float
    """The power in an entry that is not the channel's, and the channel's that is not in it."""


def cleaned(report: Report, prbs: NDArray[np.intp], spacing_khz: int) -> Cleaned:
    """On these of its ``prbs``, by the Wiener filter of a stateless call's channel states."""
    _, rx, ports = report.h.shape
    error = np.full(ports, report.error)
    sampled = sampling(report.h, error, np.full(ports, report.unseen), 12e3 * spacing_khz)
    step, count = sampled.steps.min(), sampled.counts.max()
    values = report.h[: step * count : step]
    own = profile(values, error)
    beams, shares, gains, _ = find_beams(own)
    kept = 1 - 1 / (1 + own.powers[:, :, None] * gains[:, None])
    powers, seen = own.powers[:, :, None] * shares[:, None], sampled.seen * own.size
    h = on_res(own.parts @ beams * kept.astype(np.float32)) @ beams.conj().swapaxes(1, 2)
    # A precoder needs each port's own phase and timing again.
    turns = np.sign(np.einsum("eap,pea->pe", values, own.aligned.conj())) * seen[:, None]
    h = (h * turns[:, :, None].astype(np.complex64))[:, np.minimum(prbs // step, count - 1)]
    noise = seen**2 @ np.square(kept).sum(axis=(1, 2))
    unknown = own.size**2 @ (powers - sampled.seen[:, None, None] ** 2 * powers**2 / (1 + powers)).sum(axis=(1, 2))
    entries = count * rx * ports
    noise = min(noise, unknown)
    return Cleaned(h.transpose(1, 2, 0).reshape(len(prbs), -1), noise / entries, (unknown - noise) / entries)


def turned_to(h: NDArray[Any], earlier: NDArray[Any], prbs: NDArray[np.intp]) -> NDArray[Any]:
    """``h`` with the phase and the delay that bring it nearest the ``earlier``, on these PRBs."""
    products, size = np.vecdot(h, earlier), fft.next_fast_len(_OVERSAMPLING * (prbs[-1] + 1))
    line = np.zeros(size, np.complex64)
    line[prbs] = products
    spectrum = np.abs(fft.fft(line))
    peak = int(spectrum.argmax())
    early, at, late = spectrum[[peak - 1, peak, (peak + 1) % size]].tolist()
    turn = peak + (early - late) / (2 * (early - 2 * at + late) - 1e-30)
    ramp = np.exp(2j * np.pi * turn / size * prbs)
    return h * (ramp * np.exp(1j * np.angle(np.vdot(ramp, products)))).astype(h.dtype)[:, None]
