"""Explicit SIMD for Numba kernels: each value holds 16 independent problems, one in each lane.

Numba's loop vectoriser gives up on sorting networks and transposes, and spills between its loops.
These types emit LLVM vector instructions directly, which LLVM maps to whatever the host has.
The operators work lane by lane, and a scalar operand is repeated in every lane.
"""

from bmdr.kernels.simd.arithmetic import (
    any_lane,
    convert,
    dot_pairs,
    floor,
    lane_of,
    lane_sum,
    magnitude,
    maximum,
    minimum,
    reinterpret,
    select,
    splat,
    sqrt,
)
from bmdr.kernels.simd.base import (
    LANES,
    Lanes,
    Rows,
    brief_kernel,
    has_wide_registers,
    kernel,
    outlined_step,
    step,
)
from bmdr.kernels.simd.functions import clamp, exp2, log2
from bmdr.kernels.simd.memory import (
    advance,
    aligned_rows,
    lane_index,
    load_pairs,
    load_transposed,
    rows,
    scratch,
    stack,
    store_pairs,
    store_transposed,
    take,
    take_pairs,
    words_at,
)
