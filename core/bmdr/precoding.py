"""The matrix that a grant's TPMI stands for."""

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.nr.precoders import PORTS, precoder_of
from bmdr.request.scalars import switch, whole_number


def precoding_matrix(
    ports: int, rank: int, tpmi: int, *, full_power: bool = False
) -> NDArray[np.complex128]:
    """W of TS 38.211 clause 6.3.1.5, [ports, rank].

    The channel of a user's layers is ``sqrt(power) * h @ W``, on its own columns of ``h``. Without
    a ``power``, its number of ports takes that place.

    Args:
        ports: the user's SRS ports: 1, 2 or 4.
        rank: its number of layers.
        tpmi: the index in the table for those two.
        full_power: scale it until its idle ports' power is on the others.

    >>> bmdr.precoding_matrix(4, rank=1, tpmi=5).real.T
    array([[ 0.5,  0. , -0.5,  0. ]])
    """
    given = {"ports": ports, "rank": rank, "tpmi": tpmi}
    ports, rank, tpmi = (whole_number(name, value, 0, 255) for name, value in given.items())
    if ports not in PORTS or (found := precoder_of(ports, rank, tpmi)) is None:
        raise InvalidArgumentError(
            f"tpmi: there is no TPMI {tpmi} of rank {rank} for {ports} ports"
        )
    return found.matrix(switch("full_power", full_power))
