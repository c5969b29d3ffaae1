"""Operators and elementary operations on vectors."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from bmdr.kernels.simd.base import LANES, LanesType, as_lanes, indices, intrinsic, lanewise

_Emit = Callable[[Any, Any, Any, Any], Any]
_OPERANDS = [
    (LanesType, LanesType),
    *[pair for n in (types.Number, types.Boolean) for pair in ((LanesType, n), (n, LanesType))],
]


def _common_dtype(*operands: Any) -> Any:
    """The element type of the vector operands; None unless there is exactly one such type."""
    dtypes = {o.dtype for o in operands if isinstance(o, LanesType)}
    return dtypes.pop() if len(dtypes) == 1 else None


def _binary(emit: _Emit, result: Any = None) -> Callable[..., Any]:
    def define(_: Any, a: Any, b: Any) -> Any:
        dtype = _common_dtype(a, b)
        if dtype is None:
            return None

        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            left = as_lanes(context, builder, args[0], a, dtype)
            return emit(builder, dtype, left, as_lanes(context, builder, args[1], b, dtype))

        return LanesType(result or dtype)(a, b), generate

    return define


def _instruction(on_floats: str, on_integers: str) -> _Emit:
    def emit(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        if isinstance(dtype, types.Float):
            return getattr(builder, on_floats)(a, b, flags=["contract"])
        return getattr(builder, on_integers)(a, b)

    return emit


def _comparison(symbol: str) -> _Emit:
    def emit(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        if isinstance(dtype, types.Float):
            return builder.fcmp_ordered(symbol, a, b)
        return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(symbol, a, b)

    return emit


def _extreme(symbol: str) -> _Emit:
    compare = _comparison(symbol)
    return lambda builder, dtype, a, b: builder.select(compare(builder, dtype, a, b), a, b)


def _shift_right(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
    return builder.ashr(a, b) if dtype.signed else builder.lshr(a, b)


for _name, _emit in {
    "add": _instruction("fadd", "add"),
    "sub": _instruction("fsub", "sub"),
    "mul": _instruction("fmul", "mul"),
    "truediv": _instruction("fdiv", ""),
    "and": _instruction("", "and_"),
    "or": _instruction("", "or_"),
    "xor": _instruction("", "xor"),
    "lshift": _instruction("", "shl"),
    "rshift": _shift_right,
}.items():
    for _form in (f"__{_name}__", f"i{_name}"):
        lanewise(getattr(operator, _form), _binary(_emit), *_OPERANDS)
for _operator, _symbol in {operator.lt: "<", operator.gt: ">", operator.eq: "=="}.items():
    lanewise(_operator, _binary(_comparison(_symbol), types.boolean), *_OPERANDS)

minimum = intrinsic(_binary(_extreme("<")))
"""The smaller value in each lane; the second if either is NaN."""
maximum = intrinsic(_binary(_extreme(">")))
"""The larger value in each lane; the second if either is NaN."""


def _llvm_function(name: str) -> Callable[..., Any]:
    def define(_: Any, value: Any) -> Any:
        def generate(_context: Any, builder: Any, _: Any, args: Any) -> Any:
            kind = ir.FunctionType(args[0].type, [args[0].type])
            full_name = f"llvm.{name}.v{LANES}f{value.dtype.bitwidth}"
            function = cgutils.get_or_insert_function(builder.module, kind, full_name)
            return builder.call(function, args)

        return value(value), generate

    return intrinsic(define)


sqrt = _llvm_function("sqrt")
floor = _llvm_function("floor")
magnitude = _llvm_function("fabs")


def _dot_pairs(builder: Any, _: Any, a: Any, b: Any) -> Any:
    halves, wide = (ir.VectorType(ir.IntType(bits), 2 * LANES) for bits in (16, 32))
    product = builder.mul(*(builder.sext(builder.bitcast(v, halves), wide) for v in (a, b)))
    even, odd = (indices(range(first, 2 * LANES, 2)) for first in (0, 1))
    return builder.add(*(builder.shuffle_vector(product, product, i) for i in (even, odd)))


dot_pairs = intrinsic(_binary(_dot_pairs))
"""Each int32 is two int16: the product of the low halves plus that of the high halves."""


@intrinsic
def splat(_: Any, value: Any, dtype: Any) -> Any:
    """``splat(value, dtype)``: the value in every lane. Rows stand for their dtype."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return as_lanes(context, builder, args[0], value, dtype.dtype)

    return LanesType(dtype.dtype)(value, dtype), generate


@intrinsic
def select(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    """``select(mask, yes, no)``, lane by lane."""
    dtype = _common_dtype(yes, no)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = as_lanes(context, builder, args[1], yes, dtype)
        return builder.select(args[0], first, as_lanes(context, builder, args[2], no, dtype))

    return LanesType(dtype)(mask, yes, no), generate


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """Whether a comparison holds in at least one lane."""

    def generate(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate


@intrinsic
def lane_of(_: Any, value: Any, lane: Any) -> Any:
    """``lane_of(value, lane)``: one lane as a scalar."""

    def generate(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return value.dtype(value, types.intp), generate


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    """The sum of a vector of floats, added in pairs."""

    def generate(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        [total] = args
        while (half := total.type.count // 2) > 0:
            parts = (indices(range(first, first + half)) for first in (0, half))
            total = builder.fadd(*(builder.shuffle_vector(total, total, part) for part in parts))
        return builder.extract_element(total, ir.IntType(32)(0))

    return value.dtype(value), generate


@intrinsic
def convert(_: Any, value: Any, dtype: Any) -> Any:
    """``convert(value, dtype)``: the same numbers in another type; integers count as signed.

    Rows stand for their dtype.
    """
    source, target = value.dtype, dtype.dtype
    if not isinstance(source, types.Float):
        name = "sitofp"
    elif not isinstance(target, types.Float):
        name = "fptosi"
    else:
        name = "fpext" if target.bitwidth > source.bitwidth else "fptrunc"

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if source == target:
            return args[0]
        return getattr(builder, name)(args[0], context.get_value_type(signature.return_type))

    return LanesType(target)(value, dtype), generate


@intrinsic
def reinterpret(_: Any, value: Any, dtype: Any) -> Any:
    """``reinterpret(value, dtype)``: the same bits as another type of the same width."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(signature.return_type))

    return LanesType(dtype.dtype)(value, dtype), generate
