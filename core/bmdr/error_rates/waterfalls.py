"""A decoder's waterfalls on the AWGN channel: how the error rate of a code block falls with BMDR.

A block fails with probability Phi((centre - logit(BMDR)) / width). The centre and the log of the
width are low-order polynomials in the code's rate, length and modulation, one pair for each base
graph.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.nr.transport_blocks import TransportBlock, lifting_size

_MAX_RATE = 0.98
_LEAST_SPARE = 0.4


def logit(value: float) -> float:
    return math.log(value / (1 - value))


class CodeShape(NamedTuple):
    """A code block of ``k`` bits, CRCs included, sent as ``n`` with ``bits`` in each symbol."""

    k: int
    n: int
    bits: int
    base_graph: int

    @classmethod
    def of(cls, block: TransportBlock, bits: int) -> "CodeShape":
        return cls(block.block_bits, block.coded_bits // block.blocks, bits, block.base_graph)

    @property
    def rate(self) -> float:
        return self.k / self.n

    @property
    def shortness(self) -> float:
        return 16 / math.sqrt(self.k)

    @property
    def spare(self) -> float:
        """The bits beyond ``k``, in columns of the base graph."""
        return (self.n - self.k) / lifting_size(self.k, self.base_graph)

    @property
    def decodable(self) -> bool:
        """Tiny allocations can round up to a code with too little parity to ever decode."""
        return self.rate <= _MAX_RATE and self.spare >= _LEAST_SPARE

    @property
    def natural_width(self) -> float:
        """Roughly the width that the channel's dispersion implies; the fit scales it."""
        return 1 / math.sqrt(self.k * (1 - self.rate))

    def terms(self) -> NDArray[np.float64]:
        """The terms of the polynomials. The last two are for codes that lose core parity bits."""
        r, s, lost = logit(self.rate) / 2, self.shortness, max(0, 1 - self.spare / 2)
        m = {2: 0.0, 4: 1.0, 6: 1.5, 8: 1.8}[self.bits]
        by_rate = [1, r, r**2, r**3, r**4, s, s * r, s * r**2, s * s, s * s * r]
        return np.array([*by_rate, m, m * r, m * r**2, m * m, m * m * r, m * s, lost, lost**2])

    def tail_terms(self) -> NDArray[np.float64]:
        r, s = logit(min(self.rate, _MAX_RATE)) / 2, self.shortness
        return np.array([1, r, s, s * r])


def waterfall(coefficients: NDArray[np.float64], code: CodeShape) -> tuple[float, float]:
    """The centre and width in logit(BMDR), from ``coefficients`` [base graphs, 2, terms]."""
    if not code.decodable:
        return math.inf, 1.0
    centre, log_width = (coefficients[code.base_graph - 1] @ code.terms()).clip(-12, 12).tolist()
    return logit(code.rate) + centre, math.exp(log_width) * code.natural_width
