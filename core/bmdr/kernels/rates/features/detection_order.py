"""Puts a group's streams in the order in which a tree search meets them, for each RE."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.features.parts import sort_by_falling_snr
from bmdr.kernels.simd import (
    Lanes,
    Rows,
    clamp,
    lane_index,
    select,
    splat,
    step,
)

TIE = 1e-6
"""Columns whose norms are this close keep their order, whatever rounding has done to them."""
_MOST_SINGLE_SNR = 1e7


@step
def find_rows(bits: NDArray[np.int64], tags: Rows) -> None:
    """Beside each stream's origin, put its row of the tables."""
    for i in range(len(bits)):
        row = splat(0, np.int32)
        for stream in range(len(bits)):
            row = select(tags[2 * i] == stream, (bits[stream] >> 1) - 1, row)
        tags[2 * i + 1] = row


@step
def put_in_order(
    bits: NDArray[np.int64],
    limits: NDArray[np.float64],
    sort: bool,
    gram: Rows,
    snr: Rows,
    tags: Rows,
) -> Lanes:
    """In detection order, with the SNRs within their limits. Returns where single precision can be
    trusted with that order, and with these SNRs."""
    size, plain = len(bits), lane_index() > -1
    for i in range(size):
        tags[2 * i], tags[2 * i + 1] = i, 0
        snr[i] *= 1 - TIE * i
    if sort:
        sort_by_falling_snr(gram, size, snr, tags)
    find_rows(bits, tags)
    for i in range(size):
        plain &= snr[i] < _MOST_SINGLE_SNR
        if i + 1 < size:
            plain &= snr[i + 1] < snr[i] * (1 - 20 * TIE)
    hold_within(limits, tags, size, snr)
    return plain


@step
def hold_within(limits: NDArray[np.float64], tags: Rows, size: int, snr: Rows) -> None:
    """Keep each stream's SNR within the limits of its modulation."""
    for i in range(size):
        low, high = splat(limits[0, 0], snr), splat(limits[0, 1], snr)
        for row in range(1, 4):
            low = select(tags[2 * i + 1] == row, limits[row, 0], low)
            high = select(tags[2 * i + 1] == row, limits[row, 1], high)
        snr[i] = clamp(snr[i], low, high)
