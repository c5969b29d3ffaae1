"""The true BMDR of a channel, by Monte Carlo."""

import math
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.kernels.cpu import available_cores
from bmdr.kernels.rates.statistics import RATE
from bmdr.request.channel import Channel, parse_channel
from bmdr.request.modulation import ModulationLike, parse_modulation
from bmdr.request.scalars import fraction, is_real, whole_number
from bmdr_training.detectors.loading import resolve_detector
from bmdr_training.detectors.protocol import Detector
from bmdr_training.monte_carlo.observation import estimated_channel
from bmdr_training.monte_carlo.rates import Estimation, Metric, simulate

MAX_SNR_DB = 100.0
"""Above this, the rounding of single-precision received vectors adds noise of its own."""


def measure_bmdr(
    h: ArrayLike,
    modulation: ModulationLike,
    detector: str | Detector = "kbest32",
    samples: int = 500,
    seed: int = 0,
    *,
    streams: ArrayLike | None = None,
    metric: Metric = "bmdr",
    pilots: float | None = None,
    dmrs_error: float = 0.0,
    threads: int | None = None,
) -> NDArray[np.float64]:
    """The true BMDR of each resource element (RE) and user, by Monte Carlo.

    It is ``max(0, 1 + mean(log2 q(b | y, h)))`` over the samples and the user's bits, where ``q``
    is the probability that the detector gives to the bit ``b`` that was sent.

    Args:
        h: complex [..., rx, streams], with power included and white noise of variance 1.
        modulation: [users] or one for all, as bits per symbol or a name.
        detector: ``kbest32`` (any K, and a clip as in ``kbest32-clip5``), ``lmmse``, ``zf``,
            ``ml``, ``sionna-ep``, ``sionna-mmse-pic``, or a :class:`Detector` of your own.
        samples: received vectors for each RE. The error falls as 1 / sqrt(samples), from about
            0.03 at 500 for K-best.
        seed: the same seed and input give the same result, whatever ``threads`` is.
        streams: how many columns of ``h`` each user has, [users] or one for all; default 1.
        metric: ``bmdr``; ``gmi``, with the LLRs times the best factor; or ``corrected`` (R*),
            with the LLRs through the best scalar map.
        pilots: if given, the receiver works from one LMMSE estimate of each RE, made from this
            many orthogonal pilot symbols for each stream, and whitens the estimation error.
        dmrs_error: instead of ``pilots``, the receiver works from a least-squares estimate, drawn
            anew for every 16 samples: the variance of each entry's error, linear, 0 to 1.
        threads: how many to run on; default: one for each core.

    Returns:
        [REs, users], in [0, 1]. An inactive user gets 0.

    >>> bmdr_training.measure_bmdr(h, ["qpsk", "16qam"], "lmmse").mean(axis=0).round(1)
    array([0.9, 0.7])
    """
    channel = parse_channel(h, {"streams": streams})
    bits = channel.per_stream(parse_modulation(modulation, len(channel.streams)))
    samples, seed = whole_number("samples", samples, 1, 2**31), whole_number("seed", seed, 0, 2**64)
    threads = available_cores() if threads is None else whole_number("threads", threads, 1, 4096)
    if metric not in get_args(Metric):
        raise InvalidArgumentError(f"metric: {quoted(metric)} is not one of {get_args(Metric)}")
    if pilots is not None and not (is_real(pilots) and 0 < pilots < math.inf):
        raise InvalidArgumentError(f"pilots: expected a positive number, got {quoted(pilots)}")
    dmrs_error = fraction("dmrs_error", dmrs_error)
    if dmrs_error and pilots is not None:
        raise InvalidArgumentError("pilots and dmrs_error: give one of them")
    scaled = simulable(channel)
    res, rx, _ = scaled.shape

    rng = np.random.default_rng([seed, 0])
    found = simulate(
        estimated_channel(scaled, pilots, rng),
        np.broadcast_to(bits, (len(scaled), len(bits))),
        resolve_detector(detector, bits),
        samples,
        (seed, 1),
        metric,
        channel.per_stream(range(len(channel.streams))),
        threads,
        Estimation(np.full(res, dmrs_error), np.full(res, rx)) if dmrs_error else None,
    )
    first = np.cumsum((0, *channel.streams[:-1]))
    return np.clip(np.add.reduceat(found[..., RATE], first, axis=1) / channel.streams, 0, 1)


def simulable(channel: Channel) -> NDArray[np.complex128]:
    """The channel with its powers applied, once it is known to suit single precision."""
    if not np.isfinite(channel.h).all():
        where = channel.locate(*np.argwhere(~np.isfinite(channel.h))[0])
        raise InvalidArgumentError(f"h: the value at {where} is not finite")
    scaled = channel.h * np.sqrt(channel.stream_power())
    peak = (np.abs(scaled) ** 2).sum(axis=1).max()
    if peak > 10 ** (MAX_SNR_DB / 10):
        raise InvalidArgumentError(
            f"h: a stream's SNR is {10 * np.log10(peak):.0f} dB, and the limit is "
            f"{MAX_SNR_DB:.0f} dB; the noise variance is taken as 1"
        )
    return np.asarray(scaled, np.complex128)
