"""Uplink channels of 3GPP TR 38.901 without line of sight, from Sionna, set up as in the paper."""

from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, gen_single_sector_topology
from sionna.phy.channel.tr38901 import PanelArray, RMa, UMa, UMi

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.arrays import as_reals
from bmdr.request.scalars import whole_number

CARRIER_HZ = 3.5e9
FAST_FADING_ONLY = {"enable_pathloss": False, "enable_shadow_fading": False}
_USERS_PER_BATCH = 100


def drop_users(
    scenario: Literal["uma", "umi", "rma"],
    users: int,
    rx: int,
    frequencies_hz: NDArray[np.float64],
    seed: int,
) -> NDArray[np.complex64]:
    """[users, frequencies, rx]: single-antenna users, each from a drop of its own in one sector.

    The array is single-polarised with half-wavelength spacing, in two rows from 8 antennas up.
    Each user's mean gain is 1 on each antenna, which stands for perfect power control.
    """
    model = _model(scenario, rx, seed)
    frequencies = torch.tensor(frequencies_hz, dtype=torch.float32)
    size = min(users, _USERS_PER_BATCH)
    batches = []
    for _ in range(0, users, size):
        model.set_topology(*gen_single_sector_topology(size, 1, scenario, device="cpu"), los=False)
        response = cir_to_ofdm_channel(frequencies, *model(1, 1.0), normalize=True)
        batches.append(response[:, 0, :, 0, 0, 0, :].numpy().swapaxes(1, 2))
    return np.ascontiguousarray(np.concatenate(batches)[:users], np.complex64)


class MovingUsers:
    """Urban users (TR 38.901 UMa at 3.5 GHz), each at its own speed and in a random direction.

    They are dropped as for training, without line of sight and with a mean gain of 1 on an antenna.

    Args:
        speeds_mps: [users], in metres a second.
        antennas: of the base station, 1 to 256.
        steps: at how many times the users are followed.
        step_s: the seconds from one of those to the next.
        seed: of the drop. It is set as Sionna's global seed.

    >>> users = bmdr_training.MovingUsers([1, 10], antennas=4, steps=3, step_s=0.01)
    >>> users.channel(2, 30e3 * np.arange(24)).shape
    (24, 4, 2)
    """

    def __init__(
        self, speeds_mps: ArrayLike, antennas: int, steps: int, step_s: float, seed: int = 0
    ) -> None:
        speeds, step = as_reals("speeds_mps", speeds_mps, 2**16), as_reals("step_s", step_s, 2**16)
        if speeds.ndim != 1 or not len(speeds) or not ((speeds >= 0) & (speeds < 1e3)).all():
            raise InvalidArgumentError("speeds_mps: expected 0 to 1000 for each user")
        if step.ndim or not 0 < step < 1e6:
            raise InvalidArgumentError(f"step_s: expected seconds above 0, got {quoted(step_s)}")
        rx = whole_number("antennas", antennas, 1, 256)
        steps = whole_number("steps", steps, 1, 10**5)
        model, count = _model("uma", rx, whole_number("seed", seed, 0, 2**32)), len(speeds)
        unit_speed = {"min_ut_velocity": 1.0, "max_ut_velocity": 1.0, "device": "cpu"}
        topology = list(gen_single_sector_topology(count, 1, "uma", **unit_speed))
        topology[4] = topology[4] * torch.tensor(speeds, dtype=torch.float32)[:, None, None]
        model.set_topology(*topology, los=False)
        gains, delays = (part.numpy() for part in model(steps, 1 / step_s))
        gains = gains[:, 0, :, 0, 0].transpose(3, 0, 2, 1)  # [steps, users, paths, antennas]
        power = (np.abs(gains) ** 2).sum(axis=2, keepdims=True).mean(axis=(0, 3), keepdims=True)
        self._gains, self._delays = gains / np.sqrt(power), delays[:, 0, 0]

    def channel(self, step: int, frequencies_hz: ArrayLike) -> NDArray[np.complex64]:
        """The frequency response at one time.

        Args:
            step: which time, from 0 to ``steps - 1``.
            frequencies_hz: [frequencies], as offsets from the carrier in Hz.

        Returns:
            ``h`` as [frequencies, antennas, users].
        """
        phase = -2 * np.pi * np.asarray(frequencies_hz)[:, None] * self._delays[:, None]
        response = np.exp(1j * phase).astype(np.complex64) @ self._gains[step]
        return np.ascontiguousarray(response.transpose(1, 2, 0))


def antenna_arrays(rows: int, columns: int, dual: bool = False) -> dict[str, Any]:
    """Sionna's keywords for an uplink from one antenna to a panel of one or two polarisations."""
    common = {"carrier_frequency": CARRIER_HZ, "device": "cpu"}
    polarisation = ("dual", "cross") if dual else ("single", "V")
    return common | {
        "ut_array": PanelArray(1, 1, "single", "V", "omni", **common),
        "bs_array": PanelArray(rows, columns, *polarisation, "38.901", **common),
        "direction": "uplink",
    }


def cell_model(scenario: str, arrays: dict[str, Any]) -> Any:
    settings = arrays | FAST_FADING_ONLY
    if scenario == "rma":
        return RMa(**settings)
    return (UMa if scenario == "uma" else UMi)(o2i_model="low", **settings)


def _model(scenario: str, rx: int, seed: int) -> Any:
    config.seed = seed
    rows = 2 if rx >= 8 and rx % 2 == 0 else 1
    return cell_model(scenario, antenna_arrays(rows, rx // rows))
