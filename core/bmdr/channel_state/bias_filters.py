"""An estimator's bias, as a filter on evenly spaced samples of the channel.

From every subcarrier it is exact. Sparser samples are interpolated first, and each stands for the
subcarriers around it. They hide long delays, so each filter comes with what it finds, and what
there is, on channels of known delay profiles.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.delay_spreads import correlations
from bmdr.channel_state.estimation import across_the_band, pilot_places
from bmdr.nr.dmrs import Dmrs
from bmdr.request.estimator import Estimator

MARGIN = 4
"""Samples beyond a subcarrier, on each side, that tell of it."""
_BANDWIDTHS, _SHARES = np.array([0.01, 0.04, 0.12, 0.3]), np.array([100, 10, 1, 0.02])
"""The interpolator expects a mixture of Gaussian delay profiles, in cycles for each sample."""
_WIDTH = 12
"""The most subcarriers that a sample stands for."""


class Template(NamedTuple):
    """The rows of a filter, for a run of samples whose middle may repeat."""

    ends: NDArray[np.intp]
    """[rows + 1]: where each one's taps start and end."""
    offsets: NDArray[np.intp]
    weights: NDArray[np.float32]
    found: NDArray[np.float64]
    """[rows, profiles]: the bias that each finds in a channel of power 1."""

    def rows(self, count: int, period: int) -> NDArray[np.intp]:
        """The row of each of so many samples."""
        places, edge = np.arange(count), (len(self.found) - period) // 2
        if count == len(self.found):
            return places
        middle = np.where(places < edge, places, edge + (places - edge) % period)
        return np.where(places < count - edge, middle, places - count + len(self.found))

    def then(self, other: "Template") -> "Template":
        ends = np.r_[self.ends, other.ends[1:] + self.ends[-1]]
        return Template(ends, *(np.r_[a, b] for a, b in zip(self[1:], other[1:], strict=True)))


class Bias(NamedTuple):
    """Of an estimator whose filter fits the allocation, with samples so many subcarriers apart."""

    estimator: Estimator
    dmrs: Dmrs
    shared: bool
    """Whether another stream is on the same pilots. A stream's bias then includes its leak."""
    spacing: float

    def on(self, count: int, before: int = 0, after: int = 0) -> tuple[Template, NDArray[np.intp]]:
        """For an allocation of ``count`` samples, with others around it: the row of each."""
        period, reach = 1, int(np.ceil(6 * (len(self.estimator.taps) + 2) / self.spacing))
        if self.spacing == 1:
            period, reach, before, after = 12, reach + -reach % 12, 0, 0
        size = min(count, 2 * (reach + MARGIN * (period == 1)) + period)
        template = _template(self, size, min(before, MARGIN), min(after, MARGIN))
        return template, template.rows(count, period)

    def truth(self, prbs: int) -> NDArray[np.float64]:
        """[profiles]: the bias over an allocation, on a channel of power 1."""
        template, rows = self._replace(spacing=1).on(12 * prbs)
        return np.asarray(np.bincount(rows) @ template.found / len(rows))


@lru_cache(512)
def _template(bias: Bias, count: int, before: int, after: int) -> Template:
    estimator, dmrs, shared, spacing = bias
    subcarriers = 12 * max(round(count * spacing / 12), 1)
    samples = np.arange(-before, count + after)
    channel = np.eye(count)
    if spacing > 1:
        channel = _interpolator((np.arange(subcarriers) + 0.5) * count / subcarriers - 0.5, samples)
    places = pilot_places(dmrs, subcarriers)
    pilots = channel[places]
    if shared:
        pilots[::2], pilots[1::2] = 2 * pilots[::2], 0
    weights = across_the_band(pilots, places, subcarriers, estimator, shared) - channel
    if spacing > 1:
        weights = _for_each_sample(weights, count, _expected(samples[:, None] - samples))
    weights[np.abs(weights) < 2e-3 * np.abs(weights).max(axis=1, keepdims=True) + 1e-9] = 0
    # A flat channel has no bias at all.
    sizes = np.abs(weights)
    weights -= sizes * weights.sum(axis=1, keepdims=True) / (sizes.sum(axis=1)[:, None] + 1e-30)
    lags = np.arange(len(samples))
    own = np.array([(weights[:, lag:] * weights[:, : len(lags) - lag]).sum(axis=1) for lag in lags])
    alike = correlations(np.multiply(lags[None], spacing, dtype=np.float64))[:, 0].real * (
        1 + (lags > 0)
    )
    found = (alike @ own).T.clip(1e-30)
    rows, columns = np.nonzero(weights)
    ends = np.searchsorted(rows, np.arange(count + 1))
    return Template(ends, samples[columns] - rows, weights[rows, columns].astype(np.float32), found)


def _expected(apart: NDArray[np.float64] | NDArray[np.intp]) -> NDArray[np.float64]:
    return np.asarray(np.exp(-2 * (np.pi * _BANDWIDTHS * apart[..., None]) ** 2) @ _SHARES)


def _interpolator(places: NDArray[np.float64], samples: NDArray[np.intp]) -> NDArray[np.float64]:
    """[places, samples]: Wiener's, from the nearest few."""
    near = np.arange(min(2 * MARGIN, len(samples)))
    first = (np.floor(places).astype(np.intp) + 1 - MARGIN - samples[0]).clip(
        0, len(samples) - len(near)
    )
    among = _expected(near[:, None] - near) + 1e-4 * np.eye(len(near))
    own = _expected(places[:, None] - samples[first[:, None] + near]) @ np.linalg.inv(among)
    out = np.zeros((len(places), len(samples)))
    np.put_along_axis(out, first[:, None] + near, own / own.sum(axis=1, keepdims=True), axis=1)
    return out


def _for_each_sample(
    weights: NDArray[np.float64], count: int, expected: NDArray[np.float64]
) -> NDArray[np.float64]:
    """One row for the subcarriers around each sample: their main shape, with their mean power."""
    middles = (2 * np.arange(count) + 1) * len(weights) // (2 * count)
    firsts = (middles - _WIDTH // 2).clip(0, len(weights) - _WIDTH)
    around = weights[firsts[:, None] + np.arange(_WIDTH)]
    powers, shapes = np.linalg.eigh(around @ expected @ around.swapaxes(1, 2))
    rows = (shapes[:, None, :, -1] @ around)[:, 0]
    rows *= np.sqrt(powers.clip(0).mean(axis=1) / powers[:, -1].clip(1e-30))[:, None]
    # The sign is that of their mean, or where the leak cancels in it, of the first of a pair.
    leaning = ((around.mean(axis=1) + 0.01 * around[:, 0]) @ expected * rows).sum(axis=1)
    rows[leaning < 0] *= -1
    return np.asarray(rows)
