"""Every vector operation against NumPy.

Compiling is what takes the time, so one kernel evaluates a whole table of expressions. Each
expression is also evaluated with NumPy's meaning of its names.
"""

import ast
import inspect
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numba.core.errors import TypingError

from bmdr.kernels import simd
from bmdr.kernels.simd import (
    LANES,
    advance,
    aligned_rows,
    any_lane,
    brief_kernel,
    clamp,
    dot_pairs,
    exp2,
    kernel,
    lane_index,
    lane_of,
    lane_sum,
    load_pairs,
    load_transposed,
    log2,
    outlined_step,
    rows,
    scratch,
    stack,
    step,
    store_pairs,
    store_transposed,
    take,
    take_pairs,
    words_at,
)

OFFERED = {n: v for n, v in vars(simd).items() if n[0] != "_" and not inspect.ismodule(v)}
NUMPY = {
    "np": np,
    "convert": lambda x, dtype: x.astype(dtype),
    "floor": np.floor,
    "magnitude": np.abs,
    "maximum": lambda a, b: np.where(np.isnan(a) | np.isnan(b), b, np.maximum(a, b)),
    "minimum": lambda a, b: np.where(np.isnan(a) | np.isnan(b), b, np.minimum(a, b)),
    "reinterpret": lambda x, dtype: x.view(dtype),
    "select": np.where,
    "splat": lambda value, dtype: dtype(value),
    "sqrt": np.sqrt,
}
ANY = [
    *("c = a + b", "c = a - b", "c = a * b", "c = a + 3", "c = 3 - a"),
    *("c = a; c += b", "c = a; c -= b", "c = a; c *= b"),
    *("c = minimum(a, b)", "c = maximum(a, b)", "c = minimum(a, 3)", "c = maximum(3, b)"),
    *("c = select(a < b, a, 7)", "c = select(a > b, 7, b)", "c = select(a == b, a + b, b)"),
    *("c = select((a < b) & (a > 3), a, b)", "c = select((a < b) | (3 < a), a, b)"),
    *("c = select((a < b) ^ (a > 3), a, b)", "c = splat(5, T)"),
]
FLOATS = [
    *("c = a / b", "c = 1 / a", "c = a; c /= b", "c = a * 0.1", "c = sqrt(a)", "c = floor(a)"),
    "c = convert(convert(minimum(maximum(a, -1e6), 1e6), np.int32), T)",
    *("c = convert(convert(a, OTHER), T)", "c = magnitude(a)"),
    "c = reinterpret(reinterpret(a, BITS) >> 1 & 0x3FFFFFFF, T)",
]
INTEGERS = [
    *("c = a & b", "c = a | b", "c = a ^ b", "c = a << (b & 31)", "c = a >> (b & 31)"),
    *("c = a; c &= b", "c = a; c |= b", "c = a; c ^= b", "c = a; c <<= 3", "c = a; c >>= 3"),
    "c = reinterpret(convert(reinterpret(a, BITS), OTHER), T)",
]
TYPES = {
    np.float32: (ANY + FLOATS, np.int32, np.float64),
    np.float64: (ANY + FLOATS, np.int64, np.float32),
    np.int32: (ANY + INTEGERS, np.int32, np.float32),
    np.uint32: (ANY + INTEGERS, np.int32, np.float32),
}


def operands(dtype):
    """Every pair of 16 awkward values, then random ones."""
    generator = np.random.default_rng(0)
    if np.issubdtype(dtype, np.floating):
        limits = np.finfo(dtype)
        edges = [0, -0.0, 1, -1, 0.5, -2.5, 3, 1e9, np.inf, -np.inf, np.nan, 1 + limits.eps]
        edges += [limits.max, limits.min, limits.tiny, limits.smallest_subnormal]
        others = generator.normal(size=(2, 512)) * 10 ** generator.uniform(-6, 6, (2, 512))
    else:
        edges = np.array([*range(-4, 5), 31, 32, 2**24 + 1, 2**31 - 1, 2**31, 2**31 + 1, 2**30])
        others = generator.integers(0, 2**32, (2, 512))
    pairs = np.reshape(np.meshgrid(*[np.asarray(edges).astype(dtype)] * 2), (2, -1))
    return np.concatenate([pairs, others.astype(dtype)], axis=1)


def names(dtype):
    return dict(zip(("T", "BITS", "OTHER"), (dtype, *TYPES[dtype][1:]), strict=True))


