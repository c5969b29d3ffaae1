"""The SNR that each MCS needs on AWGN, and the throughput that an SNR gives."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, ndtri

from bmdr.error_rates.block_sizes import block_size_tables
from bmdr.error_rates.error_map import ErrorMap
from bmdr.kernels.error_rates.code_blocks import (
    ALLOWED,
    BITS,
    BLOCKS,
    CENTRE,
    SIZE,
    SLOWNESS,
    WIDTH,
)
from bmdr.kernels.error_rates.curves import TAIL_START
from bmdr.kernels.grants.pool import LOWEST_DB, STEP_DB
from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import Allocation
from bmdr.rates import awgn

_GRID_DB = np.arange(LOWEST_DB, 45, STEP_DB)
_HALF_STEP_DB = 0.5


@lru_cache(1024)
def thresholds(
    error_map: ErrorMap, allocation: Allocation, layers: int, target: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For each MCS, the dB at which it meets the target, infinite if it never may; and its bits."""
    tables, _ = block_size_tables(error_map, ((allocation, layers),))
    entries = tables[0, : len(TABLES[allocation.table])]
    first = entries[:, 0]
    margin = -ndtri(-np.expm1(np.log1p(-target) / entries[:, :, BLOCKS].sum(axis=1))).clip(-8, 8)
    beyond = np.sinh(first[:, SLOWNESS] * (margin - TAIL_START)) / first[:, SLOWNESS]
    margin = np.where(margin > TAIL_START, TAIL_START + beyond, margin)
    rates = expit(first[:, CENTRE] + margin * first[:, WIDTH])
    needed = [awgn.snr_db(int(b), rate) for b, rate in zip(first[:, BITS], rates, strict=True)]
    return np.where(first[:, ALLOWED] > 0, needed, np.inf), entries[:, :, SIZE].sum(axis=1)


@lru_cache(1024)
def envelope(
    error_map: ErrorMap, allocation: Allocation, layers: int, target: float, cap: int
) -> NDArray[np.float64]:
    """The bits at each SNR of a grid, with the steps between the MCSs smoothed out."""
    needed, sizes = (v[: cap + 1] for v in thresholds(error_map, allocation, layers, target))
    if not (allowed := np.isfinite(needed)).any():
        return np.zeros(len(_GRID_DB))
    middles = np.maximum.accumulate(needed[allowed]) + _HALF_STEP_DB
    bits = np.interp(_GRID_DB, [middles[0] - 4 * _HALF_STEP_DB, *middles], [0, *sizes[allowed]])
    return np.asarray(bits)


@lru_cache(1024)
def modulation_steps(
    error_map: ErrorMap, allocation: Allocation, layers: int, target: float
) -> list[float]:
    """The dB from which the best MCS has 16-QAM, 64-QAM and so on."""
    needed, entries = thresholds(error_map, allocation, layers, target)[0], TABLES[allocation.table]
    higher = sorted({entry.bits for entry in entries})[1:]
    own = [[db for db, e in zip(needed, entries, strict=True) if e.bits >= b] for b in higher]
    return [float(min(each)) + _HALF_STEP_DB for each in own]
