"""A detector of your own: any callable from (y, h, modulations) to LLRs. This one wraps Sionna."""

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy.mimo import EPDetector


class Ep:
    # Leave this out unless reordering the streams only reorders the LLRs.
    order_invariant = True

    def __init__(self, iterations: int) -> None:
        self.iterations = iterations

    def __call__(
        self, y: NDArray[np.complex64], h: NDArray[np.complex64], modulations: tuple[int, ...]
    ) -> NDArray[np.float32]:
        """y is [channels, samples, rx], h [channels, rx, streams], and the noise variance 1."""
        detect = EPDetector("bit", modulations[0], l=self.iterations, device="cpu")
        each_h = np.repeat(h[:, None], y.shape[1], axis=1)
        noise = np.tile(np.eye(y.shape[2], dtype=np.complex64), (*y.shape[:2], 1, 1))
        llr = detect(*map(torch.from_numpy, (y, each_h, noise)))
        return np.asarray(llr.flatten(2))  # [channels, samples, bits], as ln(P(1) / P(0))
