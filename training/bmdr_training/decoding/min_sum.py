"""Min-sum decoding, flooding or layered, with 16 codewords in the SIMD lanes.

Messages are floating point, and are clipped at the same size as those of the sum-product decoder.
"""

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.simd import (
    Rows,
    advance,
    clamp,
    kernel,
    maximum,
    minimum,
    rows,
    select,
    splat,
    stack,
    step,
)
from bmdr_training.decoding.sum_product import MAX_DEGREE, MAX_LLR


@step
def _update_check(
    variables: NDArray[np.int32],
    scale: float,
    belief: Rows,
    messages: Rows,
    updated: Rows,
    incoming: Rows,
) -> None:
    """Each edge gets the least size and the product of the signs of the other edges."""
    least = second = splat(MAX_LLR, np.float32)
    factor = splat(scale, np.float32)
    for i in range(len(variables)):
        value = incoming[i] = belief[variables[i]] - messages[i]
        size = maximum(value, 0 - value)
        least, second = minimum(least, size), minimum(second, maximum(least, size))
        factor = select(value < 0, 0 - factor, factor)
    for i in range(len(variables)):
        value = incoming[i]
        others = factor * select(least < maximum(value, 0 - value), least, second)
        message = select(value < 0, 0 - others, others)
        updated[variables[i]] += message - messages[i]
        messages[i] = message


@kernel
def decode(
    iterations: int,
    scale: float,
    layered: bool,
    largest: float,
    llr: NDArray[np.float32],
    starts: NDArray[np.int32],
    variables: NDArray[np.int32],
    information_bits: int,
    work: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    """Decode as :func:`sum_product.decode` does, with the checks' messages times ``scale``.

    A layered decoder lets each check see the work of those before it in the same iteration. The
    checks of one 5G layer share no bit, so going check by check is going layer by layer. A flooding
    one keeps no belief beyond the ``largest``.
    """
    nodes = llr.shape[1]
    belief, incoming = rows(work), stack(MAX_DEGREE, np.float32)
    updated, messages = advance(belief, 0 if layered else nodes), advance(belief, 2 * nodes)
    for vector in range(len(llr)):
        channel = advance(rows(llr), vector * nodes)
        for node in range(nodes):
            updated[node] = clamp(channel[node], -MAX_LLR, MAX_LLR)
        for edge in range(len(variables)):
            messages[edge] = 0
        for _ in range(iterations):
            for node in range(0 if layered else nodes):
                belief[node] = clamp(updated[node], -largest, largest)
            for check in range(len(starts) - 1):
                edges = variables[starts[check] : starts[check + 1]]
                own = advance(messages, starts[check])
                _update_check(edges, scale, belief, own, updated, incoming)
        least = splat(MAX_LLR, np.float32)
        for node in range(information_bits):
            least = minimum(least, updated[node])
        rows(out)[vector] = least
