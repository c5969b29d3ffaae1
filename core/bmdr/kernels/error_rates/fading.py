"""How a channel that may be better or worse than expected flattens a waterfall.

In dB, fades are deeper than peaks are high. So the SINR is taken to have a gamma distribution, with
the skew of Rician fading of its spread. And since that spread comes from a few realisations, a
margin is judged by Student's t.
"""

import math

from bmdr.kernels.error_rates.curves import STEPS_PER_DB, hypot
from bmdr.kernels.realisations.posterior import REALISATIONS
from bmdr.kernels.simd import step

_NEPERS = math.log(10) / 10 / STEPS_PER_DB
"""Of power, in one place along the AWGN curve."""
_RICIAN_SKEW = 1.5
"""The skew of the log of a strong Rician path's power, over its standard deviation."""
_RAYLEIGH = math.pi / math.sqrt(6)
"""That standard deviation with no steady path at all."""
_DEGREES = REALISATIONS - 2.0


@step
def under_fading(z: float, ratio: float, spread: float) -> float:
    """The probit of survival, from ``z`` on the typical channel.

    ``spread`` is the channel's, in places, and is ``ratio`` times the waterfall's width.
    """
    z, share = z / hypot(1.0, ratio), ratio * ratio / (1 + ratio * ratio)
    if share < 1e-4:
        return z
    skew = max(min(_RICIAN_SKEW * _NEPERS * spread, _RAYLEIGH) * share * math.sqrt(share), 1e-3)
    # A wide spread is mostly that of the user's own power, which is not left to chance.
    degrees = _DEGREES * (1 + 2 * skew * skew) / (share * share)
    z = math.copysign(math.sqrt((degrees - 0.5) * math.log1p(z * z / degrees)), z)
    # The gamma of that skew has a shape of 1 / variance. Its tail is Lugannani and Rice's.
    variance = math.sqrt(1 + 2 * skew * skew) - 1
    level = -z * skew - variance / 2 - variance * variance / 12
    root = math.sqrt(2 * (math.expm1(level) - level) / variance)
    return math.copysign(root, -level) - math.sqrt(variance) / 3
