"""Filters a channel across its REs."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import LANES, kernel, rows, splat, step

_AT_ONCE = 2 * LANES


@step
def _filter_one(
    h: NDArray[np.float32],
    re: int,
    offsets: NDArray[np.intp],
    weights: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    """Whole vectors may run on into the next RE, which is written later."""
    width = len(h[0])
    flat, first = h.reshape(-1), 0
    while first + LANES < width and _fits(h, re, offsets, first + _AT_ONCE):
        low = high = splat(0, np.float32)
        for tap in range(len(offsets)):
            values = rows(flat[(re + offsets[tap]) * width + first :])
            low, high = low + values[0] * weights[tap], high + values[1] * weights[tap]
        rows(out[first:])[0], rows(out[first:])[1] = low, high
        first += _AT_ONCE
    if first < width and _fits(h, re, offsets, first + LANES):
        low = splat(0, np.float32)
        for tap in range(len(offsets)):
            low += rows(flat[(re + offsets[tap]) * width + first :])[0] * weights[tap]
        rows(out[first:])[0], first = low, first + LANES
    for i in range(first, width):
        total = np.float32(0)
        for tap in range(len(offsets)):
            total += h[re + offsets[tap], i] * weights[tap]
        out[i] = total


@step
def _fits(h: NDArray[np.float32], re: int, offsets: NDArray[np.intp], end: int) -> bool:
    """Whether so many values can be read from the last RE that counts, and written for this."""
    last = re + max(offsets[-1], 0) if len(offsets) else re
    return bool(last * h.shape[1] + end <= h.size)


@kernel
def filter_res(
    h: NDArray[np.complex64],
    row_of: NDArray[np.intp],
    ends: NDArray[np.intp],
    offsets: NDArray[np.intp],
    weights: NDArray[np.float32],
    out: NDArray[np.complex64],
    work: NDArray[np.float64],
    powers: NDArray[np.float64],
) -> None:
    """Each RE has its row of a sparse filter. ``powers`` are the means of the columns of ``out``.

    ``work`` has room for one RE.
    """
    count, rx, columns = h.shape
    values, found = h.reshape(count, -1).view(np.float32), out.reshape(-1).view(np.float32)
    width = values.shape[1]
    energies = work[:width]
    energies[:] = 0
    for re in range(count):
        taps, own = slice(ends[row_of[re]], ends[row_of[re] + 1]), found[re * width :]
        _filter_one(values, re, offsets[taps], weights[taps], own)
        for i in range(width):
            energies[i] += np.float64(own[i]) * np.float64(own[i])
    powers[:] = 0
    for i in range(width):
        powers[i // 2 % columns] += energies[i] / (count * rx)
