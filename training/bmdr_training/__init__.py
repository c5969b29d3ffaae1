"""Monte-Carlo labels and the training of BMDR models. Recipes run through ``bmdr train``.

The names in ``__all__`` are the public interface; submodules are internal.
"""

from bmdr_training.detectors.protocol import Detector
from bmdr_training.measure import measure_bmdr, simulate_blocks

__all__ = ["Detector", "measure_bmdr", "simulate_blocks"]
