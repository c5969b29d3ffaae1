"""Monte-Carlo labels and the training of BMDR models.

The names in ``__all__`` are the public interface; submodules are internal. They need the
``train`` extra. Their examples start from this channel of 24 subcarriers, 4 antennas and 2 users:

>>> import numpy as np
>>> import bmdr_training
>>> h = np.random.default_rng(0).standard_normal((24, 4, 2, 2)) @ [1, 1j]
"""

from typing import TYPE_CHECKING, Any

from bmdr_training.decoding.blocks import simulate_blocks
from bmdr_training.decoding.harq import HarqReceiver
from bmdr_training.detectors.protocol import Detector
from bmdr_training.measure import measure_bmdr
from bmdr_training.monte_carlo.constellation import Constellation, constellation
from bmdr_training.running import train

if TYPE_CHECKING:
    from bmdr_training.channels.tr38901 import MovingUsers

__all__ = [
    "Constellation",
    "Detector",
    "HarqReceiver",
    "MovingUsers",
    "constellation",
    "measure_bmdr",
    "simulate_blocks",
    "train",
]


def __getattr__(name: str) -> Any:
    if name == "MovingUsers":  # Deferred, as Sionna takes seconds to import.
        from bmdr_training.channels.tr38901 import MovingUsers

        return MovingUsers
    raise AttributeError(f"module 'bmdr_training' has no attribute {name!r}")
