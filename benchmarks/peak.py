"""How near each kernel comes to the core's peak arithmetic rate, on 273 REs of 16 antennas.

The peak is that of a loop of independent fused multiply-adds, timed in turns with the kernels. A
second process compiles the kernels with a counter in each vector operation. An operation is one
add, multiply, divide, comparison or bit operation on 16 lanes of 32 bits, so a fused multiply-add
is two, and any in double precision counts twice. So does a product of 16-bit pairs with its add.
"""

from timing import side_by_side  # isort: skip

import json
import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from llvmlite import ir
from numba import njit

from bmdr.engine import Engine
from bmdr.kernels.rates import layers
from bmdr.kernels.rates.features.streams import stream_features
from bmdr.kernels.rates.gram import gram_matrices
from bmdr.kernels.simd import arithmetic, rows
from bmdr.rates.families.features import FEATURE_SNR, for_fused
from bmdr.rates.families.table import ANY_SNR, table_rates
from bmdr.rates.planning import Receiver
from bmdr.request.channel import parse_channel
from bmdr.request.model_choice import Selector
from bmdr_cli.commands.demo import EXAMPLE

LOOPS, COUNTER = 20_000, np.zeros(1, np.int64)


@njit
def ten_chains(values):
    v = rows(values)[0]
    a, b, c, d, e, f, g, h, i, j = v, v + 1, v + 2, v + 3, v + 4, v + 5, v + 6, v + 7, v + 8, v + 9
    for _ in range(LOOPS):
        a, b, c, d, e = a * v + v, b * v + v, c * v + v, d * v + v, e * v + v
        f, g, h, i, j = f * v + v, g * v + v, h * v + v, i * v + v, j * v + v
    rows(values)[1] = a + b + c + d + e + f + g + h + i + j


@njit
def six_chains(values):
    """Ten would not fit in the registers of AVX2."""
    v = rows(values)[0]
    a, b, c, d, e, f = v, v + 1, v + 2, v + 3, v + 4, v + 5
    for _ in range(LOOPS):
        a, b, c, d, e, f = a * v + v, b * v + v, c * v + v, d * v + v, e * v + v, f * v + v
    rows(values)[1] = a + b + c + d + e + f


def count_operations():
    """Every binary operation takes its two operands through ``as_lanes``."""
    plain = arithmetic.as_lanes

    def counting(context, builder, value, given, dtype):
        if sys._getframe(1).f_code.co_qualname.startswith("_binary"):
            word = ir.IntType(64)
            place = builder.inttoptr(word(COUNTER.ctypes.data), word.as_pointer())
            builder.store(
                builder.add(builder.load(place), word(getattr(dtype, "bitwidth", 0))), place
            )
        return plain(context, builder, value, given, dtype)

    arithmetic.as_lanes = counting


def calls(streams):
    h = np.load(EXAMPLE)
    h = np.concatenate([h, np.roll(h[:, ::-1], 136, axis=0)], axis=2)[:, :, :streams]
    channel, group = parse_channel(h), (tuple(range(streams)), (4, 4, 6, 2) * (streams // 4))
    receiver = Receiver(Engine(None).planner, Selector("kbest32", None, None), channel)
    block, [batch] = receiver.blocks.one(channel), receiver.plan((group,)).batches
    groups, out = batch.groups, np.empty((1, 1, streams, 288), np.float32)
    empty = np.zeros(64, np.int32)  # One layer without inputs.
    empty[[layers.LAYERS, layers.STREAMS, layers.OUTPUTS, layers.ROOM]] = 1, streams, 6, 8
    describing = for_fused(streams, FEATURE_SNR, sort=True, graph=True, dmrs=False)
    features = partial(stream_features, block, groups.columns, groups.bits, describing)
    gram = np.empty((18, 2 * streams**2 + streams, 16))
    return {
        "Gram matrix in double precision": partial(gram_matrices, block, groups.columns[0], gram),
        "lmmse": partial(table_rates, block, groups, ANY_SNR),
        "Gram matrix and features": lambda: features(np.array([empty.ctypes.data]), out),
        "with the network": lambda: features(groups.fused, out),
    }


def operations(call):
    COUNTER[0] = 0
    call()
    return int(COUNTER[0]) / 64


if sys.argv[1:] == ["count"]:
    count_operations()
    print(json.dumps([list(map(operations, calls(streams).values())) for streams in (4, 8)]))
else:
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache, "BMDR_KERNELS": cache}
        counts = json.loads(
            subprocess.check_output([sys.executable, __file__, "count"], env=environment)
        )
    for streams, counted in zip((4, 8), counts, strict=True):
        timed = calls(streams)
        loops = (partial(loop, np.zeros(32, "f4")) for loop in (ten_chains, six_chains))
        ten, six, *times = side_by_side(*loops, *timed.values())
        peak, names = 2 * LOOPS * max(10 / ten, 6 / six), [*timed, "the network alone"]
        print(f"{streams} streams; the peak is {16 * peak / 1e9:.0f} GFLOP/s")
        for values in (times, counted):
            values.append(values[-1] - values[-2])
        for name, spent, count in zip(names, times, counted, strict=True):
            print(f"  {name:32} {1e6 * spent:6.1f} µs  {count / spent / peak:.0%} of the peak")
