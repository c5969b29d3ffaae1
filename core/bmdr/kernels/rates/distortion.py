"""What each stream loses to the errors that grow with the power: in the estimate, and as sent.

They are noise that comes from certain directions. A stream is rated as if all had as much as passes
its equaliser. It loses more where the receiver's noise variance, which is one for the whole band,
does not fit that.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.channel_state.terms import (
    ALIGNED,
    ALIGNED_EXCESS,
    BIAS_EXCESS,
    DRIFT,
    EXCESS_DEVIATIONS,
    FADE,
    LEVEL_ALONE,
    NOISE_EXCESS,
)
from bmdr.kernels.rates.biases import load_biases, project
from bmdr.kernels.rates.gram import (
    Block,
    correlate,
    load_gram,
    repeats,
    single_scratch,
)
from bmdr.kernels.rates.linalg import cholesky, entry, inverse_entry, invert_factor, put
from bmdr.kernels.rates.statistics import PREDICTION_ERROR, RATE
from bmdr.kernels.simd import (
    LANES,
    Lanes,
    Rows,
    advance,
    aligned_rows,
    any_lane,
    clamp,
    convert,
    exp2,
    kernel,
    lane_index,
    log2,
    maximum,
    minimum,
    rows,
    splat,
    sqrt,
    stack,
    step,
)

_LEAST_LOADING = 1e-5
"""Single-precision correlations resolve no less."""
_HARD_DECISIONS = 4.0
"""LLRs that are far too large are all clipped alike, and then need so much more SNR."""
_USUAL_FADE, _HIGH_FADE = 0.674, 1.96 - 0.674
"""The median size of a normal variable, and how far it is beyond that one time in twenty."""


class Receiving(NamedTuple):
    """What the losses depend on in a receiver."""

    prior: float
    """As for the linear receivers."""
    linear: bool
    error: float
    """The estimate's ``dmrs_error``."""
    unnoticed: bool
    """Whether it leaves the distortion out of its noise variance."""
    mismatch: float
    """The share that counts of what is lost to one noise variance for the whole band."""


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
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """For stream ``i``, over the noise that passes: the biases; all the errors' excess; the
    errors as sent; and the other streams. Last, its power's share in phase with its estimate."""
    size = len(group)
    noise = entry(inverse, size, i, i)[0]
    kept = 1 - noise * loading[i]
    bias = varying = sent = others = in_phase = splat(0, np.float64)
    for j in range(size):
        left = _squared(inverse, size, i, j) * loading[j]
        real, imag = _equalised(inverse, seen, size, i, j)
        noise -= left
        own = snr[j] * (real * real + imag * imag) * terms[int(j ^ 1 < size), group[j]]
        bias, varying = bias + own, varying + own * terms[BIAS_EXCESS, group[j]]
        passed = snr[j] * (kept * kept if i == j else left * loading[j])
        own = passed * terms[ALIGNED, group[j]]
        sent, varying = sent + own, varying + own * terms[ALIGNED_EXCESS, group[j]]
        if i == j:
            along = maximum(kept + real, 0)
            in_phase = along * along / ((kept + real) * (kept + real) + imag * imag + 1e-30)
        else:
            others += passed
    scale = 1 / maximum(noise, 1e-30)
    return bias * scale, varying * scale, sent * scale, others * scale, maximum(in_phase, 0.01)


@step
def _matched(
    gram: Rows, seen: Rows, snr: Rows, terms: NDArray[np.float64], group: NDArray[np.int64], i: int
) -> tuple[Lanes, Lanes]:
    """The biases and the errors as sent, behind a matched filter. A joint detector has no more
    noise than that, but gains little on errors that came through the same channel."""
    size = len(group)
    bias = sent = splat(0, np.float64)
    for j in range(size):
        bias += snr[j] * _squared(seen, size, i, j) * terms[int(j ^ 1 < size), group[j]]
        sent += snr[j] * _squared(gram, size, i, j) * terms[ALIGNED, group[j]]
    return bias, sent


