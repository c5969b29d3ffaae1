"""How easily two streams' symbols are mistaken together, as those of close users are."""

import numpy as np

from bmdr.kernels.rates.features.parts import nearest, single
from bmdr.kernels.simd import Rows, any_lane, magnitude, maximum, minimum, select, splat, step

_ERRORS = ((1, 0), (1, 1), (2, 0), (2, 1), (1, 2), (2, 2), (3, 0), (3, 1), (1, 3))
"""The smallest symbol errors, in steps along I and Q, up to a turn of 90 degrees."""
_REACH = 40.0
"""The squared distance, in noise variances, from which two symbol pairs are never mistaken."""


@step
def confusions(gram: Rows, size: int, steps: Rows, reach: Rows, out: Rows) -> None:
    """Three rows for each stream, over the errors that it can make jointly with one other.

    The first two count those errors, weighted by how many symbols can make them and by a wide and
    a narrow kernel of their distance, as a union bound does. The third is the least squared
    distance, up to that of the stream's own step.
    """
    for i in range(size):
        out[3 * i], out[3 * i + 1], out[3 * i + 2] = 0, 0, steps[i] * steps[i]
    for i in range(size):
        for j in range(i):
            # The stream with the longer step errs, and the other follows as best it can.
            leads = steps[i] > steps[j]
            long, short = maximum(steps[i], steps[j]), minimum(steps[i], steps[j])
            own, other = select(leads, reach[i], reach[j]), select(leads, reach[j], reach[i])
            real, imag = single(gram, size, i, j)
            apart = maximum(1 - real * real - imag * imag, 0) * long * long
            x, y = real * long / short, imag * long / short
            per_own, per_other = 1 / (own + 1), 1 / (other + 1)
            wide, narrow = splat(0, np.float32), splat(0, np.float32)
            least = splat(1e30, np.float32)
            for a, b in _ERRORS:
                distance = apart * (a * a + b * b)
                counts = (distance < _REACH) & (own > max(a, b) - 0.5)
                if a > 1 or b > 1:
                    if not any_lane(counts):
                        continue
                    distance = select(counts, distance, 1e30)
                u, v = x * a - y * b, x * b + y * a
                c, d = nearest(u, other), nearest(v, other)
                distance += ((u - c) * (u - c) + (v - d) * (v - d)) * short * short
                joint = c * c + d * d > 0
                least = select(joint, minimum(least, distance), least)
                weight = (1 - per_own * a) * (1 - per_own * b)
                weight *= (1 - per_other * magnitude(c)) * (1 - per_other * magnitude(d))
                kernel = 1 - distance * (1 / _REACH)
                kernel = select(joint & (kernel > 0.1), kernel * kernel, 0)
                kernel *= kernel
                wide += weight * kernel * kernel
                kernel = select(kernel > 0.01, kernel * kernel, 0)
                narrow += weight * kernel * kernel * kernel
            for k in (i, j):
                out[3 * k] += wide
                out[3 * k + 1] += narrow
                out[3 * k + 2] = minimum(out[3 * k + 2], least)
