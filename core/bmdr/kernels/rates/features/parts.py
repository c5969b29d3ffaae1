"""The quantities that describe a sorted channel to the compact networks."""

import numpy as np

from bmdr.kernels.rates.linalg import cholesky, entry, put
from bmdr.kernels.rates.lmmse import log2_snr
from bmdr.kernels.simd import (
    Lanes,
    Rows,
    advance,
    any_lane,
    clamp,
    convert,
    floor,
    log2,
    maximum,
    minimum,
    select,
    splat,
    sqrt,
    step,
)


@step
def single(m: Rows, size: int, row: int, column: int) -> tuple[Lanes, Lanes]:
    real, imag = entry(m, size, row, column)
    return convert(real, np.float32), convert(imag, np.float32)


@step
def _swap_where(mask: Lanes, values: Rows, i: int, j: int) -> None:
    a, b = values[i], values[j]
    values[i], values[j] = select(mask, b, a), select(mask, a, b)


@step
def sort_by_falling_snr(gram: Rows, size: int, snr: Rows, tags: Rows) -> None:
    """Reorder the streams as K-best does, so the network sees no jump where the order changes.

    Only the lower triangle of ``gram`` follows.
    """
    for end in range(size - 1, 0, -1):
        for i in range(end):
            mask = snr[i] < snr[i + 1]
            if any_lane(mask):
                _swap_where(mask, snr, i, i + 1)
                _swap_where(mask, tags, 2 * i, 2 * i + 2)
                _swap_where(mask, tags, 2 * i + 1, 2 * i + 3)
                for k in range(2 * i):
                    _swap_where(mask, gram, 2 * i * size + k, 2 * (i + 1) * size + k)
                for k in range(i + 2, size):
                    _swap_where(mask, gram, 2 * (k * size + i), 2 * (k * size + i) + 2)
                    _swap_where(mask, gram, 2 * (k * size + i) + 1, 2 * (k * size + i) + 3)
                at = 2 * ((i + 1) * size + i) + 1
                gram[at] = select(mask, 0 - gram[at], gram[at])


@step
def scaled(log2_distance: Lanes) -> Lanes:
    """A squared symbol distance as a feature. Past these ends, more changes nothing."""
    return clamp(log2_distance - 2, -12, 7) * 0.25


@step
def polar(real: Lanes, imag: Lanes) -> tuple[Lanes, Lanes]:
    """|z|, and Re(z^4) / |z|^2: all of the phase that matters, as QAM repeats every 90 degrees."""
    square = real * real + imag * imag + 1e-12
    product = real * imag
    return sqrt(square), square - 8 * product * product / square


@step
def nearest(value: Lanes, reach: Lanes) -> Lanes:
    return clamp(floor(value + 0.5), 0 - reach, reach)


@step
def pair_distance(gram: Rows, size: int, i: int, steps: Rows, reach: Rows) -> Lanes:
    """How near a wrong symbol of stream ``i`` comes when one other stream errs with it.

    A soft minimum over the other streams, relative to erring alone.
    """
    closeness = splat(1, np.float32)
    for j in range(size):
        if j != i:
            real, imag = single(gram, size, i, j)
            apart = maximum(1 - real * real - imag * imag, 1e-7)
            ratio = steps[i] / steps[j]
            x, y, weight = real * ratio, imag * ratio, 1 / (ratio * ratio)
            a, b = x - nearest(x, reach[j]), y - nearest(y, reach[j])
            c, d = x + y - nearest(x + y, reach[j]), x - y - nearest(x - y, reach[j])
            straight = apart + weight * (a * a + b * b)
            diagonal = 2 * apart + weight * (c * c + d * d)
            closeness += 1 / minimum(straight, diagonal) - 1
    return 0 - log2(maximum(closeness, 1))


@step
def joint_distance(
    factor: Rows, inverse: Rows, size: int, i: int, turn: int, steps: Rows, reach: Rows, error: Rows
) -> Lanes:
    """The same when all streams may err: their LMMSE response, rounded to symbol steps.

    Stream ``i`` errs by one step along I, and by ``turn`` steps along Q.
    """
    scale = steps[i] / entry(inverse, size, i, i)[0]
    for j in range(size):
        real, imag = entry(inverse, size, j, i)
        ratio, back = scale / steps[j], steps[j] / steps[i]
        error[2 * j] = nearest((real - imag * turn) * ratio, reach[j]) * back
        error[2 * j + 1] = nearest((imag + real * turn) * ratio, reach[j]) * back
    total = splat(1e-12, np.float32)
    for k in range(size):
        root = single(factor, size, k, k)[0]
        real, imag = root * error[2 * k], root * error[2 * k + 1]
        for j in range(k + 1, size):
            a, b = single(factor, size, j, k)
            real += a * error[2 * j] + b * error[2 * j + 1]
            imag += a * error[2 * j + 1] - b * error[2 * j]
        total += real * real + imag * imag
    return minimum(log2(total), turn)


