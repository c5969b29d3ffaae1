"""A quick look at a channel, which spares most of them the making of an RE mask."""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import kernel

_EXPONENT = 0x7F800000


@kernel
def plain_exponent(words: NDArray[np.uint32], columns: int) -> int:
    """The highest biased exponent, if all values are finite and none on the first antenna is 0;
    else 0.

    ``words`` [REs, 2 x rx x columns] are the bits of the real and imaginary parts.
    """
    highest, lowest, every = np.uint32(0), np.uint32(_EXPONENT), words.reshape(words.size)
    for i in range(len(every)):
        highest = max(highest, np.uint32(every[i] & _EXPONENT))
    for re in range(len(words)):
        for i in range(0, 2 * columns, 2):
            lowest = min(lowest, np.uint32((words[re, i] | words[re, i + 1]) & _EXPONENT))
    return int(highest >> 23) if lowest > 0 and highest < _EXPONENT else 0
