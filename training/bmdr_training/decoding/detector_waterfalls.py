"""Decodes the LLRs of real detectors on fading channels, at code rates around each user's limit."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bmdr.error_rates.waterfalls import logit
from bmdr.kernels.error_rates.llr_shape import LEAST_RATE
from bmdr.kernels.rates.statistics import TAIL
from bmdr.nr.mcs_tables import TABLES
from bmdr_training.decoding import scenarios
from bmdr_training.decoding.ldpc import DECODERS, ldpc_code
from bmdr_training.decoding.simulation import Uplink
from bmdr_training.detectors.loading import builtin_detector
from bmdr_training.monte_carlo.scoring import signed_statistics

WORDS, SYMBOLS = 32, 12
_SITE = 1
_USERS_DECODED = 3
_DETECTORS = {
    "kbest32": 0.46,
    "kbest32-clip5": 0.14,
    "kbest64": 0.06,
    "kbest16-clip10": 0.06,
    "lmmse": 0.18,
    "zf": 0.06,
    "ml": 0.04,
}
_RATES = {
    bits: (min(rates), max(rates))
    for bits in (2, 4, 6, 8)
    for rates in [[mcs.code_rate for t in TABLES.values() for mcs in t if mcs.bits == bits]]
}


class Case(NamedTuple):
    h: NDArray[np.complex128]
    detector: str
    dmrs_error: float
    scale: float
    """A factor on the LLRs, which stands for detectors that are bolder or more timid."""


class Ladder(NamedTuple):
    """One user's words, decoded at several code rates."""

    user: int
    modulations: tuple[int, ...]
    symbols: int
    statistics: NDArray[np.float64]
    rungs: dict[str, list[tuple[int, int, int]]]
    """For each decoder: the code's information bits and base graph, and the words that failed."""


def draw_case(rng: np.random.Generator) -> Case:
    """A channel with as many subcarriers as one code block can fill, spread over a wider band."""
    detector = str(rng.choice(list(_DETECTORS), p=list(_DETECTORS.values())))
    streams = int(rng.choice([1, 2] if detector == "ml" else [1, 2, 2, 3, 4, 4, 4, 4, 6, 8]))
    rx = int(rng.choice([rx for rx in (4, 4, 8, 16) if rx >= streams]))
    count = int(rng.choice([12, 24, 48, 72, 72, 92, 92, 120, 120]))
    subcarriers = np.arange(count) * int(rng.choice([1, 3, 10]))
    kind = str(rng.choice(scenarios.KINDS))
    h = scenarios.draw_channel(kind, subcarriers, rx, streams, rng, _SITE)
    h *= scenarios.draw_amplitudes(rx, streams, rng) * (0.3 if rng.random() < 0.1 else 1)
    dmrs_error = float(rng.uniform(0.1, 0.9) ** 2) if rng.random() < 0.2 else 0.0
    scale = float(2 ** rng.uniform(-1.3, 1)) if rng.random() < 0.12 else 1.0
    return Case(h, detector, dmrs_error, scale)


def climb(case: Case, rng: np.random.Generator) -> list[Ladder]:
    """Choose modulations that suit the case, and find where some of its users stop decoding."""
    uplink = Uplink(case.h, builtin_detector(case.detector), case.dmrs_error)
    modulations = _suitable_modulations(uplink, rng)
    streams = uplink.signed_llrs(modulations, WORDS, SYMBOLS, rng)
    ladders = []
    for user in range(min(len(streams), _USERS_DECODED)):
        signed = streams[user] * np.float32(case.scale)
        statistics = _statistics(signed, SYMBOLS if case.dmrs_error else 1)
        words, bits = signed.reshape(WORDS, -1), modulations[user]
        place = logit(float(statistics[:TAIL].max().clip(LEAST_RATE, 1 - LEAST_RATE)))
        rungs = {}
        for decoder in DECODERS:  # From the best to the worst, so each starts where the last ended.
            rungs[decoder], place = _rungs(words, bits, decoder, place - 0.3)
        ladders.append(Ladder(user, modulations, words.shape[1] // bits, statistics, rungs))
    return ladders


def _statistics(signed: NDArray[np.float32], run: int) -> NDArray[np.float64]:
    by_re = signed.reshape(-1, *signed.shape[2:]).swapaxes(0, 1)
    return np.asarray(signed_statistics(by_re, run).mean(axis=0))


def _suitable_modulations(uplink: Uplink, rng: np.random.Generator) -> tuple[int, ...]:
    bits = np.full(uplink.h.shape[2], 4)
    highest, boldness = rng.choice([6, 8]), rng.uniform(-0.08, 0.08, len(bits))
    probe = Uplink(uplink.h[::4], uplink.detector, uplink.dmrs_error)
    for _ in range(3):
        streams = probe.signed_llrs(tuple(bits.tolist()), 1, 16, rng)
        rates = np.array([_statistics(signed, 1)[:TAIL].max() for signed in streams]) + boldness
        up, down = np.array([[0.74, 0.74, 0.88, 2], [0, 0.36, 0.48, 0.68]])[:, bits // 2 - 1]
        bits = (bits + 2 * (rates > up) - 2 * (rates < down)).clip(2, highest)
    return tuple(bits.tolist())


def _rungs(
    words: NDArray[np.float32], bits: int, decoder: str, start: float
) -> tuple[list[tuple[int, int, int]], float]:
    """Step logit(code rate) up until most words fail, and down until none has failed twice."""
    n = words.shape[1]
    low, high = (logit(rate) for rate in _RATES[bits])
    found: dict[float, tuple[int, int, int]] = {}

    def failures(place: float) -> int:
        if place not in found:
            k = min(max(8 * round(n * special.expit(place) / 8), 40), 8448)
            graph = 2 if k <= 308 or (k <= 3840 and k <= 0.67 * n) else 1
            found[place] = k, graph, int(ldpc_code(k, n, bits, graph).fails(words, decoder).sum())
        return found[place][2]

    start = min(max(start, low), high)
    rate = special.expit(start)
    first = max(0.06, 3 / math.sqrt((int(n * rate) + 1) * (1 - rate)))
    place, stride = start, first
    while failures(place) < WORDS / 2 and place < high:
        place, stride = min(place + stride, high), 1.3 * stride
    place, stride = start, first
    while (failures(place) or sum(not rung[2] for rung in found.values()) < 2) and place > low:
        if len(found) > 9:
            break
        stride = 1.3 * stride if failures(place) < WORDS else max(stride, 0.15)
        place = max(place - stride, low)
    return list(found.values()), min(found, key=lambda place: abs(found[place][2] - WORDS / 2.1))
