"""The noise of a report that has no scale, found in the report itself."""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

_LONGEST_RUN = 32
_EDGE = 1.1
"""Runs overlap, so the eigenvalues of noise reach so much further than Marchenko and Pastur's."""
_OVERLAP = 1.5
"""And its estimate varies so much more than with independent ones."""
FEWEST_GROUPS, FEWEST_VALUES = 8, 48


def noise_in(values: NDArray[np.complex128]) -> tuple[float, float]:
    """The white noise of [groups, rx, ports], and the standard deviation of its log.

    Runs of neighbouring groups, on all antennas and ports, lie in the span of the channel's paths.
    However long those are, they are few, so the weakest eigenvalues of the runs hold only noise.
    """
    groups, series = len(values), values[0].size
    length = min(_LONGEST_RUN, (groups + 1) * 2 * series // (2 * series + 3), groups)
    flat, runs = values.reshape(groups, series), groups - length + 1
    products = flat @ flat.conj().T
    gram = as_strided(products, (runs, length, length), (sum(products.strides), *products.strides))
    gram = gram.sum(axis=0)
    # With its reverse added, it has the eigenvalues of a real matrix.
    both = gram + gram[::-1, ::-1].conj()
    rising = np.linalg.eigvalsh(both.real - both.imag[:, ::-1]).clip(0)
    counts = np.arange(1, length + 1)
    means, free = rising.cumsum() / counts, 2 * runs * series - (length - counts)
    last = np.flatnonzero(rising <= means * (1 + _EDGE * np.sqrt(counts / free)) ** 2)[-1]
    return float(means[last] / free[last]), _OVERLAP * math.sqrt(length / (last + 1) / values.size)
