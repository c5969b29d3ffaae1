"""What a detector is."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray


class Detector(Protocol):
    """A soft-output MIMO detector: any callable of this shape. It may be called from threads.

    It may also have the attribute ``order_invariant = True``, to promise that reordering the
    streams only reorders the LLRs. One network then serves every order of the same modulations.

    This one ignores the other streams, and gives max-log LLRs:

    >>> def matched_filter(y, h, modulations):
    ...     llrs = []
    ...     for stream, modulation in enumerate(modulations):
    ...         points, bits = bmdr_training.constellation(modulation)
    ...         sent = h[:, None, :, stream, None] * points  # [channels, 1, rx, symbols]
    ...         score = -(abs(y[..., None] - sent) ** 2).sum(axis=2)
    ...         llrs += [score[..., one].max(-1) - score[..., ~one].max(-1) for one in bits.T]
    ...     return np.stack(llrs, axis=-1)
    >>> bmdr_training.measure_bmdr(h[..., :1], "qpsk", matched_filter).mean().round(1).item()
    0.9
    """

    def __call__(
        self, y: NDArray[np.complex64], h: NDArray[np.complex64], modulations: tuple[int, ...], /
    ) -> NDArray[np.float32]:
        """Detect ``y = h @ s + n``, where the noise is white with variance 1.

        Args:
            y: complex [channels, samples, rx], several received vectors for each channel.
            h: complex [channels, rx, streams].
            modulations: bits per symbol of each stream; constellations are those of TS 38.211.

        Returns:
            [channels, samples, sum(modulations)]: ln(P(1) / P(0)) of each bit, stream by stream.
        """
        ...
