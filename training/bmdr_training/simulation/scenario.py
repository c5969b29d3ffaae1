"""What a simulated cell is like."""

from dataclasses import dataclass, field
from typing import Any

FAMILIES = ("clusters", "urban", "indoor", "rural", "tdl", "cdl", "few paths", "line of sight")
"""Of channels. All but the first need Sionna."""
SLOT_S, UPLINK_EVERY = 0.5e-3, 5
"""One slot in so many is for the uplink."""
MOST_UES, MOST_ANTENNAS = 24, 64


@dataclass(frozen=True)
class Scenario:
    """Each pair is a range, from which every UE draws its own value."""

    ues: int = 8
    antennas: int = 8
    prbs: int = 51
    ports: int = 1
    channel: str = FAMILIES[0]
    snr_db: tuple[float, float] = (0, 20)
    """Of a PUSCH, summed over the antennas."""
    doppler_hz: tuple[float, float] = (0.3, 30)
    srs_offset_db: tuple[float, float] = (-6, 10)
    """The SNR of an SRS report's entries, over the PUSCH's on an antenna."""
    loss_db: float = 2.0
    """The receiver's, beyond its profile."""
    srs_ms: float = 20
    reports: str = "array"
    """Or the stack whose reports there are; or "none"."""
    crc: str = "snr"
    """What a CRC comes with: "snr", "sinr" or "nothing"."""
    activity: float = 0.6
    """The share of the time that a UE has a full buffer. Between, it has small packets."""
    edge: float = 0.15
    """The share of the UEs that have no power for the whole band."""
    seconds: float = 2.0
    seed: int = 0
    cell: dict[str, Any] = field(default_factory=dict)
    """The keywords of :class:`bmdr.Cell`, but for the band and the stack."""
    ue: dict[str, Any] = field(default_factory=dict)
    """Those of ``add_ue``."""
