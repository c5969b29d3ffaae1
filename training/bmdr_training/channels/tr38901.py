"""Uplink channels of 3GPP TR 38.901 without line of sight, from Sionna, set up as in the paper."""

from typing import Literal

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, gen_single_sector_topology
from sionna.phy.channel.tr38901 import PanelArray, RMa, UMa, UMi

CARRIER_HZ = 3.5e9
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
    config.seed = seed
    array_rows = 2 if rx >= 8 and rx % 2 == 0 else 1
    common = {"carrier_frequency": CARRIER_HZ, "device": "cpu"}
    single = {"polarization": "single", "polarization_type": "V", **common}
    settings = {
        "ut_array": PanelArray(1, 1, antenna_pattern="omni", **single),
        "bs_array": PanelArray(array_rows, rx // array_rows, antenna_pattern="38.901", **single),
        "direction": "uplink",
        "enable_pathloss": False,
        "enable_shadow_fading": False,
        **common,
    }
    if scenario == "rma":
        model = RMa(**settings)
    else:
        model = (UMa if scenario == "uma" else UMi)(o2i_model="low", **settings)
    frequencies = torch.tensor(frequencies_hz, dtype=torch.float32)
    size = min(users, _USERS_PER_BATCH)
    batches = []
    for _ in range(0, users, size):
        model.set_topology(*gen_single_sector_topology(size, 1, scenario, device="cpu"), los=False)
        response = cir_to_ofdm_channel(frequencies, *model(1, 1.0), normalize=True)
        batches.append(response[:, 0, :, 0, 0, 0, :].numpy().swapaxes(1, 2))
    return np.ascontiguousarray(np.concatenate(batches)[:users], np.complex64)
