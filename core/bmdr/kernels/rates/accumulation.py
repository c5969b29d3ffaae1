"""From the rates of streams on each RE to means: over all the REs, and over bands of them.

``roles`` [groups, streams, 3] says what each stream that was rated is within its group, and
``places`` [groups] which row of the output each group has.
"""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.statistics import RATE
from bmdr.kernels.simd import (
    LANES,
    brief_kernel,
    clamp,
    convert,
    lane_index,
    lane_of,
    lane_sum,
    maximum,
    minimum,
    rows,
    select,
    splat,
    step,
)

USER, STREAM, LAYERS = range(3)
"""A role: the position of its user, its own position, and how many streams that user has. The last
two count inactive streams too."""


@brief_kernel
def add_user_bmdrs(
    found: NDArray[np.float32],
    res: int,
    roles: NDArray[np.int64],
    places: NDArray[np.int64],
    weight: float,
    snr: NDArray[np.float32],
    out: NDArray[np.float64],
    per_re: NDArray[np.float32],
) -> tuple[float, float]:
    """Add each user's BMDRs, times ``weight``, to ``out`` [all groups, users].

    ``found`` is [statistics, groups, streams, REs rounded up]. ``per_re`` [REs, users] is filled
    unless empty. The clamp at 0 comes after the mean over a user's streams. Returns the least and
    the greatest ``snr``.
    """
    _, groups, size, padded = found.shape
    for group in range(groups):
        first = 0
        for last in range(size):
            user, layers = roles[group, last, USER], roles[group, last, LAYERS]
            if last + 1 < size and roles[group, last + 1, USER] == user:
                continue
            total, row = splat(0, np.float64), (RATE * groups + group) * size
            for start in range(0, res, LANES):
                value = splat(0, np.float32)
                for stream in range(row + first, row + last + 1):
                    value += rows(found)[(stream * padded + start) // LANES]
                value = select(lane_index() < res - start, clamp(value * (1 / layers), 0, 1), 0)
                total += convert(value, np.float64)
                for lane in range(min(LANES, len(per_re) - start)):
                    per_re[start + lane, user] = lane_of(value, lane)
            out[places[group], user] = min(out[places[group], user] + lane_sum(total) * weight, 1.0)
            first = last + 1
    return _extremes(snr)


@brief_kernel
def add_band_means(
    found: NDArray[np.float32],
    res: int,
    roles: NDArray[np.int64],
    places: NDArray[np.int64],
    spans: NDArray[np.intp],
    weights: NDArray[np.float64],
    out: NDArray[np.float64],
) -> None:
    """Add ``found`` to ``out`` [all groups, streams, bands, statistics].

    ``spans`` [bands, 2] has each band's first RE and its end, and ``weights`` [bands] what one of
    its REs counts for.
    """
    count, groups, size, _ = found.shape
    for group, stream, statistic in np.ndindex(groups, size, count):
        means, values = (
            out[places[group], roles[group, stream, STREAM]],
            found[statistic, group, stream],
        )
        for band in range(len(weights)):
            first, end = max(spans[band, 0], 0), min(spans[band, 1], res)
            means[band, statistic] += _sum(values, first, end) * weights[band]


@step
def _sum(values: NDArray[np.float32], first: int, end: int) -> float:
    if end - first < LANES:
        total = 0.0
        for re in range(first, end):
            total += values[np.uint64(re)]
        return total
    sums = splat(0, np.float32)
    for index in range(first // LANES, (end + LANES - 1) // LANES):
        res = lane_index() + index * LANES
        sums += select((res > first - 1) & (res < end), rows(values)[index], 0)
    return float(lane_sum(convert(sums, np.float64)))


@step
def _extremes(values: NDArray[np.float32]) -> tuple[float, float]:
    """Of a whole number of vectors."""
    low = high = rows(values)[0]
    for i in range(values.size // LANES):
        low, high = minimum(low, rows(values)[i]), maximum(high, rows(values)[i])
    least, greatest = lane_of(low, 0), lane_of(high, 0)
    for lane in range(LANES):
        least, greatest = min(least, lane_of(low, lane)), max(greatest, lane_of(high, lane))
    return least, greatest
