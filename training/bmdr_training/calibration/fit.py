"""Fits the constants of :mod:`bmdr.realisations`, and writes them into it.

``sharing``
    How strongly weak users are taken to share their directions.
``steadiness``
    How much of a moving user's power over the band and the array is taken to stay.
``bias_spread_db``
    By how much the size of an estimator's bias varies, where a sounding does not show it.
``selection``
    How far below a low target the choice of a group aims, as it picks the luckiest soundings.

Each gets the boldest value with which the drops that it governs keep to a 1% target, or near
it. Run ``python -m bmdr_training.calibration.fit [NAME ...]``.
"""

import json
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from bmdr import Predictor
from bmdr.realisations import posterior
from bmdr_training.calibration.drops import draw
from bmdr_training.calibration.sites import FAMILIES, HELD_OUT
from bmdr_training.calibration.sweep import outcomes, summary

SEED, DROPS = 1, 4000
_TARGET = 0.01


class _Constant(NamedTuple):
    values: list[float]
    """To try, from the boldest on."""
    governs: Callable[[dict[str, Any]], bool]
    """Whether a drop with these factors is one to try them on."""
    allowed: float = 0.0125
    impaired: float = 0.0
    choosing: bool = False


_CONSTANTS = {
    "steadiness": _Constant(
        [1.0, 0.8, 0.6, 0.4, 0.2, 0.0],
        lambda factors: factors["moved"] >= 0.2 and factors["sounding_db"] > 10,
    ),
    "sharing": _Constant(
        [0.3, 0.35, 0.4, 0.5, 0.6, 0.8, 1.0], lambda factors: factors["sounding_db"] < -5
    ),
    "bias_spread_db": _Constant(
        [4.0, 6.0, 8.0],
        lambda factors: factors["estimator"] != "ideal" and factors["snr_db"] > 20,
        allowed=0.0115,
        impaired=1.0,
    ),
    # Its drops are of every kind, so less is allowed: the worst fails 2.3 times as often.
    "selection": _Constant(
        [0.5, 0.75, 1.0], lambda _: True, allowed=0.0085, impaired=0.5, choosing=True
    ),
}


def main(names: list[str]) -> None:
    predictor, families = Predictor(), [family for family in FAMILIES if family != HELD_OUT]
    wanted = {name: own for name, own in _CONSTANTS.items() if name in names or not names}
    posterior.FITTED.update({name: own.values[-1] for name, own in wanted.items()})
    for name, (values, governs, allowed, impaired, choosing) in wanted.items():
        kinds = choosing, impaired, 0.4 * choosing
        every = (draw(SEED, number, families, *kinds) for number in range(DROPS))
        drops = [drop for drop in every if governs(drop.factors)]
        for value in values:
            posterior.FITTED[name] = value
            found = summary([o for drop in drops for o in outcomes(predictor, drop, [_TARGET])])
            print(f"{name} {value}: {found.met:.2%} of {found.blocks} blocks fail", flush=True)
            if found.met <= allowed:
                break
    posterior.PATH.write_text(json.dumps(posterior.FITTED, sort_keys=True) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
