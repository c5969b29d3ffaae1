"""A random receiver that estimates the channel from its pilots, and users that are not ideal."""

from typing import Any

import numpy as np

from bmdr.nr.dmrs import usual_symbols

_ESTIMATORS: dict[str, Any] = {
    "ocudu": "ocudu",
    "sionna": "sionna",
    "short filter": {"taps": [3, 2, 1], "edges": "cut", "time": "linear"},
    "ideal": None,
}
_ESTIMATOR_SHARES = (0.4, 0.25, 0.2, 0.15)
_MOST_EVMS, _MOST_DOPPLERS_HZ = (0, 0, 0.035, 0.08), (0, 0, 100, 400)
_SINGLE_PORTS = 4
IDEAL = {"estimator": "ideal", "evm": 0, "doppler_hz": 0, "dmrs_symbols": 0, "spacing_khz": 30}
"""The factors of a drop that has none of this."""


def draw_receiver(
    rng: np.random.Generator, symbols: int, streams: int, users: int
) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """For so many ``symbols`` of data: the receiver's keywords, those with a value for each user,
    and the factors."""
    name = str(rng.choice(list(_ESTIMATORS), p=_ESTIMATOR_SHARES))
    symbols += 2 if symbols > 7 else 1
    pilots = usual_symbols(symbols, int(rng.integers(1, 4)))
    if streams > _SINGLE_PORTS:
        pilots = (2, 3, 10, 11) if len(pilots) > 1 and symbols == 14 else (2, 3)
    receiver = {"estimator": _ESTIMATORS[name], "symbols": symbols, "dmrs_symbols": pilots}
    receiver["spacing_khz"] = spacing = int(rng.choice([15, 30, 30, 60]))
    most = {"evm": rng.choice(_MOST_EVMS), "doppler_hz": rng.choice(_MOST_DOPPLERS_HZ)}
    factors = {"estimator": name, "dmrs_symbols": len(pilots), "spacing_khz": spacing}
    each = {key: value * rng.uniform(0.3, 1, users) for key, value in most.items()}
    return receiver, each, factors | {key: float(value) for key, value in most.items()}
