"""What a noisy, old sounding says of each column when its grant is used. None depends on another.

A column is taken apart into delays and beams. Those components are treated as independent and
Gaussian, with the powers that the sounding shows beyond its error. That gives the channel's mean,
and the covariance of what is unknown: a moving UE keeps its directions and its delay spread, while
each component fades.
"""

from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.beams import find_beams
from bmdr.channel_state.delay_profile import concentration, on_res, profile
from bmdr.channel_state.sampling import Sampling, sampling
from bmdr.interruption import checkpoint
from bmdr.kernels.channel_state.beams import shrink

ROWS = 96
"""Of values of the unknown part."""
VALUES_AT_ONCE = 2**15
_TABLE, _SEATS_APART, _SEATS = 16_381, 2741, 3000
_PATHS = 12
_DELAYS = -np.log((np.arange(_PATHS) + 0.5) / _PATHS)
"""Of equal paths with an exponential profile, in delay spreads."""


class ChannelStates(NamedTuple):
    """Each array's first axis counts the columns. Their timing and their phase are taken out."""

    mean: NDArray[np.complex64]
    """[REs, rx]."""
    unknown: NDArray[np.complex64]
    """[ROWS, rx]: fixed values with the covariance of the rest."""
    variance: NDArray[np.float64]
    """Of the rest, over all the antennas."""
    coherence: NDArray[np.float64]
    """[REs]: the square of its correlation between REs that are so far apart."""
    turns: NDArray[np.complex64]
    """[ROWS]: phases. The sounding's will not last, and matters to a non-linear detector."""
    traits: NDArray[np.float64]
    """What the model of uncertainty is told of the sounding."""
    detected: NDArray[np.bool_]
    """Whether it is more than noise."""
    shown: NDArray[np.complex64]
    """[REs, rx]: a channel that shows an estimator's bias. Where the sounding's values are repeated
    they would show none, or a false one at their steps, so a plausible channel stands in."""
    error: NDArray[np.float64]
    kept: NDArray[np.float64]
    """The error of that channel, and its correlation with the one that the grant meets."""

    def among(self, columns: list[int] | NDArray[np.intp]) -> "ChannelStates":
        return ChannelStates._make([each.take(columns, 0) for each in self])


