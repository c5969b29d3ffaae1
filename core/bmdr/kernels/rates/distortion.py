"""What each stream loses to the errors that grow with the power: in the estimate, and as sent.

They are noise that comes from certain directions. A stream is rated as if all had as much as passes
its equaliser. It loses more where the receiver's noise variance, which is one for the whole band,
does not fit that.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.gram import (
    Block,
    load_channel,
    load_gram,
    load_group,
    load_unwhitened,
    repeats,
)
from bmdr.kernels.rates.linalg import cholesky, entry, inverse_entry, invert_factor, put
from bmdr.kernels.realisations.terms import ALIGNED, DRIFT, LEVEL_ALONE
from bmdr.kernels.simd import (
    LANES,
    Lanes,
    Rows,
    advance,
    aligned_rows,
    clamp,
    convert,
    kernel,
    maximum,
    minimum,
    rows,
    splat,
    stack,
    step,
)

_HARD_DECISIONS = 4.0
"""LLRs that are far too large are all clipped alike, and then need so much more SNR."""


class Receiving(NamedTuple):
    """What the losses depend on in a receiver."""

    prior: float
    """As for the linear receivers."""
    linear: bool
    error: float
    """The estimate's ``dmrs_error``."""
    unnoticed: bool
    """Whether it leaves the distortion out of its noise variance."""


@step
def _holding(block: Block, h: NDArray[np.complex64]) -> Block:
    return Block(h, block[1], block[2], block[3], block[4], block[5], block[6], block[7])


@step
def _project(block: Block, group: NDArray[np.int64], bias: Rows, j: int, out: Rows) -> None:
    """The bias of stream ``j`` on the direction of each, over its own norm."""
    _, rx, columns = block.h.shape
    gram = aligned_rows(block.work, np.float64)
    h, own = advance(gram, (2 * columns + 1) * columns), group[j]
    for i in range(len(group)):
        real = imag = splat(0, np.float64)
        for antenna in range(rx):
            a, b = entry(h, columns, antenna, group[i])
            c, d = entry(bias, columns, antenna, own)
            real, imag = real + a * c + b * d, imag + a * d - b * c
        scale = entry(gram, columns, group[i], group[i])[1] * entry(gram, columns, own, own)[1]
        put(out, len(group), i, j, real * scale, imag * scale)


@step
def _squared(m: Rows, size: int, row: int, column: int) -> Lanes:
    real, imag = entry(m, size, row, column)
    return real * real + imag * imag


@step
def _equalised(inverse: Rows, seen: Rows, size: int, i: int, j: int) -> tuple[Lanes, Lanes]:
    real = imag = splat(0, np.float64)
    for k in range(size):
        a, b = entry(inverse, size, i, k)
        c, d = entry(seen, size, k, j)
        real, imag = real + a * c - b * d, imag + a * d + b * c
    return real, imag


@step
def _energies(block: Block, index: int, h: Rows, out: Rows) -> None:
    """Of each column, before any whitening."""
    _, rx, columns = block.h.shape
    if len(block.factors):
        load_unwhitened(block, index, h)
    for column in range(columns):
        out[column] = 1e-200
        for antenna in range(rx):
            out[column] += _squared(h, columns, antenna, column)


@step
def _mismatch(ratio: Lanes) -> Lanes:
    """The SNR that is lost where the noise is ``ratio`` times what the LLRs assume."""
    return minimum((1 + ratio) * (1 + ratio) / (4 * ratio), _HARD_DECISIONS)


@step
def _invert(gram: Rows, loading: Rows, size: int, factor: Rows, out: Rows) -> None:
    cholesky(gram, loading, size, out)
    invert_factor(out, size, factor)
    for i in range(size):
        for j in range(i + 1):
            real, imag = inverse_entry(factor, size, i, j)
            put(out, size, j, i, real, 0 - imag)
            put(out, size, i, j, real, imag)


