"""What a detector is."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray


class Detector(Protocol):
    """A soft-output MIMO detector: any callable of this shape. It may be called from threads.

    It may also have the attribute ``order_invariant = True``, to promise that reordering the
    streams only reorders the LLRs. One network then serves every order of the same modulations.
    """

    def __call__(
        self, y: NDArray[np.complex64], h: NDArray[np.complex64], modulations: tuple[int, ...], /
    ) -> NDArray[np.float32]:
        """Detect ``y = h @ s + n``, where the noise is white with variance 1.

        Args:
            y: [channels, samples, rx], several received vectors for each channel.
            h: [channels, rx, streams].
            modulations: bits per symbol of each stream; constellations are those of TS 38.211.

        Returns:
            [channels, samples, sum(modulations)]: ln(P(1) / P(0)) of each bit, stream by stream.
        """
        ...
