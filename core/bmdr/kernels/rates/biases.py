"""Sets the biases of an estimate against the channel's columns, in either precision."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.gram import Block, load_channel, load_unwhitened
from bmdr.kernels.rates.linalg import entry, put
from bmdr.kernels.simd import Rows, advance, clamp, convert, maximum, splat, step


@step
def _holding(block: Block, h: NDArray[np.complex64]) -> Block:
    return Block(h, block[1], block[2], block[3], block[4], block[5], block[6], block[7])


@step
def load_biases(
    block: Block,
    biases: tuple[NDArray[np.complex64], NDArray[np.complex64]],
    index: int,
    size: int,
    source: Rows,
    out: Rows,
    inverse_energies: Rows,
) -> None:
    """Those that a group of ``size`` needs, on vector ``index`` of the REs, whose correlations are
    in ``source``. The energies are the columns' before any whitening."""
    _, rx, columns = block.h.shape
    if len(block.factors):
        load_unwhitened(block, index, out)
    for column in range(columns):
        scale = convert(entry(source, columns, column, column)[1], np.float64)
        inverse_energies[column] = scale * scale
        if len(block.factors):
            energy = splat(0, np.float64)
            for antenna in range(rx):
                a, b = entry(out, columns, antenna, column)
                energy += convert(a * a + b * b, np.float64)
            inverse_energies[column] = 1 / maximum(energy, 1e-200)
    for kind in range(2):
        if len(biases[kind]) and (size > 1 if kind else size % 2):
            load_channel(
                _holding(block, biases[kind]), index, advance(out, 2 * rx * columns * kind)
            )


@step
def project(
    block: Block,
    group: NDArray[np.int64],
    biased: bool,
    source: Rows,
    biases: Rows,
    gram: Rows,
    snr: Rows,
    seen: Rows,
) -> None:
    """A group's correlations and SNRs; and as ``seen`` [i, j], the bias of stream j on the
    direction of stream i, over j's own norm. Streams share their pilots in pairs."""
    (_, rx, columns), size = block.h.shape, len(group)
    h = advance(source, (2 * columns + 1) * columns)
    for j in range(size):
        own, bias = group[j], advance(biases, 2 * rx * columns * (j ^ 1 < size))
        snr[j] = clamp(convert(source[2 * columns * columns + own], np.float64), 1e-6, 1e12)
        for i in range(size):
            a, b = entry(source, columns, group[i], own)
            put(gram, size, i, j, convert(a, np.float64), convert(b, np.float64) * (i != j))
            real = imag = splat(0, source)
            for antenna in range(rx * biased):
                a, b = entry(h, columns, antenna, group[i])
                c, d = entry(bias, columns, antenna, own)
                real, imag = real + a * c + b * d, imag + a * d - b * c
            scale = (
                entry(source, columns, group[i], group[i])[1] * entry(source, columns, own, own)[1]
            )
            put(
                seen,
                size,
                i,
                j,
                convert(real * scale, np.float64),
                convert(imag * scale, np.float64),
            )
