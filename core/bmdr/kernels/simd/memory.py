"""Moving vectors to and from memory. Nothing here checks bounds."""

import ctypes
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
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
    lanewise,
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


def _load(_: Any, base: Any, index: Any) -> Any:
    def generate(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(row_address(builder, *args), align=4)

    return LanesType(base.dtype)(base, types.intp), generate


def _store(_: Any, base: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = as_lanes(context, builder, args[2], value, base.dtype)
        builder.store(vector, row_address(builder, args[0], args[1]), align=4)
        return context.get_dummy_value()

    return types.none(base, types.intp, value), generate


lanewise(operator.getitem, _load, (RowsType, types.Integer))
lanewise(operator.setitem, _store, (RowsType, types.Integer, types.Type))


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


def _of_lane(builder: Any, first: Any, lane: int, stride: Any, last: Any) -> Any:
    place = builder.select(builder.icmp_signed("<", I64(lane), last), I64(lane), last)
    return builder.gep(first, [builder.mul(place, stride)])


def _joined(builder: Any, pieces: list[Any], count: int) -> list[Any]:
    """End to end, into so many vectors."""
    while len(pieces) > count:
        both = indices(range(2 * pieces[0].type.count))
        halves = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [builder.shuffle_vector(a, b, both) for a, b in halves]
    return pieces


def _unzipped(builder: Any, pairs: list[Any]) -> list[Any]:
    """From a pair for each lane, the vector of the first values and that of the second."""
    halves = _joined(builder, pairs, 2)
    return [builder.shuffle_vector(*halves, indices(range(i, 2 * LANES, 2))) for i in (0, 1)]


def _transposed(builder: Any, four: list[Any]) -> list[Any]:
    """Each 4 x 4 block of four vectors. No value leaves its 128 bits, which is slow with AVX2."""

    def mixed(a: Any, b: Any, *order: int) -> Any:
        places = (i - i % 4 + order[i % 4] % 4 + order[i % 4] // 4 * LANES for i in range(LANES))
        return builder.shuffle_vector(a, b, indices(places))

    zips = [[mixed(*four[i : i + 2], j, j + 4, j + 1, j + 5) for i in (0, 2)] for j in (0, 2)]
    return [mixed(*pair, j, j + 1, j + 4, j + 5) for pair in zips for j in (0, 2)]


def _quarter(builder: Any, run: Any, number: int) -> Any:
    """The address of four of the floats from ``run`` on."""
    kind = ir.VectorType(ir.FloatType(), 4).as_pointer()
    return builder.gep(builder.bitcast(run, kind), [I64(number)])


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
        runs = [_of_lane(builder, first, lane, args[2], args[3]) for lane in range(LANES)]
        for part in range(4):
            pieces = [builder.load(_quarter(builder, run, part), align=4) for run in runs]
            four = [_joined(builder, pieces[i::4], 1)[0] for i in range(4)]
            for row, vector in enumerate(_transposed(builder, four), 4 * part):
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
        for lane in range(LANES):
            address = _of_lane(builder, first, lane, args[2], args[3])
            pair = builder.bitcast(address, ir.VectorType(element, 2).as_pointer())
            pieces.append(builder.load(pair, align=4))
        return context.make_tuple(builder, signature.return_type, _unzipped(builder, pieces))

    result = types.UniTuple(LanesType(part), 2)
    return result(array, types.intp, types.intp, types.intp), generate


@intrinsic
def store_pairs(
    _: Any, array: Any, start: Any, stride: Any, last: Any, real: Any, imag: Any
) -> Any:
    """The inverse of :func:`load_pairs`, for complex64. Lanes beyond ``last`` leave no trace."""
    if array.layout != "C" or array.dtype != types.complex64:
        return None

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = builder.gep(_data(context, builder, array, args[0]), [args[1]])
        zipped = indices(i // 2 + i % 2 * LANES for i in range(2 * LANES))
        pairs = builder.shuffle_vector(args[4], args[5], zipped)
        pairs = builder.bitcast(pairs, ir.VectorType(ir.DoubleType(), LANES))
        for lane in reversed(range(LANES)):
            address = _of_lane(builder, first, lane, args[2], args[3])
            address = builder.bitcast(address, ir.DoubleType().as_pointer())
            builder.store(builder.extract_element(pairs, I32(lane)), address, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, types.intp, real, imag), generate


@intrinsic
def store_transposed(_: Any, array: Any, start: Any, stride: Any, source: Any) -> Any:
    """``store_transposed(array, start, stride, rows)``: write 16 vectors as 16 runs.

    Lane ``i`` of the vectors becomes the 16 flat elements from ``start + i * stride``.
    """

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = builder.gep(_data(context, builder, array, args[0]), [args[1]])
        runs = [builder.gep(first, [builder.mul(I64(lane), args[2])]) for lane in range(LANES)]
        for part in range(4):
            places = (row_address(builder, args[3], I64(4 * part + i)) for i in range(4))
            four = _transposed(builder, [builder.load(place, align=4) for place in places])
            for lane, run in enumerate(runs):
                own, start = four[lane % 4], lane - lane % 4
                piece = builder.shuffle_vector(own, own, indices(range(start, start + 4)))
                builder.store(piece, _quarter(builder, run, part), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, source), generate