@cache
def evaluated(dtype):
    statements = TYPES[dtype][0]
    source = "def table(x, out):\n for i in range(x.shape[1] // LANES):\n"
    source += "  a, b = rows(x[0])[i], rows(x[1])[i]\n"
    source += "".join(f"  {s}; rows(out[{n}])[i] = c\n" for n, s in enumerate(statements))
    scope = OFFERED | names(dtype)
    scope |= {"np": np, "__name__": "builtins"}
    exec(source, scope)
    scope["table"].__module__ = __name__
    x = operands(dtype)
    out = np.empty((len(statements), x.shape[1]), dtype)
    kernel(scope["table"])(x, out)
    return dict(zip(statements, out, strict=True))


@pytest.mark.parametrize(
    ("dtype", "statement"), [(dtype, s) for dtype in TYPES for s in TYPES[dtype][0]]
)
def test_an_operation_gives_exactly_what_numpy_does(dtype, statement):
    scope = NUMPY | names(dtype) | dict(zip("ab", operands(dtype), strict=True))
    with np.errstate(all="ignore"):
        exec(statement, scope)
    np.testing.assert_array_equal(evaluated(dtype)[statement], scope["c"])


@kernel
def functions(x, out):
    for i in range(len(x) // LANES):
        rows(out[0])[i] = log2(rows(x)[i])
        rows(out[1])[i] = exp2(rows(x)[i])
        rows(out[2])[i] = clamp(rows(x)[i], -1.5, 2)


def apply_functions(x):
    x = np.asarray(x, np.float32)
    out = np.empty((3, len(x)), np.float32)
    functions(x, out)
    return x.astype(np.float64), *out


def test_log2_is_accurate_over_all_normal_numbers():
    spread = [2 ** np.linspace(-126, 127.99, 2**16), np.linspace(0.5, 2, 2**16)]
    x, found, _, _ = apply_functions(np.concatenate(spread))
    np.testing.assert_allclose(found, np.log2(x), rtol=4e-7)


def test_exp2_is_accurate_and_saturates():
    x, _, found, _ = apply_functions([*np.linspace(-70, 70, 2**16 - 2), -np.inf, np.inf])
    np.testing.assert_allclose(found, np.exp2(x.clip(-60, 60)), rtol=4e-7)


def test_clamp_turns_nan_into_the_lower_limit():
    x, _, _, found = apply_functions(operands(np.float32)[0])
    np.testing.assert_array_equal(found, np.nan_to_num(x, nan=-1.5).clip(-1.5, 2))


@brief_kernel
def inspect_lanes(x, lane):
    vector = rows(x)[0]
    return any_lane(vector > 0), lane_of(vector, lane), lane_of(lane_index(), lane)


def test_each_lane_is_seen_on_its_own():
    for lane in range(LANES):
        x = -np.arange(LANES, dtype=np.float32)
        assert inspect_lanes(x, lane) == (False, -lane, lane)
        x[lane] = 0.5
        assert inspect_lanes(x, lane) == (True, 0.5, lane)


@step
def reverse(source, target, count):
    for i in range(count):
        target[i] = source[count - 1 - i]


@kernel
def through_the_stack(x, count):
    first, second = stack(count, np.float64), stack(count, np.float64)
    reverse(advance(rows(x), 1), first, count)
    reverse(rows(x), second, count)
    for i in range(count):
        rows(x)[i] = first[i] - second[i]
    rows(x)[count] = 9


def test_rows_are_read_and_written_at_any_alignment():
    memory = np.random.default_rng(0).normal(size=5 * LANES + 3)
    for start in range(3):
        found, expected = memory.copy(), memory.copy()
        part = expected[start:][: 5 * LANES].reshape(5, LANES)
        part[:3], part[3] = (part[1:4] - part[:3])[::-1], 9
        through_the_stack(found[start:], 3)
        np.testing.assert_array_equal(found, expected)


@kernel
def gather(table, index, out):
    rows(out)[0] = take(table, rows(index)[0])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_take_reads_flat_elements(dtype):
    generator = np.random.default_rng(0)
    table = generator.normal(size=(7, 9)).astype(dtype)
    index, out = generator.integers(0, table.size, LANES, np.int32), np.empty(LANES, dtype)
    gather(table, index, out)
    np.testing.assert_array_equal(out, table.take(index))


@kernel
def sums(table, index, words, address, out, totals):
    rows(out)[0], rows(out)[1] = take_pairs(table, rows(index)[0])
    totals[0] = lane_sum(rows(table)[0])
    rows(words)[0] = dot_pairs(rows(words)[0], rows(words)[1])
    rows(words)[1] = dot_pairs(rows(words)[1], words_at(address)[2])


def test_pairs_and_sums():
    generator = np.random.default_rng(0)
    table, out, total = generator.normal(size=40).astype("f4"), np.empty((2, 16), "f4"), np.empty(1)
    index = generator.integers(0, 39, LANES, np.int32)
    a, b, c = halves = generator.integers(-32767, 32768, (3, LANES, 2), np.int16)
    words, elsewhere = halves[:2].view(np.int32).copy(), c.view(np.int32)
    sums(table, index, words, elsewhere.ctypes.data, out, total)
    np.testing.assert_array_equal(out, [table[index], table[index + 1]])
    assert total[0] == pytest.approx(table[:LANES].sum(), abs=1e-5)
    np.testing.assert_array_equal(words[:, :, 0], (b.astype(int) * [a, c[[2] * LANES]]).sum(axis=2))


@outlined_step
def read_into(z, start, stride, last, target):
    load_transposed(z, start, stride, last, target)


@kernel
def read_runs(z, start, stride, last, out):
    read_into(z, start, stride, last, aligned_rows(out, rows(out)))


@pytest.mark.parametrize(("source", "target"), [("c8", "f8"), ("f4", "f4")])
def test_load_transposed_repeats_the_last_run_into_aligned_rows(source, target):
    z = np.random.default_rng(0).normal(size=800).astype("f4").view(source)
    for last in (0, 6, 99):
        room = scratch(LANES + 2, target)
        read_runs(z, 3, 20, last, room[1:])
        runs = [z[3 + 20 * min(lane, last) :].view("f4")[:LANES] for lane in range(LANES)]
        found = room[64 // room.itemsize :][: LANES**2].reshape(LANES, LANES)
        np.testing.assert_array_equal(found.T, runs)


@kernel
def split(z, start, stride, last, out):
    rows(out)[0], rows(out)[1] = load_pairs(z, start, stride, last)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_load_pairs_splits_complex_numbers_and_repeats_the_last(dtype):
    z = np.random.default_rng(0).normal(size=(20, 6)).view(complex).astype(dtype)
    out = np.empty((2, LANES), z.real.dtype)
    for start, stride, last in [(0, 1, 15), (2, 3, 99), (5, 3, 6), (59, 3, 0), (4, 0, 15)]:
        split(z, start, stride, last, out)
        expected = z.take(start + np.minimum(np.arange(LANES), last) * stride)
        np.testing.assert_array_equal(out, [expected.real, expected.imag])


@kernel
def join(parts, start, stride, last, z):
    store_pairs(z, start, stride, last, rows(parts)[0], rows(parts)[1])


def test_store_pairs_writes_no_lane_beyond_the_last():
    parts = np.random.default_rng(0).normal(size=(2, LANES)).astype("f4")
    for start, stride, last in [(0, 1, 15), (2, 3, 99), (5, 3, 6), (59, 3, 0)]:
        z, expected = np.zeros((2, 60), np.complex64)
        join(parts, start, stride, last, z)
        expected[start::stride][: min(last + 1, LANES)] = (parts[0] + 1j * parts[1])[: last + 1]
        np.testing.assert_array_equal(z, expected)


@kernel
def transpose(x, start, stride, out):
    store_transposed(out, start, stride, rows(x))


def test_store_transposed_writes_only_its_runs():
    x = np.arange(1, 1 + LANES**2, dtype=np.float32).reshape(LANES, LANES)
    out = np.zeros((LANES + 1, 21), np.float32)
    transpose(x, 21 + 3, 21, out)
    np.testing.assert_array_equal(out, np.pad(x.T, [(1, 0), (3, 2)]))


@pytest.mark.parametrize("dtype", TYPES)
def test_scratch_starts_on_a_cache_line(dtype):
    for count, room in [(count, scratch(count, dtype)) for count in range(1, 20)]:
        assert (room.ctypes.data % 64, room.shape, room.dtype) == (0, (count * LANES,), dtype)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda x, y: lane_of(rows(x[::2])[0], 0),
        lambda x, y: lane_of(rows(x)[0] + rows(y)[0], 0),
    ],
    ids=["strided", "mixed types"],
)
def test_a_misuse_does_not_compile(misuse):
    with pytest.raises(TypingError):
        kernel(misuse)(np.zeros(32), np.zeros(32, np.float32))


def test_no_operation_is_left_out():
    tree = ast.parse(Path(__file__).read_text())
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)} | set(NUMPY)
    assert set(OFFERED) - used == {"Lanes", "Rows", "has_wide_registers"}
