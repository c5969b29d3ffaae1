"""Random grants on real receivers, with the share of their blocks that fail near the waterfall."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr_training.decoding.blocks import simulate_blocks
from bmdr_training.monte_carlo.observation import complex_normal

_RECEIVERS: list[dict[str, Any]] = [
    {"profile": "ocudu"},
    {"profile": "ocudu", "detector": "lmmse", "dmrs_symbols": [2, 11]},
    {"profile": "ocudu", "dmrs_symbols": [2]},
    {"profile": "ocudu", "decoder": "sum-product-20"},
    {"profile": "oai"},
    {"profile": "sionna"},
    {"profile": "sionna", "dmrs_symbols": [2, 11]},
    {"profile": "sionna", "detector": "kbest32"},
]
_PRBS, _PRBS_SENT = (4, 6, 12, 24, 24, 51, 106), 300


class Grant(NamedTuple):
    """Of one UE, on a channel with an exponential delay profile."""

    gains: NDArray[np.complex64]
    """[paths, rx, layers]."""
    delays_s: NDArray[np.float64]
    given: dict[str, Any]

    def h(self, step: int = 1) -> NDArray[np.complex64]:
        """In the middle of every so many subcarriers."""
        turns = np.outer(30e3 * np.arange(step // 2, 12 * self.given["prbs"], step), self.delays_s)
        return np.tensordot(np.exp(-2j * np.pi * turns), self.gains, 1).astype(np.complex64)


class Trial(NamedTuple):
    mcs: int
    gain_db: float
    failed: float


def draw_grant(rng: np.random.Generator) -> Grant:
    receiver, paths = _RECEIVERS[rng.integers(len(_RECEIVERS))], rng.choice([6, 12, 24])
    layers = int(rng.choice([1, 1, 2, 2, 4][: 4 + (receiver["profile"] != "oai")]))
    rx = rng.choice([count for count in (1, 2, 4, 4, 8) if count >= layers])
    delays_s = rng.exponential(30e-9 * 33 ** rng.random(), paths).clip(max=4e-6)
    delays_s -= delays_s.mean() if rng.random() < 0.15 else delays_s.min()
    given = receiver | {
        "prbs": int(rng.choice(_PRBS)),
        "streams": layers,
        "table": int(rng.integers(1, 3)),
        "evm": float(rng.choice([0, 0, 0.035, 0.08])),
        "doppler_hz": rng.uniform(50, 500) * (rng.random() < 0.4),
    }
    return Grant(complex_normal(rng, (paths, rx, layers)) / paths**0.5, delays_s, given)


def trials(grant: Grant, rng: np.random.Generator) -> list[Trial]:
    """The highest MCS that mostly decodes at a random SNR, then the least power that it needs."""
    h, blocks = grant.h(), max(_PRBS_SENT // grant.given["prbs"], 6)

    def tried(mcs: int, gain_db: float, count: int) -> Trial:
        own, seed = h * 10 ** (gain_db / 20), int(rng.integers(2**32))
        failed = simulate_blocks(own, mcs, **grant.given, blocks=min(count, 32), seed=seed)
        return Trial(mcs, gain_db, failed.mean())

    low, high, gain_db = 0, 28, rng.uniform(0, 40)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if tried(middle, gain_db, 4).failed > 0.3 else (middle, high)
    found, least_db = [tried(mcs, gain_db, blocks) for mcs in (low, min(high, 27))], gain_db - 24
    for _ in range(6):
        middle_db = (least_db + gain_db) / 2
        bad = tried(low, middle_db, 4).failed > 0.3
        least_db, gain_db = (middle_db, gain_db) if bad else (least_db, middle_db)
    return [*found, *[tried(low, gain_db + more, blocks) for more in (-0.7, -0.1, 0.5)]]
