"""QAM points by symbol index, whose binary digits are the bits b0, b1, ... of TS 38.211."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.request.modulation import axis_labels, axis_levels, bits_per_symbol


class Constellation(NamedTuple):
    """The symbols of a modulation, in the order of their bits read as a binary number.

    >>> points, bits = bmdr_training.constellation("16qam")
    >>> points.shape, bits[5].astype(int).tolist()
    ((16,), [0, 1, 0, 1])
    """

    points: NDArray[np.complex64]
    """[symbols], with a mean energy of 1."""
    bits: NDArray[np.bool_]
    """[symbols, bits per symbol]: b0, b1, ..., in the order of a detector's LLRs."""


def constellation(modulation: int | str) -> Constellation:
    """The QAM constellation of TS 38.211.

    Args:
        modulation: 2, 4, 6 or 8 bits per symbol, or a name such as "16qam".

    >>> print((bmdr_training.constellation("qpsk").points * 2**0.5).round())
    [ 1.+1.j  1.-1.j -1.+1.j -1.-1.j]
    """
    bits = bits_per_symbol(modulation)
    return Constellation(points(bits).copy(), index_bits(np.arange(2**bits), bits))


@cache
def points(bits: int) -> NDArray[np.complex64]:
    """[2 ** bits]: the point of each symbol index."""
    levels = axis_levels(bits)
    q_digits = axis_labels(bits) @ 4 ** np.arange(bits // 2)[::-1]
    table = np.empty(2**bits, np.complex64)
    table[2 * q_digits[:, None] + q_digits] = levels[:, None] + 1j * levels
    table.flags.writeable = False
    return table


def index_bits(index: NDArray[np.integer], bits: int) -> NDArray[np.bool_]:
    """[..., bits]: the bits of symbol indices."""
    return ((index[..., None] >> np.arange(bits)[::-1]) & 1).astype(np.bool_)


def bit_signs(bits: int) -> NDArray[np.float32]:
    """[symbols, bits]: what an LLR is multiplied by, to be positive when it is right."""
    return np.where(index_bits(np.arange(2**bits), bits), np.float32(1), np.float32(-1))


def towards_sent(
    llr: NDArray[np.float32], sent: NDArray[np.integer], modulations: tuple[int, ...]
) -> list[NDArray[np.float32]]:
    """Each stream's LLRs [..., bits], positive when right, for symbols ``sent`` [..., streams]."""
    parts = np.split(llr, np.cumsum(modulations)[:-1], axis=-1)
    return [
        bit_signs(bits).take(sent[..., i], axis=0) * parts[i] for i, bits in enumerate(modulations)
    ]
