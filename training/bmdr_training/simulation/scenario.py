"""What a simulated cell is like."""

from dataclasses import dataclass, field
from typing import Any

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.precoders import PORTS
from bmdr.request.sounding import STACKS

FAMILIES = ("clusters", "urban", "indoor", "rural", "tdl", "cdl", "few paths", "line of sight")
"""Of channels. All but the first need Sionna."""
SLOT_S, UPLINK_EVERY = 0.5e-3, 5
"""One slot in so many is for the uplink."""
MOST_UES, MOST_ANTENNAS = 24, 64
CRCS = ("snr", "sinr", "nothing")
_CHOICES = {"ports": PORTS, "channel": FAMILIES, "reports": ("array", "none", *STACKS), "crc": CRCS}
_LIMITS = {
    "ues": (1, 256),
    "antennas": (1, MOST_ANTENNAS),
    "prbs": (4, 275),
    "snr_db": (-20, 50),
    "doppler_hz": (0.01, 500),
    "srs_offset_db": (-20, 30),
    "loss_db": (-10, 20),
    "srs_ms": (2.5, 1280),
    "activity": (0, 1),
    "edge": (0, 1),
    "seconds": (0.01, 600),
    "seed": (0, 2**31),
}


@dataclass(frozen=True)
class Scenario:
    """Each pair is a range, from which every UE draws its own value."""

    ues: int = 8
    antennas: int = 8
    prbs: int = 51
    ports: int = 1
    channel: str = FAMILIES[0]
    snr_db: tuple[float, float] = (10, 25)
    """Of a PUSCH, summed over the antennas."""
    doppler_hz: tuple[float, float] = (0.3, 30)
    srs_offset_db: tuple[float, float] = (-6, 10)
    """The SNR of an SRS report's entries, over the PUSCH's on an antenna."""
    loss_db: float = 2.0
    """The receiver's, beyond its profile."""
    srs_ms: float = 20.0
    reports: str = "array"
    """Or the stack whose reports there are; or "none"."""
    crc: str = "snr"
    """What a CRC comes with."""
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

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                listed = ", ".join(map(str, choices))
                raise InvalidArgumentError(f"{name}: expected one of {listed}, got {quoted(value)}")
        for name, (low, high) in _LIMITS.items():
            value = getattr(self, name)
            first, last = value if isinstance(value, tuple | list) else (value, value)
            if not low <= first <= last <= high:
                raise InvalidArgumentError(
                    f"{name}: expected {low} to {high}, in rising order; got {quoted(value)}"
                )

    @property
    def uplink_slots(self) -> int:
        return round(self.seconds / (SLOT_S * UPLINK_EVERY))
