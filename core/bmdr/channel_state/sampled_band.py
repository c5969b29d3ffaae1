"""The samples of a channel on which an estimator's bias is found, and its filter for them."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.bias_filters import Bias, Template
from bmdr.channel_state.delay_spreads import WINDOW, likelihoods
from bmdr.request.channel import evenly_spaced


class Band:
    """The allocated REs, at most one for each subcarrier, and up to so many more ``around``."""

    trust: NDArray[np.float64] | float = 1.0
    """The correlation between the bias that the samples show and their true one."""

    def __init__(
        self, h: NDArray[np.complex64], res: NDArray[np.intp], prbs: int, around: int
    ) -> None:
        self._allocated, self.count = len(res), min(len(res), 12 * prbs)
        self.spacing, start, end = 12 * prbs / self.count, int(res[0]), int(res[-1]) + 1
        if end - start > self.count:  # The estimator joins the parts of an allocation too.
            self.first, self.h = 0, h.take(res[evenly_spaced(self.count, len(res))], 0)
        else:
            # On every subcarrier, a band is whole PRBs.
            step = 12 if self.spacing == 1 else 1
            self.first = min(start, around) // step * step
            self.h = h[start - self.first : end + min(len(h) - end, around) // step * step]
        self.is_allocated = len(self.h) == self.count == len(res)

    def places(self, among_allocated: NDArray[np.intp]) -> NDArray[np.intp]:
        return self.first + among_allocated * self.count // self._allocated

    @cached_property
    def power(self) -> NDArray[np.float64]:
        return mean_power(self.h)


def mean_power(h: NDArray[np.complex64]) -> NDArray[np.float64]:
    """[columns]. With few columns, ``mean`` takes several times as long."""
    sums = np.square(np.abs(h), dtype=np.float64).sum(axis=0).sum(axis=0)
    return np.asarray(sums / (h.shape[0] * h.shape[1]) + 1e-300)


class BandFilter(NamedTuple):
    template: Template
    rows: NDArray[np.intp]
    likelihoods: NDArray[np.float64]
    logs: NDArray[np.float64]
    """Both as in :func:`bmdr.kernels.channel_state.spreads.hidden_bias`."""
    noise: NDArray[np.float64]
    """[delays]: how much of an error in the samples it passes."""


@lru_cache(256)
def band_filter(bias: Bias, prbs: int, first: int, count: int, length: int) -> BandFilter:
    """For ``length`` samples, of which ``count`` are allocated from ``first`` on."""
    template, rows = bias.on(count, first, length - first - count)
    allocated = template.found[rows].mean(axis=0)
    if length > count:
        band, every = bias.on(length)
        every[first : first + count] = rows + len(band.found)
        template, rows = band.then(template), every
    shares = np.bincount(rows, minlength=len(template.found)) / length
    logs = np.log([shares @ template.found, (bias.truth(prbs) / allocated).clip(1, 1e12)])
    taps = np.zeros((len(shares), length))
    owners = np.repeat(np.arange(len(shares)), np.diff(template.ends))
    taps[owners, template.offsets % length] = template.weights
    noise = shares @ np.abs(np.fft.fft(taps.astype(np.float32))) ** 2
    return BandFilter(template, rows, likelihoods(min(length, WINDOW), bias.spacing), logs, noise)