def channel_states(
    h: NDArray[np.complex64],
    error: NDArray[np.float64],
    correlation: NDArray[np.float64],
    unseen: NDArray[np.bool_],
    apart_hz: float,
) -> ChannelStates:
    """``h`` is [REs, rx, columns], with its REs so far apart. The other arrays are [columns]."""
    (count, rx, _), sampled = h.shape, sampling(h, error, unseen, apart_hz)
    alike, size = defaultdict(list), max(1, VALUES_AT_ONCE // (rx * max(count, rx, ROWS)))
    for column, kind in enumerate(
        zip(sampled.steps.tolist(), sampled.counts.tolist(), strict=True)
    ):
        alike[kind].append(column)
    runs = [own[at : at + size] for own in alike.values() for at in range(0, len(own), size)]
    if len(runs) == 1:
        return _states(h, error, correlation, sampled, apart_hz)
    joined: list[NDArray[Any]] = []
    for run in runs:
        checkpoint()
        own = Sampling._make([each[run] for each in sampled])
        part = _states(h[:, :, run], error[run], correlation[run], own, apart_hz)
        joined = joined or [np.empty((len(error), *each.shape[1:]), each.dtype) for each in part]
        for whole, each in zip(joined, part, strict=True):
            whole[run] = each
    return ChannelStates._make(joined)


def _states(
    h: NDArray[np.complex64],
    error: NDArray[np.float64],
    correlation: NDArray[np.float64],
    sampled: Sampling,
    apart_hz: float,
) -> ChannelStates:
    """Of columns that are sampled alike."""
    (count, rx, _), step, values = h.shape, sampled.steps[0], sampled.counts[0]
    own = profile(h[: step * values : step], error)
    beams, shares, gains, signal = find_beams(own)
    parts, by_delay, by_beam = own.parts @ beams, np.empty_like(own.powers), np.zeros_like(shares)
    shrink(parts, own.powers, shares, gains, by_delay, by_beam)

    kept, power = correlation * sampled.seen, own.powers.sum(axis=1)
    paths, blind = 1 / concentration(own.powers), sampled.blind
    # Few paths show few of a UE's directions, so part of what is new may come from any.
    anywhere = np.where(blind, 1, 1 / (1 + paths))[:, None]
    old, new = (kept**2)[:, None], (1 - kept**2)[:, None]
    noise = by_beam.sum(axis=1) / (power * rx)
    by_beam = (old * by_beam + new * power[:, None] * (shares + (1 - shares) * anywhere)) / values
    by_delay = old * by_delay + new * rx * own.powers + 1e-300

    back, units = beams.conj().swapaxes(1, 2), own.size * h.any(axis=(0, 1))
    mean = on_res(parts) @ (back * (kept * units).astype(np.float32)[:, None, None])
    roots = (beams * (np.sqrt(by_beam) * units[:, None]).astype(np.float32)[:, None]) @ back
    draws = _draws(own.aligned)
    unknown = draws[0] @ roots
    both = np.stack([by_delay, own.powers], axis=2)
    lags = on_res((both / both.sum(axis=1, keepdims=True)).astype(np.complex64))
    shown, alike = own.aligned, values * np.square(np.abs(lags), dtype=np.float64)
    coherence = alike[:, :, 0]
    if values < count:
        each = np.minimum(np.arange(count) // step, values - 1)
        mean, shown, coherence = mean[:, each], shown[:, each], coherence[:, each]
    traits = np.stack(
        [
            np.sqrt(1 - correlation**2),
            np.sqrt(noise.clip(0, 1)),
            np.log(concentration(by_beam)),
            np.log(concentration(shares)),
            np.log(paths),
            (1 + signal / 10) ** -0.5,
            blind,
            np.sqrt(1 - sampled.seen**2),
            (1 + power * rx / 10) ** -0.5,
            np.sqrt((1 - alike[:, 1 % values, 1]).clip(0)),
            np.full(len(power), np.log(values)),
            np.full(len(power), np.log(step)),
        ],
        axis=1,
    )
    hidden = (sampled.spreads_s > 0) & ((step > 1) | blind)
    for column in np.flatnonzero(hidden).tolist():
        level = units[column] * (power[column] / values) ** 0.5
        delays = np.arange(count)[:, None] * apart_hz * sampled.spreads_s[column] * _DELAYS
        fading = np.exp(-2j * np.pi * delays) @ _unit(unknown[column, :_PATHS]) / _PATHS**0.5
        share, steady = sampled.shares[column], _unit(mean[column, :1])
        shown[column] = level * (share**0.5 * fading + (1 - share) ** 0.5 * steady)
    variance = by_beam.sum(axis=1) * units**2
    found = mean, unknown, variance, coherence, draws[1], traits, own.detected | (units == 0)
    return ChannelStates(*found, shown, error * ~hidden, kept * ~hidden)


def _unit(values: NDArray[np.complex64]) -> NDArray[np.complex128]:
    return np.asarray(values / np.sqrt(np.square(np.abs(values), dtype=float).mean() + 1e-300))


def _draws(h: NDArray[np.complex64]) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]:
    """White Gaussian values [columns, ROWS, rx], and phases, for ``h`` [columns, REs, rx].

    They follow from a column's own sounding alone, whatever its gain, phase and timing, and go to
    its antennas in order of strength. So the order of antennas or of UEs changes nothing.
    """
    (columns, _, rx), sizes = h.shape, np.abs(h).astype(np.float64) + 1e-150
    strengths = np.einsum("cea,cea->ca", sizes, sizes)
    evenness = sizes.sum(axis=(1, 2)) / np.sqrt(strengths.sum(axis=1) * sizes[0].size)
    seats, between = np.divmod(_SEATS * evenness, 1)
    firsts, table = seats.astype(np.intp) * _SEATS_APART % _TABLE, _table(rx)
    # Between two seats they blend, so that rounding cannot make them jump.
    angles = (np.pi / 2 * between).astype(np.float32)[:, None]
    values = table[firsts] * np.cos(angles) + table[firsts + _SEATS_APART] * np.sin(angles)
    values = values.view(np.complex64).reshape(columns, rx + 1, ROWS)
    ranked = values[np.arange(columns)[:, None], strengths.argsort(kind="stable").argsort()]
    return ranked.swapaxes(1, 2), np.sign(values[:, -1])


@lru_cache(8)
def _table(rx: int) -> NDArray[np.float32]:
    """[seats, (rx + 1) x ROWS x 2 parts], as windows on one ring of values."""
    ring, width = np.random.default_rng(0).normal(0, 0.5**0.5, 2 * _TABLE), 2 * (rx + 1) * ROWS
    values = np.resize(ring.astype(np.float32), 2 * (_TABLE + _SEATS_APART) + width)
    return np.lib.stride_tricks.sliding_window_view(values, width)[::2]
