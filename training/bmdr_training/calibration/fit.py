"""Fits the two constants of :mod:`bmdr.realisations.posterior`, and writes them beside it.

``sharing``
    How strongly weak users are taken to share their directions.
``steadiness``
    How much of a moving user's power over the band and the array is taken to stay.

Each gets the boldest value with which the drops that it governs keep to a 1% target, but for a
small allowance. Run ``python -m bmdr_training.calibration.fit``.
"""

import json
from collections.abc import Callable
from typing import Any

from bmdr import Predictor
from bmdr.realisations import posterior
from bmdr_training.calibration.drops import draw
from bmdr_training.calibration.sites import FAMILIES, HELD_OUT
from bmdr_training.calibration.sweep import outcomes, summary

SEED, DROPS = 1, 4000
_TARGET, _ALLOWED = 0.01, 0.0125
_CONSTANTS: dict[str, tuple[list[float], Callable[[dict[str, Any]], bool]]] = {
    "steadiness": (
        [1.0, 0.8, 0.6, 0.4, 0.2, 0.0],
        lambda factors: factors["moved"] >= 0.2 and factors["sounding_db"] > 10,
    ),
    "sharing": ([0.3, 0.35, 0.4, 0.5, 0.6, 0.8, 1.0], lambda factors: factors["sounding_db"] < -5),
}
"""The values to try, from the boldest on, and the drops to try them on."""


def main() -> None:
    predictor, families = Predictor(), [family for family in FAMILIES if family != HELD_OUT]
    posterior.FITTED.update({name: values[-1] for name, (values, _) in _CONSTANTS.items()})
    for name, (values, governs) in _CONSTANTS.items():
        every = (draw(SEED, number, families, impaired=0) for number in range(DROPS))
        drops = [drop for drop in every if governs(drop.factors)]
        for value in values:
            posterior.FITTED[name] = value
            found = summary([o for drop in drops for o in outcomes(predictor, drop, [_TARGET])])
            print(f"{name} {value}: {found.met:.2%} of {found.blocks} blocks fail", flush=True)
            if found.met <= _ALLOWED:
                break
    posterior.PATH.write_text(json.dumps(posterior.FITTED, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()
