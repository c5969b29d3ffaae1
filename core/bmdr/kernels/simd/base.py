"""The Numba types of vectors and of pointers to them, and the decorators that compile kernels."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic as _intrinsic
from numba.extending import lower_builtin, models, register_model

from bmdr.kernels.cache.dispatch import KernelCache
from bmdr.kernels.simd.compiler import Kernel, KernelCompiler, Step, StepCompiler

LANES = 16

Lanes: TypeAlias = Any
"""Inside a kernel: 16 numbers of one type."""
Rows: TypeAlias = Any
"""Inside a kernel: memory read and written as vectors, ``rows[i]``, with no bounds check."""

I32 = ir.IntType(32)
I64 = ir.IntType(64)

_F = TypeVar("_F", bound=Callable[..., Any])
# Kernels allocate nothing, so they need no reference counts (_nrt).
_OPTIONS = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: _F) -> _F:
    """Compile a module's function that Python calls. It releases the GIL and is cached on disk."""
    return _compiled(function, nogil=True)


def brief_kernel(function: _F) -> _F:
    """A :func:`kernel` that keeps the GIL, as it ends sooner than another thread could wake."""
    return _compiled(function, nogil=False)


def _compiled(function: _F, nogil: bool) -> _F:
    dispatcher = Kernel(function, {}, _OPTIONS | {"nogil": nogil}, KernelCompiler)
    dispatcher._cache = KernelCache(function)
    return cast(_F, dispatcher)


def step(function: _F) -> _F:
    """Compile a function that only kernels call. It is inlined there."""
    return _step(function, forceinline=True)


def outlined_step(function: _F) -> _F:
    """A :func:`step` that is not inlined: it has all the registers to itself, and one copy."""
    return _step(function, forceinline=False)


def _step(function: _F, forceinline: bool) -> _F:
    options = {"no_cpython_wrapper": True, "forceinline": forceinline}
    return cast(_F, Step(function, {}, options | _OPTIONS, StepCompiler))


def lanewise(operation: Any, definition: Callable[..., Any], *kinds: tuple[Any, ...]) -> None:
    """Define an operator as an :func:`intrinsic` is defined, for operands of these ``kinds``."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = operation

        def generic(self, arguments: Any, _: Any) -> Any:
            found = any(all(map(isinstance, arguments, own)) for own in kinds)
            defined = found and definition(self.context, *map(types.unliteral, arguments))
            return defined[0] if defined else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit = definition(context.typing_context, *signature.args)[1]
        return emit(context, builder, signature, args)

    infer_global(operation)(Template)
    for own in kinds:
        lower_builtin(operation, *own)(generate)


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Define an operation by the LLVM instructions that it emits."""
    return cast(Callable[..., Any], _intrinsic(definition))


@intrinsic
def has_wide_registers(_: Any) -> Any:
    """Whether the target has AVX-512, whose registers hold 32 vectors of floats. AVX2's hold 8."""

    def generate(context: Any, *_: Any) -> Any:
        _, cpu, features = context.codegen().magic_tuple()
        return ir.IntType(1)(cpu == "x86-64-v4" or "+avx512f" in features)

    return types.boolean(), generate


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


class RowsType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"rows({dtype})")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


class _RowsModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, rows: RowsType) -> None:
        element = manager.lookup(rows.dtype).get_value_type()
        super().__init__(manager, rows, element.as_pointer())


register_model(LanesType)(_LanesModel)
register_model(RowsType)(_RowsModel)


def indices(values: Any) -> Any:
    """An LLVM vector of 32-bit constants."""
    values = list(values)
    return ir.Constant(ir.VectorType(I32, len(values)), values)


def as_lanes(context: Any, builder: Any, value: Any, given: Any, dtype: Any) -> Any:
    """``value`` if it is a vector already, else the scalar as ``dtype`` in every lane."""
    if isinstance(given, LanesType):
        return value
    scalar = context.cast(builder, value, given, dtype)
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, scalar, I32(0))
    return builder.shuffle_vector(first, empty, indices([0] * LANES))
