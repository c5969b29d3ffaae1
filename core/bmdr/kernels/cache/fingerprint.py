"""A digest of the code and the values that Numba would compile into a kernel.

It reads the objects in memory, as Numba does. Files would mislead: they can change under a running
process, and a constant can come from a table or a computation.
"""

import dataclasses
import dis
import enum
import hashlib
import inspect
import sys
from collections.abc import Iterator
from functools import cache, partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import datamodel, imputils, types
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.typing.templates import builtin_registry

_VERSIONED = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}
"""Their versions are in the key, so a name stands for their contents."""
_PLAIN = (type(None), type(...), int, float, complex, str, bytes, range, slice, np.dtype)


class OpaqueError(Exception):
    """A kernel reaches something in which a change could go unnoticed."""


def fingerprint(*values: Any) -> str:
    """A digest of the values and of all that they refer to."""
    walk = _Walk()
    walk.add(values)
    return walk.digest.hexdigest()


def extensions(packages: set[str]) -> str:
    """A digest of the packages' operators and data models, which a kernel uses unnamed."""
    registries = builtin_registry.functions, imputils.builtin_registry.functions
    counts = *map(len, registries), len(datamodel.default_manager._handlers)
    return _extensions(frozenset(packages), counts)


@cache
def _extensions(packages: frozenset[str], _counts: tuple[int, ...]) -> str:
    """Numba's registries only grow, so the same counts mean the same contents."""
    overloads = [
        (template.key, function, template._jit_options, template._inline._inline)
        for template in builtin_registry.functions
        if (function := getattr(template, "_overload_func", None)) and package(function) in packages
    ]
    lowered = [each for each in imputils.builtin_registry.functions if package(each[0]) in packages]
    models = datamodel.default_manager._handlers.items()
    return fingerprint(overloads, lowered, [own for own in models if package(own[0]) in packages])


def package(value: Any) -> str:
    """The top-level package that defines a module, class or function."""
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return (name or "").partition(".")[0]


class _Walk:
    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self._seen: dict[Any, int] = {}

    def add(self, value: Any, attributes: tuple[str, ...] = ()) -> None:
        """``attributes`` are those that the code at hand may read from a module."""
        if isinstance(value, ModuleType | FunctionType | type):
            identity = (value, attributes) if isinstance(value, ModuleType) else value
            if identity in self._seen:
                return self._write(f"seen {self._seen[identity]}")
            self._seen[identity] = len(self._seen)
        self._write(type(value).__name__)
        if isinstance(value, _PLAIN) and not isinstance(value, enum.Enum):
            return self._write(repr(value))
        if isinstance(value, FunctionType) and package(value) not in _VERSIONED:
            attributes = _names(value.__code__)[1]
        for part in _parts(value, attributes):
            self.add(part, attributes)
        return self._write("end")

    def _write(self, text: str) -> None:
        self.digest.update(f"{len(text)}:{text}".encode())


def _parts(value: Any, attributes: tuple[str, ...]) -> Any:
    match value:
        case enum.Enum():
            return type(value), value.name
        case tuple() | list():
            return getattr(value, "_fields", None), *value
        case dict():
            return value.items()
        case set() | frozenset():
            return sorted(map(fingerprint, value))
        case np.ndarray() | np.generic() if not value.dtype.hasobject:
            return value.dtype, value.shape, value.strides, value.tobytes()
        case CodeType():
            flags = value.co_flags | inspect.CO_OPTIMIZED  # Under a profiler, Numba clears it.
            arguments = value.co_argcount, value.co_kwonlyargcount, flags
            names = value.co_names, value.co_varnames, value.co_freevars
            return value.co_code, value.co_consts, value.co_exceptiontable, arguments, names
        case Dispatcher():
            return value.py_func, value.targetoptions, value.locals
        case _Intrinsic():
            return value._defn, value._prefer_literal, value._ctor_kwargs
        case types.Type():
            # Its name leaves out the fields of a named tuple and the members of an enumeration.
            members = value.types if isinstance(value, types.BaseTuple) else None
            inner = [getattr(value, name, None) for name in ("instance_class", "dispatcher")]
            return str(value).partition(" at 0x")[0], members, inner
        case ir.Type() | np.ufunc():
            return (str(value),)
        case partial():
            return value.func, value.args, value.keywords
        case property():
            return (value.fget,)
        case ModuleType():
            read = () if package(value) in _VERSIONED else attributes
            return value.__name__, {n: getattr(value, n) for n in read if hasattr(value, n)}
        case _ if package(type(value)) == "typing" or hasattr(value, "__origin__"):
            return (repr(value),)
        case _ if package(value) in _VERSIONED and hasattr(value, "__qualname__"):
            return value.__module__, value.__qualname__
        case FunctionType():
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            scope = value.__globals__
            used = {name: scope[name] for name in _names(value.__code__)[0] if name in scope}
            return value.__code__, value.__defaults__, value.__kwdefaults__, cells, used
        case type():
            return value.__module__, value.__qualname__, *_members(value)
        case _ if dataclasses.is_dataclass(value):
            return type(value), [getattr(value, f.name) for f in dataclasses.fields(value)]
        case _ if hasattr(value, "__wrapped__"):
            return (value.__wrapped__,)
    raise OpaqueError(f"it uses a {type(value).__qualname__}")


def _members(kind: Any) -> Iterator[Any]:
    if issubclass(kind, enum.Enum):
        yield {name: member.value for name, member in kind.__members__.items()}
    elif hasattr(kind, "_fields"):
        yield kind._fields, kind._field_defaults
    else:
        yield kind.__bases__
        for name, member in vars(kind).items():
            generated = dataclasses.is_dataclass(kind) and name not in ("__call__", "__post_init__")
            method = isinstance(member, FunctionType) and not generated
            if method or not name.startswith(("__", "_abc_")):
                yield name, member


@cache
def _names(code: CodeType) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The globals that the code and the functions inside it read, and all the names in them."""
    read, names = set(), set(code.co_names)
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            read.add(instruction.argval)
        elif instruction.opname == "IMPORT_NAME":
            raise OpaqueError(f"{code.co_name} imports {instruction.argval} as it runs")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            read.update(_names(inner)[0])
            names.update(_names(inner)[1])
    return tuple(sorted(read)), tuple(sorted(names))
