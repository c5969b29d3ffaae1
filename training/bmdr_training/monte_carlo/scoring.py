"""From LLRs and the bits that were sent to each stream's rate (the paper's equation 17), and to
the other statistics of :mod:`bmdr.kernels.rates.statistics`."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.statistics import DISPERSION, MEASURED, TAIL, TAIL_LLR
from bmdr.kernels.simd import LANES, clamp, exp2, kernel, log2, maximum, rows, select, splat

_LOG2_E = float(np.log2(np.e))
_MAX_LLR = 1e6


def stream_statistics(
    llr: NDArray[np.float32], index: NDArray[np.int32], modulations: tuple[int, ...], run: int = 1
) -> NDArray[np.float64]:
    """[REs, streams, measured statistics].

    ``llr`` is [REs, samples, bits] and ``index`` [REs, streams, samples]. Each ``run`` of
    consecutive samples shares one channel estimate.
    """
    samples = index.shape[2]
    llr = llr.swapaxes(1, 2)
    if samples % LANES:
        padding = ((0, 0), (0, 0), (0, -samples % LANES))
        llr, index = np.pad(llr, padding), np.pad(index, padding, constant_values=-1)
    bits = np.array(modulations)
    losses = np.empty(index.shape, np.float32)
    sums = np.empty((*index.shape[:2], DISPERSION, LANES), np.float32)
    _sum_losses(np.ascontiguousarray(llr), index, bits, losses, sums)
    found = np.zeros((*index.shape[:2], MEASURED))
    found[..., :DISPERSION] = sums.sum(axis=3, dtype=np.float64) / (samples * bits[:, None])
    found[..., :TAIL] = 1 - found[..., :TAIL]
    if (runs := samples // run) > 1:
        means = losses[..., : runs * run]
        if run > 1:
            means = means.reshape(*index.shape[:2], runs, run).mean(axis=3)
        found[..., DISPERSION] = run * means.var(axis=2, ddof=1) / bits**2
    return found


def signed_statistics(signed: NDArray[np.floating], run: int = 1) -> NDArray[np.float64]:
    """[REs, measured statistics] of one stream's LLRs [REs, samples, bits], positive when right."""
    res, samples, bits = signed.shape
    ones = np.full((res, 1, samples), 2**bits - 1, np.int32)
    return stream_statistics(signed.astype(np.float32, copy=False), ones, (bits,), run)[:, 0]


@kernel
def _sum_losses(
    llr: NDArray[np.float32],
    index: NDArray[np.int32],
    bits: NDArray[np.int64],
    losses: NDArray[np.float32],
    sums: NDArray[np.float32],
) -> None:
    """Each symbol's loss at scale 1, and the totals of the losses at each scale and of the tail."""
    blocks = index.shape[2] // LANES
    zero, one = splat(0, np.float32), splat(1, np.float32)
    first = 0
    for stream in range(index.shape[0] * len(bits)):
        count = bits[stream % len(bits)]
        wholes, halves, quarters, tails = zero, zero, zero, zero
        for block in range(blocks):
            sent = rows(index)[stream * blocks + block]
            # log2(1 + 2^x) = max(x, 0) + log2(1 + 2^-|x|), with one logarithm for all the bits.
            wrong, tail, whole, half, quarter = zero, zero, one, one, one
            for bit in range(count):
                is_zero = (sent & (1 << (count - 1 - bit))) == 0
                sign = select(is_zero, one, -1) * _LOG2_E
                against = clamp(rows(llr)[(first + bit) * blocks + block] * sign, -240, _MAX_LLR)
                root = exp2(maximum(maximum(against, 0 - against) * -0.25, -25))
                square = root * root
                wrong += maximum(against, 0)
                whole, half = whole * (1 + square * square), half * (1 + square)
                quarter *= 1 + root
                tail += 1 / (1 + exp2(TAIL_LLR * _LOG2_E - against))
            loss = select(sent < 0, 0, wrong + log2(whole))
            rows(losses)[stream * blocks + block] = loss
            wholes += loss
            halves += select(sent < 0, 0, wrong * 0.5 + log2(half))
            quarters += select(sent < 0, 0, wrong * 0.25 + log2(quarter))
            tails += select(sent < 0, 0, tail)
        rows(sums)[4 * stream], rows(sums)[4 * stream + 1] = wholes, halves
        rows(sums)[4 * stream + 2], rows(sums)[4 * stream + 3] = quarters, tails
        first += count
