"""Moving vectors to and from memory. Nothing here checks bounds."""

import ctypes
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import overload
from numpy.typing import DTypeLike, NDArray

from bmdr.kernels.simd.base import (
    I32,
    I64,
    LANES,
    LanesType,
    RowsType,
    as_lanes,
    indices,
    intrinsic,
)

_CACHE_LINE = 64


def scratch(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Uninitialised room for ``count`` vectors, starting on a cache line. Called from Python."""
    raw = np.empty((count + 1) * LANES, dtype)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE // raw.itemsize
    return raw[start : start + count * LANES]


def row_address(builder: Any, base: Any, index: Any) -> Any:
    """Emit the address of vector ``index``."""
    vector = ir.VectorType(base.type.pointee, LANES)
    return builder.gep(builder.bitcast(base, vector.as_pointer()), [index])


def _data(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    return context.make_array(array_type)(context, builder, array).data


@intrinsic
def rows(_: Any, array: Any) -> Any:
    """A row-major array as consecutive vectors."""
    if array.layout != "C":
        return None

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _data(context, builder, array, args[0])

    return RowsType(array.dtype)(array), generate


@intrinsic
def aligned_rows(_: Any, array: Any, dtype: Any) -> Any:
    """Its room as vectors of any type, from its first cache line on, which costs up to one."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = _data(context, builder, array, args[0])
        skipped = builder.and_(builder.neg(builder.ptrtoint(data, I64)), I64(_CACHE_LINE - 1))
        start = builder.gep(builder.bitcast(data, ir.IntType(8).as_pointer()), [skipped])
        return builder.bitcast(start, context.get_value_type(dtype.dtype).as_pointer())

    return RowsType(dtype.dtype)(array, dtype), generate


@intrinsic
def words_at(_: Any, address: Any) -> Any:
    """The int32 array at an address, to be indexed from 0 up. Its owner must keep it alive."""

    def generate(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], I32.as_pointer())

    return types.CPointer(types.int32)(types.int64), generate


@intrinsic
def stack(_: Any, count: Any, dtype: Any) -> Any:
    """``stack(count, dtype)``: vectors that last until the function returns. Not for loops."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        element = context.get_value_type(dtype.dtype)
        memory = builder.alloca(ir.VectorType(element, LANES), size=args[0])
        memory.align = _CACHE_LINE
        return builder.bitcast(memory, element.as_pointer())

    return RowsType(dtype.dtype)(types.intp, dtype), generate


@intrinsic
def advance(_: Any, base: Any, count: Any) -> Any:
    """``advance(rows, count)``: the rows from ``count`` on."""

    def generate(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.bitcast(row_address(builder, *args), args[0].type)

    return base(base, types.intp), generate


@intrinsic
def _load(_: Any, base: Any, index: Any) -> Any:
    def generate(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(row_address(builder, *args), align=4)

    return LanesType(base.dtype)(base, types.intp), generate


@intrinsic
def _store(_: Any, base: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = as_lanes(context, builder, args[2], value, base.dtype)
        builder.store(vector, row_address(builder, args[0], args[1]), align=4)
        return context.get_dummy_value()

    return types.none(base, types.intp, value), generate


def _choose_load(base: Any, index: Any) -> Any:
    def load(base: Any, index: Any) -> Any:
        return _load(base, index)

    return load if isinstance(base, RowsType) else None


def _choose_store(base: Any, index: Any, value: Any) -> Any:
    def store(base: Any, index: Any, value: Any) -> Any:
        _store(base, index, value)

    return store if isinstance(base, RowsType) else None


overload(operator.getitem)(_choose_load)
overload(operator.setitem)(_choose_store)


@intrinsic
def lane_index(_: Any) -> Any:
    """0, 1, ..., 15 as int32."""
    return LanesType(types.int32)(), lambda *_: indices(range(LANES))


@intrinsic
def take(_: Any, array: Any, index: Any) -> Any:
    """``take(array, index)``: in each lane, the flat element of a row-major array."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = _data(context, builder, array, args[0])
        result = ir.Constant(ir.VectorType(data.type.pointee, LANES), ir.Undefined)
        for lane in map(I64, range(LANES)):
            element = builder.load(builder.gep(data, [builder.extract_element(args[1], lane)]))
            result = builder.insert_element(result, element, lane)
        return result

    return LanesType(array.dtype)(array, index), generate


