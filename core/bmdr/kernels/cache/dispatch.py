"""The cache that a Numba dispatcher consults before it compiles."""

import pickle
import sys
from contextlib import ExitStack
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, config, serialize, sigutils
from numba.core.compiler import CompileResult

from bmdr.kernels.cache import compiling, shipped, store
from bmdr.kernels.cache.sources import digest, source_digest

_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "EXTEND_VARIABLE_LIFETIMES",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
"""Those of Numba's settings that change the code it generates."""


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Numba calls this with its compiler's lock held: a load, and after a miss a save."""

    def __init__(self, function: Any) -> None:
        """``function`` is one of a module's own, which no other there shares its name with."""
        self._function, self._source = function, source_digest(function.__module__)
        self._missed: dict[Any, str] = {}
        self.held = ExitStack()
        """From a miss until its dispatcher has compiled the kernel, or has failed to."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        contents, host = self._contents(signature), context.codegen().magic_tuple()
        if (payload := self._read(contents, host)) is None:
            self.held.enter_context(compiling.turn(self._name("", host)))
            payload = self._read(contents, host)
        if payload is not None:
            return CompileResult._rebuild(context, *pickle.loads(payload))
        self._missed[signature] = self._name(contents, host)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        name = self._missed.pop(signature, None)
        # Dynamic globals, such as large arrays, are addresses in this process.
        if name is not None and not result.library.has_dynamic_globals:
            store.write(store.folders()[-1], name, serialize.dumps(result._reduce()))

    def _contents(self, signature: Any) -> str:
        """A digest of all that decides the machine code, but for the CPU."""
        return digest(
            (sys.version, numba.__version__, llvmlite.__version__, np.__version__),
            [getattr(config, setting, None) for setting in _SETTINGS],
            (self._function.__module__, self._source),
            str(sigutils.normalize_signature(signature)),
        )

    def _read(self, contents: str, host: tuple[str, str, str]) -> bytes | None:
        places = [*((folder, host) for folder in store.folders()), *shipped.places(host)]
        found = (store.read(folder, self._name(contents, target)) for folder, target in places)
        return next(filter(None, found), None)

    def _name(self, contents: str, target: tuple[str, ...]) -> str:
        return f"{self._function.__name__}-{digest(contents, *target)[:32]}"
