"""SRS reports like those of Aerial, OAI and OCUDU, from a channel's paths."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr import Sounding, sounding_from_srs
from bmdr_training.monte_carlo.observation import complex_normal

KINDS = {
    "aerial": ("aerial", True),
    "oai": ("oai", True),
    "oai, no SNR": ("oai", False),
    "ocudu": ("ocudu", True),
    "ocudu, no SNR": ("ocudu", False),
    "only an SNR": ("oai", True),
}
"""Each one's stack, and whether its SNR is given."""
Response = Callable[[NDArray[np.float64]], NDArray[np.complex64]]
"""From places in PRBs to one user's channel there, [places, rx, ports]."""
_PLACES_OF_A_PRB = 3


class Srs(NamedTuple):
    """How a cell is sounded. The arrays are [users]."""

    kind: str
    band: int
    comb: int
    group_prbs: NDArray[np.int64]
    gains: NDArray[np.float64]
    """On the power of each user's channel, for an SRS RE with noise of variance 1."""
    offset_db: NDArray[np.float64]

    def sounding(self, users: list[Response], rng: np.random.Generator) -> Sounding:
        """An SRS covers a multiple of four PRBs, and FAPI's SNR has steps of half a dB."""
        (stack, has_snr), prbs = KINDS[self.kind], self.band // 4 * 4
        places = (np.arange(prbs * _PLACES_OF_A_PRB) + 0.5) / _PLACES_OF_A_PRB
        channels = [user(places) * gain**0.5 for user, gain in zip(users, self.gains, strict=True)]
        snr_db = np.array([10 * np.log10(np.mean(np.abs(h) ** 2) + 1e-6) for h in channels])
        snr_db = snr_db if stack == "ocudu" else np.round(2 * snr_db) / 2
        reports = [
            self._report(h, int(n), rng) for h, n in zip(channels, self.group_prbs, strict=True)
        ]
        return sounding_from_srs(
            reports,
            self.band,
            stack,
            snr_db=snr_db if has_snr else None,
            comb=self.comb,
            power_offset_db=self.offset_db,
            antennas=channels[0].shape[1],
        )

    def _report(self, h: NDArray[Any], group_prbs: int, rng: np.random.Generator) -> Any:
        stack, size = KINDS[self.kind][0], group_prbs * _PLACES_OF_A_PRB
        if self.kind == "only an SNR":
            return None
        if stack != "oai":  # What averages takes the strongest path's delay out first.
            powers = np.square(np.abs(np.fft.fft(h[:, :4], 8 * len(h), axis=0))).sum(axis=(1, 2))
            turn = 2 * np.pi * powers.argmax() / len(powers)
            h = h * np.exp(-1j * turn * np.arange(len(h)))[:, None, None]
        if stack == "ocudu":
            return self._mean(h[None], rng)[0]
        groups = h[: len(h) // size * size].reshape(-1, size, *h.shape[1:])
        if stack == "oai":
            values = groups[:, size // 2] + complex_normal(rng, groups[:, 0].shape)
        else:
            half = _PLACES_OF_A_PRB if group_prbs > 4 else size
            values = self._mean(groups[:, max(size // 2 - half, 0) : size // 2 + half], rng)
        return fapi_report(values, group_prbs)

    def _mean(self, h: NDArray[Any], rng: np.random.Generator) -> NDArray[Any]:
        """Over the second axis, with the noise that is left."""
        res = 12 * h.shape[1] / (_PLACES_OF_A_PRB * self.comb)
        return np.asarray(h.mean(axis=1) + complex_normal(rng, h[:, 0].shape) / res**0.5)


def draw_srs(
    rng: np.random.Generator,
    band: int,
    rx: int,
    ports: int,
    error: NDArray[np.float64],
    power: NDArray[np.float64],
) -> Srs:
    """Each user's SRS RE has this ``error`` over its channel, and its PUSCH this ``power``."""
    kind = str(rng.choice(list(KINDS)[: len(KINDS) - (ports > 1)]))
    sizes = [1, 2, 4, 16] if kind != "oai, no SNR" else [n for n in (1, 2) if band * rx >= 52 * n]
    kind, comb = kind if sizes else "oai", int(rng.choice([2, 4]))
    group_prbs = rng.choice(sizes or [1], len(error) if rng.random() < 0.3 else 1)
    offset_db = 10 * np.log10(ports / (error * power * comb))
    return Srs(kind, band, comb, np.broadcast_to(group_prbs, error.shape), 1 / error, offset_db)


def fapi_report(values: NDArray[Any], group_prbs: int) -> bytes:
    """The normalised channel I/Q matrix of [groups, rx, ports], in 16 bits."""
    groups, rx, ports = values.shape
    parts = np.stack([values.real, values.imag], axis=3).transpose(2, 1, 0, 3)
    samples = np.rint(parts * (32767 / np.abs(parts).max())).astype("<i2")
    return b"".join(
        [b"\1", np.array([rx, ports, group_prbs, groups], "<u2").data, samples.tobytes()]
    )
