"""Takes the phase and the timing that a sounding happened to have out of it."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.channel_state.delays import squared
from bmdr.kernels.simd import kernel


@kernel
def turn(
    h: NDArray[np.complex64],
    products: NDArray[np.complex64],
    spectrum: NDArray[np.complex128],
    prbs: NDArray[np.intp],
) -> None:
    """``products`` are those of each RE with an earlier sounding, and ``spectrum`` is their FFT."""
    peak, size = 0, len(spectrum)
    for place in range(size):
        peak = place if squared(spectrum[place]) > squared(spectrum[peak]) else peak
    early, at, late = abs(spectrum[peak - 1]), abs(spectrum[peak]), abs(spectrum[(peak + 1) % size])
    slope = 2 * math.pi / size * (peak + (early - late) / (2 * (early - 2 * at + late) - 1e-30))
    total = 0j
    for re in range(len(h)):
        total += products[re] * cmath.rect(1.0, -slope * prbs[re])
    for re in range(len(h)):
        factor = np.complex64(cmath.rect(1.0, slope * prbs[re] + cmath.phase(total)))
        for entry in range(h.shape[1]):
            h[re, entry] *= factor
