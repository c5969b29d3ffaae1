"""What each stack's estimator makes of an SRS, and so what its report says of the channel.

``bmdr_training.calibration.stacks`` has the estimators themselves.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.srs.noise import FEWEST_GROUPS, FEWEST_VALUES, noise_in

BLOCK_PRBS = 4
"""An SRS covers a multiple of so many, and Aerial estimates each such block on its own."""
_ROUNDING = 1 / 6
"""The power that whole numbers add, in steps squared."""
_SATURATED, _MOST_MISSED = 1.6, 2.5
"""A report that shows so many times Aerial's SNR is believed instead, if it is selective enough."""
_NO_NOISE = 1e-5
"""No estimator's report has a smaller share of it."""
_STEADY, _FADING = 3.0, 4.0
"""OCUDU's matrix is taken for a flat channel if its entries add up to the first in power, and any
SNR is under the second times their mean."""
_CLEAR = 8.0
"""One with so many times the power of its error shows directions."""


class Sounded(NamedTuple):
    """On the SRS's scale, where the noise on an RE has variance 1."""

    values: NDArray[np.complex128]
    """[groups, rx, ports]."""
    error: float
    unseen: bool = True


def of_oai(values: NDArray[np.complex128], comb: int, snr: float | None) -> Sounded | None:
    """Each value is one subcarrier's, from the mean over the ports' cyclic shifts and a filter of
    1/4, 1/2, 1/4. OAI's SNR is up to 20 dB off, so the report's own noise gives the scale."""
    ports = values.shape[2]
    noise = {1: 3 / 8, 2: 5 / 16}.get(ports, 13 / 16 / ports)
    # Where that mean is wider than a PRB, neighbours share their noise, and it would not show.
    step = min(math.ceil(comb * ports / 12), len(values))
    apart = values[step // 2 :: step]
    found = by_own_noise(apart, noise) or (None if snr is None else _by_snr(apart, noise, snr))
    return found and found._replace(values=found.values.repeat(step, axis=0))


def of_aerial(
    values: NDArray[np.complex128], comb: int, snr: float | None, group_prbs: int
) -> Sounded | None:
    """Each value is the mean of up to four PRBs, or of two in the middle of a larger group."""
    if group_prbs == 1 and len(values) > 1:
        # Its filter is wider than a PRB, so neighbours share their noise. Pairs of them do not.
        pairs = of_aerial((values[:-1:2] + values[1::2]) / 2, comb, snr, 2)
        return pairs and pairs._replace(values=pairs.values.repeat(2, axis=0))
    (_, rx, ports), averaged = values.shape, group_prbs if group_prbs <= BLOCK_PRBS else 2
    noise = comb / (12 * averaged)
    if snr is None:  # Turned back, noise alone would pass for a weak signal.
        return by_own_noise(values, noise)
    # Where ports are close together, it takes a thousandth of the signal off the noise.
    snr /= 1 + snr / 1000 * (ports * comb >= 8)
    passed = 0.18 if ports > 2 else 0.155 * comb / 2  # Of the noise, by its filter.
    values = _turned_back(values, group_prbs)
    told = _by_snr(values, noise, max(snr - passed, 0))
    # Turning the values back has hidden a little of their noise.
    own = by_own_noise(values, noise, 1 / (1 - 0.5 / (rx * ports)))
    return own if own and _is_saturated(told, own) else told


def _is_saturated(told: Sounded, own: Sounded) -> bool:
    """What Aerial's filter misses of a long channel counts as noise, so its SNR may be far too low.
    It misses at most a few times the square of the share that changes from group to group."""
    values, stated, shown = own.values, _power(told.values), _power(own.values)
    kept = abs(np.vdot(values[:-1], values[1:])) / values[1:].size / max(shown - own.error, 1e-9)
    missed = _MOST_MISSED * (1 - min(kept, 1) ** 2) ** 2 * values.shape[2] * stated
    return bool(shown > _SATURATED * stated and missed > 1 - stated / shown)


def _turned_back(values: NDArray[np.complex128], group_prbs: int) -> NDArray[np.complex128]:
    """Aerial takes each block's slope of phase out, alike on all antennas and ports. That is lost,
    so each group gets the phase that follows its neighbour's, with the band's mean slope."""
    each = max(BLOCK_PRBS // group_prbs, 1)
    slope = np.angle(np.vdot(values[:-each], values[each:])) / each
    steps = np.angle(np.einsum("gap,gap->g", values[1:], values[:-1].conj())) - slope
    return np.asarray(values * np.exp(-1j * np.r_[0, steps.cumsum()])[:, None, None])


def of_ocudu(matrix: NDArray[np.complex128], prbs: int, comb: int, snr: float | None) -> Sounded:
    """The band's mean, over the root of all that this misses: the noise, and what the ports fade.

    So the channel is at least as strong, and on this scale an entry fades by under 1 / ports. A
    strong matrix is therefore a flat channel that is no better than the true one, once it has lost
    what so much fading can take. A weak one shows only a level.
    """
    error, level = comb / (12 * prbs), _power(matrix)
    if snr is not None and level > snr:
        matrix, level = matrix * math.sqrt(snr / level), snr
    if (total := level * matrix.size) > _STEADY and (snr is None or snr < _FADING * level):
        return Sounded(matrix[None] * math.sqrt(1 - 1 / total), error, False)
    if snr is None or not level:
        return Sounded(matrix[None], error)
    if level > _CLEAR * error:
        scale = snr / (level - error)
        return Sounded(matrix[None] * math.sqrt(scale), error * scale)
    only_snr = np.zeros((1, *matrix.shape), np.complex128)
    only_snr[..., 0] = math.sqrt(snr)
    return Sounded(only_snr, 0.0)


def _by_snr(values: NDArray[np.complex128], noise: float, snr: float) -> Sounded:
    """The report's power is that of the signal and of its own ``noise``."""
    scale = (snr + noise) / max(_power(values), _ROUNDING)
    return Sounded(values * math.sqrt(scale), noise + scale * _ROUNDING)


def by_own_noise(
    values: NDArray[np.complex128], noise: float, hidden: float = 1.0, rounding: float = _ROUNDING
) -> Sounded | None:
    """The noise is ``hidden`` times more than shows. It is taken to be one deviation above its
    estimate, as all the UE's power goes by it."""
    if len(values) < FEWEST_GROUPS or values.size < FEWEST_VALUES:
        return None
    found, deviation = noise_in(values)
    if found < _NO_NOISE * _power(values):
        return None
    scale = noise / max(found * hidden * math.exp(deviation), rounding)
    return Sounded(values * math.sqrt(scale), noise)


def _power(values: NDArray[np.complex128]) -> float:
    return float(np.vdot(values, values).real / values.size)