@kernel
def add_spread(
    losses: NDArray[np.float32], bits: NDArray[np.int64], found: NDArray[np.float32]
) -> None:
    """Count the spread of the ``losses`` as prediction error, in a model's statistics."""
    _, groups, size, padded = found.shape
    for group in range(groups):
        for i in range(size):
            rates, errors = rows(found[RATE, group, i]), rows(found[PREDICTION_ERROR, group, i])
            rises, own = rows(losses[group, size + 1 + i]), bits[group, i]
            for index in range(padded // LANES):
                # The rate falls as capacity does, as far as the modulation has not run out. What is
                # left of that falls off exponentially with the SINR.
                rate, rise = clamp(rates[index], 0, 1), rises[index]
                left = exp2(log2(clamp(4 * (1 - rate), 1e-6, 1)) / rise)
                more = log2(rise) * (1 - exp2(rate * -own)) * left / (own * EXCESS_DEVIATIONS)
                errors[index] = sqrt(errors[index] * errors[index] + more * more)


@kernel
def stream_losses(
    block: Block,
    biases: tuple[NDArray[np.complex64], NDArray[np.complex64]],
    terms: NDArray[np.float64],
    groups: NDArray[np.int64],
    receiving: Receiving,
    work: NDArray[np.float64],
    out: NDArray[np.float32],
) -> None:
    """Fill ``out`` as :attr:`Block.losses`, for ``groups`` [groups, streams].

    ``biases`` are as a :class:`bmdr.request.channel.Distortion` has them, with no REs for None.
    ``terms`` is [terms, columns], and ``work`` has room for three channels.
    """
    (_, rx, columns), size, vectors = block.h.shape, groups.shape[1], out.shape[2] // LANES
    cells, biased = 2 * size * size, len(biases[0]) + len(biases[1]) > 0
    gram, factor = stack(cells, np.float64), stack(cells, np.float64)
    inverse, seen = stack(cells, np.float64), stack(cells, np.float64)
    snr, loading, loss = stack(size, np.float64), stack(size, np.float64), stack(size, np.float64)
    double, single = aligned_rows(block.work, np.float64), single_scratch(block)
    doubles, singles = aligned_rows(work, np.float64), aligned_rows(work, np.float32)
    inverse_energies, modelled = advance(doubles, 4 * rx * columns), block.estimation[0, 0]
    base, everywhere = splat(1 + size * receiving.error, np.float64), lane_index() > -1
    for index in range(vectors):
        quick = not len(block.factors)
        quick = quick and not any_lane(correlate(block, index, groups, single) ^ everywhere)
        if quick:
            load_biases(block, biases, index, size, single, singles, inverse_energies)
        else:
            load_gram(block, index, groups)
            load_biases(block, biases, index, size, double, doubles, inverse_energies)
        for group in range(len(groups)):
            own, found = groups[group], rows(out[group])
            if repeats(groups, group):
                for i in range(2 * size + 1):
                    found[i * vectors + index] = rows(out[group - 1])[i * vectors + index]
                continue
            if quick:
                project(block, own, biased, single, singles, gram, snr, seen)
            else:
                project(block, own, biased, double, doubles, gram, snr, seen)
            floor, rise, usual = splat(0, np.float64), splat(0, np.float64), base
            for j in range(size):
                level = terms[LEVEL_ALONE + (j ^ 1 < size), own[j]]
                floor += snr[j] * (terms[DRIFT, own[j]] / rx)
                usual += snr[j] * minimum(inverse_energies[own[j]] * level, 1e6)
                usual += snr[j] * (terms[ALIGNED, own[j]] / rx)
            assumed = (base if receiving.unnoticed else usual) * receiving.prior
            for j in range(size):
                loading[j] = assumed / snr[j] + _LEAST_LOADING
            _invert(gram, loading, size, factor, inverse)
            for i in range(size):
                bias, varying, sent, others, in_phase = _behind_equaliser(
                    inverse, seen, snr, loading, terms, own, i
                )
                bias = maximum(bias, floor)
                if not receiving.linear:
                    # As measured, it ends about half way between that and the equaliser.
                    wide, along = _matched(gram, seen, snr, terms, own, i)
                    before = bias + sent + 1e-30
                    bias, sent = sqrt(bias * maximum(bias, wide)), sqrt(sent * maximum(sent, along))
                    varying *= (bias + sent) / before
                noise, rise = base + bias + sent, rise + (bias + sent) * (1 / size)
                varying += receiving.error * size**0.5 * terms[NOISE_EXCESS, own[i]]
                # A code block at either end of the slot meets the fade, so its size is what counts.
                fade, excess = terms[FADE, own[i]], varying / noise
                excess = sqrt(excess * excess + (_HIGH_FADE * fade) ** 2)
                found[(size + 1 + i) * vectors + index] = convert(1 + excess, np.float32)
                wrong = _mismatch((noise + others) / (usual + others)) - 1
                noise *= (1 + wrong * receiving.mismatch) * (1 + _USUAL_FADE * fade) / in_phase
                if receiving.unnoticed:
                    noise *= _mismatch(usual / base)
                # The estimate's noise in the spare dimensions turns a weak stream's equaliser away.
                loss[i] = noise * (1 + (receiving.error - modelled) * (rx - size) / snr[i])
            share = 1 / (1 + rise)
            found[size * vectors + index] = convert(share, np.float32)
            for i in range(size):
                counted = 1 + size * modelled * share
                found[i * vectors + index] = convert(counted / loss[i], np.float32)
