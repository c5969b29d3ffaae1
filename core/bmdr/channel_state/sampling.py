"""How coarsely each column of a sounding samples the band, and how much that leaves unseen."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_FEWEST_GROUPS = 3
"""Fewer values tell nothing of a channel's delays or directions."""
_SEEN_OF_A_BAND = 0.5**0.5
"""Half the power of such a column is put where it points, and half anywhere."""
_LONG_SPREAD_S, _LONGEST_SPREAD_S = 300e-9, 1000e-9
"""TR 38.901's long and very long delay spreads."""


class Sampling(NamedTuple):
    """The arrays are [columns]."""

    steps: NDArray[np.intp]
    """Over how many REs each value is repeated, error and all."""
    counts: NDArray[np.intp]
    """Of those values. The last one also stands for any REs that are left."""
    seen: NDArray[np.float64]
    """The correlation between a value and the channel around it."""
    spreads_s: NDArray[np.float64]
    shares: NDArray[np.float64]
    """The delay spread of what fades unseen, and its share of the power; 0 where nothing does."""

    @property
    def blind(self) -> NDArray[np.bool_]:
        """Where only the level is known."""
        return (self.counts < _FEWEST_GROUPS) & (self.spreads_s > 0)

    def values(self, h: NDArray[np.complex64], column: int) -> NDArray[np.complex64]:
        """[groups, rx]."""
        return h[:: self.steps[column], :, column][: self.counts[column]]


def sampling(
    h: NDArray[np.complex64], error: NDArray[np.float64], unseen: NDArray[np.bool_], apart_hz: float
) -> Sampling:
    """Of ``h`` [REs, rx, columns], whose REs are so far apart."""
    count, _, columns = h.shape
    whole = np.ones(columns, np.intp), np.full(columns, count)
    found = Sampling(*whole, np.ones(columns), *np.zeros((2, columns)))
    repeated = (h[0] == h[min(1, count - 1)]).all(axis=0)
    for column in np.flatnonzero(unseen | (repeated & (error > 0))).tolist():
        if repeated[column]:
            starts = 1 + np.flatnonzero((h[1:, :, column] != h[:-1, :, column]).any(axis=1))
            step = int(np.gcd.reduce(starts)) or count
            groups = 1 + int(starts.max(initial=0)) // step
            if step > 1 and (unseen[column] or groups >= _FEWEST_GROUPS):
                found.steps[column], found.counts[column] = step, groups
        if unseen[column]:
            radians = 2 * np.pi * apart_hz * found.steps[column]
            if found.counts[column] >= _FEWEST_GROUPS:
                turn = min(
                    _turn(found.values(h, column), error[column]), radians * _LONGEST_SPREAD_S
                )
                # A short spread looks like a steady path beside a long one, which is the worse.
                longer = max(turn, radians * _LONG_SPREAD_S)
                share = (1 + longer**-2) / (1 + turn**-2)
                seen = np.sqrt(1 - share * (1 - np.arctan(longer / 2) / (longer / 2)))
                own = seen, longer / radians, share
            else:
                own = _SEEN_OF_A_BAND, _LONG_SPREAD_S, 1
            found.seen[column], found.spreads_s[column], found.shares[column] = own
    return found


def _turn(values: NDArray[np.complex64], error: float) -> float:
    """2 pi x the delay spread x the distance between the values.

    Under an exponential delay profile, their squared correlation is 1 / (1 + its square).
    """
    earlier, later = values[:-1].astype(np.complex128), values[1:].astype(np.complex128)
    powers = [np.vdot(each, each).real / each.size for each in (earlier, later)]
    signal = max(powers[0] - error, 0) * max(powers[1] - error, 0)
    product = abs(np.vdot(earlier, later) / later.size) ** 2
    # Part of that is luck, in so few values that are unlike.
    alike = product - (powers[0] * powers[1] - product) / later.size
    return float(np.sqrt(max(signal / alike - 1, 1e-12))) if min(alike, signal) > 0 else np.inf