def _unzipped(builder: Any, pairs: list[Any]) -> list[Any]:
    """From a pair for each lane, the vector of the first values and that of the second."""
    while len(pairs) > 2:
        both = indices(range(2 * pairs[0].type.count))
        halves = zip(pairs[::2], pairs[1::2], strict=True)
        pairs = [builder.shuffle_vector(a, b, both) for a, b in halves]
    return [builder.shuffle_vector(*pairs, indices(range(i, 2 * LANES, 2))) for i in (0, 1)]


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Four perfect shuffles transpose a 16 x 16 block."""
    half = LANES // 2
    zips = [indices(o + i // 2 + i % 2 * LANES for i in range(LANES)) for o in (0, half)]
    for _round in range(4):
        vectors = [
            builder.shuffle_vector(vectors[i], vectors[i + half], pattern)
            for i in range(half)
            for pattern in zips
        ]
    return vectors


@intrinsic
def take_pairs(_: Any, array: Any, index: Any) -> Any:
    """:func:`take` of each element and of the next, at the cost of one."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = _data(context, builder, array, args[0])
        pair = ir.VectorType(data.type.pointee, 2).as_pointer()
        # Through memory: loading a lane is quicker than extracting it.
        spilled = cgutils.alloca_once(builder, args[1].type)
        builder.store(args[1], spilled)
        first, pairs = builder.bitcast(spilled, I32.as_pointer()), []
        for lane in map(I64, range(LANES)):
            place = builder.load_atomic(builder.gep(first, [lane]), "monotonic", 4)
            pairs.append(builder.load(builder.bitcast(builder.gep(data, [place]), pair), align=4))
        return context.make_tuple(builder, signature.return_type, _unzipped(builder, pairs))

    return types.UniTuple(LanesType(array.dtype), 2)(array, index), generate


@intrinsic
def load_transposed(_: Any, array: Any, start: Any, stride: Any, last: Any, target: Any) -> Any:
    """``load_transposed(array, start, stride, last, rows)``: read 16 runs as 16 vectors.

    Lane ``i`` gets the 16 float32 from flat element ``start + min(i, last) * stride`` on; of a
    complex array those are 8 elements. ``rows`` may be float64.
    """
    if array.layout != "C" or array.dtype not in (types.float32, types.complex64):
        return None

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = builder.gep(_data(context, builder, array, args[0]), [args[1]])
        run, runs = ir.VectorType(ir.FloatType(), LANES).as_pointer(), []
        for lane in map(I64, range(LANES)):
            source = builder.select(builder.icmp_signed("<", lane, args[3]), lane, args[3])
            address = builder.gep(first, [builder.mul(source, args[2])])
            runs.append(builder.load(builder.bitcast(address, run), align=4))
        for row, vector in enumerate(_transposed(builder, runs)):
            if target.dtype == types.float64:
                vector = builder.fpext(vector, ir.VectorType(ir.DoubleType(), LANES))
            builder.store(vector, row_address(builder, args[4], I64(row)), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, types.intp, target), generate


@intrinsic
def load_pairs(_: Any, array: Any, start: Any, stride: Any, last: Any) -> Any:
    """``load_pairs(complex_array, start, stride, last)``: real and imaginary parts.

    Lane ``i`` reads flat element ``start + min(i, last) * stride``, so a partial block repeats
    its last problem.
    """
    if array.layout != "C":
        return None
    part = array.dtype.underlying_float

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.get_value_type(part)
        first = builder.gep(_data(context, builder, array, args[0]), [args[1]])
        pieces = []
        for lane in map(I64, range(LANES)):
            source = builder.select(builder.icmp_signed("<", lane, args[3]), lane, args[3])
            address = builder.gep(first, [builder.mul(source, args[2])])
            pair = builder.bitcast(address, ir.VectorType(element, 2).as_pointer())
            pieces.append(builder.load(pair, align=4))
        return context.make_tuple(builder, signature.return_type, _unzipped(builder, pieces))

    result = types.UniTuple(LanesType(part), 2)
    return result(array, types.intp, types.intp, types.intp), generate


@intrinsic
def store_transposed(_: Any, array: Any, start: Any, stride: Any, source: Any) -> Any:
    """``store_transposed(array, start, stride, rows)``: write 16 vectors as 16 runs.

    Lane ``i`` of the vectors becomes the 16 flat elements from ``start + i * stride``.
    """

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vectors = [
            builder.load(row_address(builder, args[3], I64(i)), align=4) for i in range(LANES)
        ]
        first = builder.gep(_data(context, builder, array, args[0]), [args[1]])
        for lane, vector in enumerate(_transposed(builder, vectors)):
            address = builder.gep(first, [builder.mul(I64(lane), args[2])])
            builder.store(vector, row_address(builder, address, I64(0)), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, source), generate
