"""The SRS reports of Aerial, OAI and OCUDU, from a channel's paths."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr import Sounding, sounding_from_srs
from bmdr_training.calibration import stacks

KINDS = {
    "aerial": ("aerial", True),
    "aerial, no SNR": ("aerial", False),
    "oai": ("oai", False),
    "ocudu": ("ocudu", False),
    "ocudu and an SNR": ("ocudu", True),
    "only an SNR": ("oai", True),
}
"""Each one's stack, and whether an SNR is given."""
Response = Callable[[NDArray[np.float64]], NDArray[np.complex64]]
"""From places in PRBs to one user's channel there, [places, rx, ports]."""


def path_phases(delays_s: NDArray[np.floating], prbs: NDArray[Any]) -> NDArray[np.complex64]:
    """[..., places in PRBs, paths]: what delays [..., paths] multiply their gains by."""
    turns = 12 * stacks.SPACING_HZ * prbs[:, None] * delays_s[..., None, :] % 1
    angles = (2 * np.pi * turns).astype(np.float32)
    return np.asarray(np.cos(angles) - 1j * np.sin(angles))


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
        """An SRS covers a multiple of four PRBs."""
        (stack, has_snr), places = KINDS[self.kind], np.arange(0, self.band // 4 * 48, self.comb)
        own = zip(users, self.gains, self.group_prbs.tolist(), strict=True)
        channels = [(user(places / 12) * gain**0.5, size) for user, gain, size in own]
        made = [report_of(stack, h, self.comb, size, rng) for h, size in channels]
        return sounding_from_srs(
            [None if self.kind == "only an SNR" else report for report, _ in made],
            self.band,
            stack,
            snr_db=[snr_db for _, snr_db in made] if has_snr else None,
            comb=self.comb,
            power_offset_db=self.offset_db,
            antennas=channels[0][0].shape[1],
        )


def report_of(
    stack: str, h: NDArray[Any], comb: int, group_prbs: int, rng: np.random.Generator
) -> tuple[Any, float]:
    """Of ``h`` on the comb's REs; and Aerial's SNR or else the true one, in FAPI's half dB."""
    y, snr, ports = stacks.received(h, rng), float(np.mean(np.abs(h) ** 2)), h.shape[2]
    report: Any
    if stack == "aerial":
        values, snr = stacks.aerial(y, comb, ports, group_prbs)
        report = fapi_report(values, group_prbs)
    elif stack == "oai":
        report = fapi_report(stacks.oai(y, comb, ports), 1)
    else:
        report = stacks.ocudu(y, comb, ports)[0]
    return report, min(round(20 * np.log10(snr + 1e-6)) / 2, 63)


def draw_srs(
    rng: np.random.Generator,
    band: int,
    rx: int,
    ports: int,
    error: NDArray[np.float64],
    power: NDArray[np.float64],
) -> Srs:
    """Each user's SRS RE has this ``error`` over its channel, and its PUSCH this ``power``."""
    kind, comb = str(rng.choice(list(KINDS)[: len(KINDS) - (ports > 1)])), int(rng.choice([2, 4]))
    sizes = [1, 2, 2, 4, 16] if kind == "aerial" else [2] if kind == "aerial, no SNR" else [1]
    if kind in ("oai", "aerial, no SNR") and band * rx * ports < 52 * sizes[0]:
        kind = "aerial"  # So small a report does not show its noise.
    group_prbs = rng.choice(sizes, len(error) if rng.random() < 0.3 else 1)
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