@step
def unless_twin(gram: Rows, snr: Rows, tags: Rows, size: int, i: int, lmmse: Lanes) -> Lanes:
    """1, or the LMMSE rate where stream ``i`` has a twin: the same modulation and column.

    Twins can swap symbols unnoticed at any SNR, so knowing the constellation helps no receiver.
    They are too rare among random channels for a network to learn that.
    """
    limit = splat(1, np.float32)
    levels = convert(2 << tags[2 * i + 1], np.float64)
    resolution = minimum(0.01 * snr[i], (levels * levels - 1) / 12)
    for j in range(size):
        if j != i and any_lane(minimum(snr[i], snr[j]) > 0.8 * maximum(snr[i], snr[j])):
            real, imag = entry(gram, size, i, j)
            alike = sqrt(maximum(real * real, imag * imag) * snr[i] * snr[j])
            twin = (snr[i] + snr[j] - 2 * alike < resolution) & (tags[2 * i + 1] == tags[2 * j + 1])
            limit = select(twin, lmmse, limit)
    return limit


@step
def pair_features(
    gram: Rows, factor: Rows, inverse: Rows, size: int, i: int, j: int, out: Rows
) -> None:
    """The coupling of stream ``i`` with stream ``j``, which is detected before it."""
    real, imag = single(gram, size, j, i)
    out[0], out[1] = polar(real, imag)
    out[2] = log2(maximum(1 - out[0] * out[0], 1e-4)) * -0.25
    real, imag = entry(inverse, size, j, i)
    scale = 1 / sqrt(entry(inverse, size, i, i)[0] * entry(inverse, size, j, j)[0])
    out[3], out[4] = polar(real * scale, imag * scale)
    real, imag = single(factor, size, j, i)
    out[5], out[6] = polar(real, imag)


@step
def subtree_capacities(factor: Rows, snr: Rows, size: int, loading: Rows, out: Rows) -> None:
    """Factor I + R R^H in detection order, where R is the detector's triangular channel.

    A tree search sees only the rows of R that it has reached. The first d pivots multiply to
    2 ** (the capacity of those d rows).
    """
    for depth in range(size):
        loading[depth] = 1
        for earlier in range(depth + 1):
            i, j = size - 1 - depth, size - 1 - earlier
            real = imag = splat(0, out)
            for k in range(j, size):
                a, b = entry(factor, size, k, i)
                c, d = entry(factor, size, k, j)
                b, d = b * (k > i), d * (k > j)  # The diagonal's second part is a reciprocal.
                real += (a * c + b * d) * snr[k]
                imag += (a * d - b * c) * snr[k]
            put(out, size, depth, earlier, real, imag)
    cholesky(out, loading, size, out)


@step
def subtree_features(
    factor: Rows,
    capacities: Rows,
    snr: Rows,
    tags: Rows,
    spacing: Rows,
    size: int,
    depth: int,
    out: Rows,
) -> Rows:
    """How well the search can tell paths apart at ``depth``; returns the rows after these.

    The capacity so far less the bits so far is minus the log of the expected number of rivals to
    the true path. Then comes how much of each earlier stream these rows have seen.
    """
    margin = least = latest = splat(0, np.float32)
    for reached in range(depth + 1):
        root = entry(capacities, size, reached, reached)[0]
        bits = convert(2 * tags[2 * (size - 1 - reached) + 1] + 2, np.float32)
        latest = clamp(log2_snr(root * root), 0, 30) - bits
        margin, least = margin + latest, minimum(least, 0) + latest
    out[0], out[1] = clamp(latest, -8, 8) * 0.25, clamp(margin, -16, 16) * 0.125
    out[2] = clamp(least, -12, 6) * 0.25
    for earlier in range(depth):
        j = size - 1 - earlier
        seen = entry(factor, size, j, j)[0] * entry(factor, size, j, j)[0]
        for row in range(size - 1 - depth, j):
            real, imag = entry(factor, size, j, row)
            seen += real * real + imag * imag
        out[3 + earlier] = scaled(log2_snr(seen * snr[j]) + spacing[j])
    return advance(out, 3 + depth)
