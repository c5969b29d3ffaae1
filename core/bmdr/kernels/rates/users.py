"""From the rates of streams to the BMDRs of users, and to sums over REs."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import (
    LANES,
    Lanes,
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


@brief_kernel
def add_user_bmdrs(
    rates: NDArray[np.float32],
    res: int,
    streams: NDArray[np.int64],
    places: NDArray[np.intp],
    totals: NDArray[np.float64],
    per_re: NDArray[np.float32],
) -> None:
    """Add each user's BMDRs, from ``rates`` [groups, streams, REs rounded up], to ``totals``.

    ``totals`` is [all groups, users], and ``places`` says which rows these groups have.
    ``streams`` [groups, users, 2] counts each user's streams in ``rates``, and with its silent
    ones. ``per_re`` [REs, users] is filled unless empty. The clamp at 0 comes after the mean over
    a user's streams.
    """
    groups, size, _ = rates.shape
    for group in range(groups):
        first = group * size
        for user in range(totals.shape[1]):
            total = splat(0, np.float64)
            for start in range(0, res, LANES):
                value = _user_bmdrs(rates, first, streams[group, user], start, res)
                total += convert(value, np.float64)
                for lane in range(min(LANES, len(per_re) - start)):
                    per_re[start + lane, user] = lane_of(value, lane)
            totals[places[group], user] += lane_sum(total)
            first += streams[group, user, 0]


@step
def _user_bmdrs(
    rates: NDArray[np.float32], first: int, streams: NDArray[np.int64], start: int, res: int
) -> Lanes:
    """Of the REs from ``start`` on, for the user whose streams begin at row ``first``."""
    value = splat(0, np.float32)
    for stream in range(first, first + streams[0]):
        value += rows(rates)[(stream * rates.shape[2] + start) // LANES]
    return select(lane_index() < res - start, clamp(value * (1 / max(streams[1], 1)), 0, 1), 0)


@brief_kernel
def mean_bmdrs(
    rates: NDArray[np.float32],
    res: int,
    streams: NDArray[np.int64],
    snr: NDArray[np.float32],
    out: NDArray[np.float64],
) -> tuple[float, float]:
    """For one group, the means that :func:`add_user_bmdrs` leads to; and :func:`extremes`."""
    first = 0
    for user in range(len(out)):
        total = splat(0, np.float64)
        for start in range(0, res, LANES):
            total += convert(_user_bmdrs(rates, first, streams[0, user], start, res), np.float64)
        out[user], first = lane_sum(total) / res, first + streams[0, user, 0]
    return extremes(snr)


@brief_kernel
def add_band_sums(
    found: NDArray[np.float32],
    res: int,
    edges: NDArray[np.intp],
    slots: NDArray[np.intp],
    places: NDArray[np.intp],
    sums: NDArray[np.float64],
) -> None:
    """Add ``found`` [statistics, groups, streams, REs rounded up] to ``sums``, band by band.

    ``sums`` is [all groups, streams, bands, statistics]. ``places`` and ``slots`` [groups, streams]
    index its first two axes. Band ``b`` has the REs from ``edges[b]`` up to ``edges[b + 1]``.
    """
    count, groups, size, padded = found.shape
    for band in range(len(edges) - 1):
        first, last = max(edges[band], 0), min(edges[band + 1], res)
        for statistic in range(count if first < last else 0):
            for stream in range(groups * size):
                total = splat(0, np.float32)
                for index in range(first // LANES, (last + LANES - 1) // LANES):
                    re = lane_index() + index * LANES
                    value = rows(found)[
                        (statistic * groups * size + stream) * (padded // LANES) + index
                    ]
                    total += select((re > first - 1) & (re < last), value, 0)
                group, exact = stream // size, lane_sum(convert(total, np.float64))
                sums[places[group], slots[group, stream % size], band, statistic] += exact


@brief_kernel
def extremes(values: NDArray[np.float32]) -> tuple[float, float]:
    """The least and the greatest of a whole number of vectors."""
    low = high = rows(values)[0]
    for i in range(values.size // LANES):
        low, high = minimum(low, rows(values)[i]), maximum(high, rows(values)[i])
    least, greatest = lane_of(low, 0), lane_of(high, 0)
    for lane in range(LANES):
        least, greatest = min(least, lane_of(low, lane)), max(greatest, lane_of(high, lane))
    return least, greatest
