"""The K-best detector."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.kernels.rates.features.detection_order import TIE
from bmdr.kernels.simd import LANES, scratch
from bmdr_training.detectors import tree_search
from bmdr_training.detectors.sorting import BLOCK

MAX_K = 65536
_MIN_GAIN = 1e-10


@dataclass(frozen=True)
class KBest:
    """Complex-valued K-best with max-log LLRs, clipped at ``clip``.

    Columns are sorted by falling norm and the last is detected first. A bit that has one value on
    the whole list gets the clip as its LLR.
    """

    k: int = 32
    clip: float = 20.0
    order_invariant: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not 1 <= self.k <= MAX_K:
            raise InvalidArgumentError(f"detector: K must be from 1 to {MAX_K}, got {self.k}")
        if not 0 < self.clip <= 1e6:
            raise InvalidArgumentError(
                f"detector: the LLR clip must be above 0 and at most 1e6, got {self.clip:g}"
            )

    def __call__(
        self, y: NDArray[np.complex64], h: NDArray[np.complex64], modulations: tuple[int, ...], /
    ) -> NDArray[np.float32]:
        res, samples, _ = y.shape
        streams = len(modulations)
        exact = h.astype(np.complex128)
        norms = (exact.real**2 + exact.imag**2).sum(axis=1) * (1 - TIE * np.arange(streams))
        order = np.argsort(-norms, axis=1, kind="stable")
        q, r = np.linalg.qr(np.take_along_axis(exact, order[:, None, :], axis=2))
        diagonal = np.arange(streams)
        signs = np.where(r[:, diagonal, diagonal].real < 0, -1, 1)[:, :, None]

        # A symbol is spacing * (level - centre) on each axis; the search works on the levels.
        bits = np.array(modulations, np.int64)[order]
        r = signs * r * np.sqrt(6 / (2.0**bits - 1))[:, None, :]
        r[:, diagonal, diagonal] = np.maximum(r[:, diagonal, diagonal].real, _MIN_GAIN)
        offset = np.einsum("rij,rj->ri", r, (2 ** (bits // 2) - 1) * (0.5 + 0.5j))

        k = min(self.k, 2 ** sum(modulations))
        size = max(BLOCK, 1 << (k - 1).bit_length())
        llr = np.empty((res, sum(modulations), -(-samples // LANES) * LANES), np.float32)
        tree_search.detect(
            np.ascontiguousarray(y, np.complex64),
            np.ascontiguousarray(signs * q.conj().swapaxes(1, 2), np.complex64),
            np.ascontiguousarray(offset, np.complex64),
            np.ascontiguousarray(r, np.complex64),
            bits,
            np.cumsum((0, *modulations))[order],
            k,
            float(self.clip),
            size,
            scratch(tree_search.REAL_ROWS * size, np.float32),
            scratch(tree_search.integer_rows(streams) * size, np.uint32),
            llr,
        )
        return llr[:, :, :samples].swapaxes(1, 2)