@step
def _behind_equaliser(
    inverse: Rows,
    seen: Rows,
    snr: Rows,
    loading: Rows,
    terms: NDArray[np.float64],
    group: NDArray[np.int64],
    i: int,
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """For stream ``i``, over the noise that passes: the biases, the errors as sent, and the other
    streams. Last, the power of its estimate over its own."""
    size = len(group)
    noise = entry(inverse, size, i, i)[0]
    kept = 1 - noise * loading[i]
    bias = sent = others = believed = splat(0, np.float64)
    for j in range(size):
        left = _squared(inverse, size, i, j) * loading[j]
        real, imag = _equalised(inverse, seen, size, i, j)
        noise -= left
        bias += snr[j] * (real * real + imag * imag) * terms[int(j ^ 1 < size), group[j]]
        passed = snr[j] * (kept * kept if i == j else left * loading[j])
        sent += passed * terms[ALIGNED, group[j]]
        if i == j:
            believed = ((kept + real) * (kept + real) + imag * imag) / (kept * kept + 1e-30)
        else:
            others += passed
    scale = 1 / maximum(noise, 1e-30)
    return bias * scale, sent * scale, others * scale, clamp(believed, 0.25, 4)


@kernel
def stream_losses(
    block: Block,
    alone: NDArray[np.complex64],
    shared: NDArray[np.complex64],
    terms: NDArray[np.float64],
    groups: NDArray[np.int64],
    receiving: Receiving,
    work: NDArray[np.float64],
    out: NDArray[np.float32],
) -> None:
    """Fill ``out`` as :attr:`Block.losses`, for ``groups`` [groups, streams].

    ``alone`` and ``shared`` are the biases, or have no REs. Streams share their
    pilots in pairs. ``terms`` is [terms, columns], and ``work`` has room for three channels.
    """
    (_, rx, columns), size, vectors = block.h.shape, groups.shape[1], out.shape[2] // LANES
    cells, biased = 2 * size * size, len(alone) + len(shared) > 0
    gram, factor = stack(cells, np.float64), stack(cells, np.float64)
    inverse, seen = stack(cells, np.float64), stack(cells, np.float64)
    snr, loading, loss = stack(size, np.float64), stack(size, np.float64), stack(size, np.float64)
    biases, modelled = aligned_rows(work, np.float64), block.estimation[0, 0]
    energies, base = (
        advance(biases, 4 * rx * columns),
        splat(1 + size * receiving.error, np.float64),
    )
    h = advance(aligned_rows(block.work, np.float64), (2 * columns + 1) * columns)
    for i in range(cells):
        seen[i] = 0
    for index in range(vectors):
        load_gram(block, index, groups)
        _energies(block, index, biases if len(block.factors) else h, energies)
        if len(alone) and size % 2:
            load_channel(_holding(block, alone), index, biases)
        if len(shared) and size > 1:
            load_channel(_holding(block, shared), index, advance(biases, 2 * rx * columns))
        for group in range(len(groups)):
            own, found = groups[group], rows(out[group])
            if repeats(groups, group):
                for i in range(size + 1):
                    found[i * vectors + index] = rows(out[group - 1])[i * vectors + index]
                continue
            load_group(block, own, gram, snr)
            floor, rise, usual = splat(0, np.float64), splat(0, np.float64), base
            for j in range(size):
                snr[j], kind = clamp(snr[j], 1e-6, 1e12), int(j ^ 1 < size)
                floor += snr[j] * (terms[DRIFT, own[j]] / rx)
                usual += snr[j] * minimum(terms[LEVEL_ALONE + kind, own[j]] / energies[own[j]], 1e6)
                if biased:
                    _project(block, own, advance(biases, 2 * rx * columns * kind), j, seen)
            for j in range(size):
                loading[j] = (base if receiving.unnoticed else usual) * receiving.prior / snr[
                    j
                ] + 1e-10
            _invert(gram, loading, size, factor, inverse)
            for i in range(size):
                bias, sent, others, believed = _behind_equaliser(
                    inverse, seen, snr, loading, terms, own, i
                )
                bias = maximum(bias, floor)
                noise, rise = base + bias + sent, rise + (bias + sent) * (1 / size)
                noise *= _mismatch((noise + others) / (usual + sent + others))
                if receiving.unnoticed:
                    noise *= _mismatch((usual + sent) / base)
                if receiving.linear:
                    noise /= believed
                # The estimate's noise in the spare dimensions turns a weak stream's equaliser away.
                loss[i] = noise * (1 + (receiving.error - modelled) * (rx - size) / snr[i])
            share = 1 / (1 + rise)
            found[size * vectors + index] = convert(share, np.float32)
            for i in range(size):
                counted = 1 + size * modelled * share
                found[i * vectors + index] = convert(counted / loss[i], np.float32)
