"""LMMSE and zero-forcing on a known channel, which need no network."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.gram import Block
from bmdr.kernels.rates.lmmse import linear_statistics
from bmdr.rates import awgn
from bmdr.rates.families.base import Groups, Model, snr_limits
from bmdr.request.channel import MAX_STREAMS
from bmdr.request.model_choice import Selector
from bmdr.request.modulation import NAMES
from bmdr.results import ModelInfo

ANY_SNR = snr_limits({}, 1e-30)
PRIORS = {"lmmse": 1.0, "zf": 0.0}
"""The linear detectors, each with what it adds to the diagonal of the Gram matrix."""


def is_linear_choice(selector: Selector) -> bool:
    """Whether the receiver is linear: a user's BMDR is independent of the others' modulations."""
    detector, family, model, cases = selector
    return detector in PRIORS and model is None and family in (None, "table") and not cases


class TableModel(Model):
    shares_work = True

    def __init__(self, detector: str) -> None:
        self._prior = PRIORS[detector]
        self.info = ModelInfo(
            id=f"bundled/{detector}-table@1",
            detector=detector,
            family="table",
            version=1,
            active=True,
            streams=tuple(range(1, MAX_STREAMS + 1)),
            modulations=tuple(NAMES),
            snr_range_db=None,
            mae=None,
            takes_dmrs_error=True,
            backend="table",
        )

    def route(self, bits: tuple[int, ...], dmrs: bool) -> bool | None:
        return len(bits) <= MAX_STREAMS or None

    def rank(self, dmrs: bool) -> float:
        """With ``dmrs_error``, LMMSE's BMDR is nearer a network's, and zero-forcing's is not."""
        return np.inf if dmrs and self._prior else 0.0

    def cost(self, streams: int, route: bool) -> float:
        return 0.01 * streams + 0.0005 * streams**3

    def statistics(self, block: Block, groups: Groups, count: int) -> NDArray[np.float32]:
        tables = awgn.table()[None] if count == 1 else awgn.statistics_table()
        return _look_up(block, groups, ANY_SNR, self._prior, tables)

    def examples(self) -> list[tuple[tuple[int, ...], bool]]:
        return [((2, 4), False)]


def table_rates(block: Block, groups: Groups, limits: NDArray[np.float64]) -> NDArray[np.float32]:
    """The LMMSE receiver's rates, with each stream's SNR first held within ``limits``."""
    rates: NDArray[np.float32] = _look_up(block, groups, limits, 1.0, awgn.table()[None])[0]
    return rates


def _look_up(
    block: Block,
    groups: Groups,
    limits: NDArray[np.float64],
    prior: float,
    tables: NDArray[np.float32],
) -> NDArray[np.float32]:
    count, size = groups.bits.shape
    out = np.empty((len(tables), count, size, block.snr.shape[1]), np.float32)
    linear_statistics(block, groups.columns, groups.bits, limits, prior, tables, out)
    return out
