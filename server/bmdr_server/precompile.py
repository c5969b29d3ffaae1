"""Compiles the kernels for every x86-64 host with AVX2 or AVX-512, as the image ships them.

Run ``python -m bmdr_server.precompile DIR``, and start servers with ``BMDR_KERNELS=DIR``.
"""

import importlib
import multiprocessing
import os
import platform
import shutil
import sys
from collections.abc import Collection
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from numba.core.dispatcher import Dispatcher

from bmdr.engine import Engine
from bmdr.first_start import help_on_a_miss
from bmdr.kernels.cache import compiling
from bmdr.kernels.cache.shipped import LEVELS
from bmdr.registry.network import BUNDLED

_Wanted = list[tuple[str, str, Any]]
"""Each kernel's module, its name and one of its signatures."""


def precompile(folder: str, only: Collection[str] = ()) -> None:
    """All the kernels, unless ``only`` names some."""
    help_on_a_miss()
    with TemporaryDirectory() as copy:  # A registry's own networks are checked, by one more kernel.
        Engine(shutil.copytree(BUNDLED, Path(copy, "registry"))).warm_up()
    wanted: _Wanted = [
        (name, key, signature)
        for name, module in list(sys.modules.items())
        if name.startswith("bmdr.")
        for key, value in vars(module).items()
        if isinstance(value, Dispatcher) and value.py_func.__module__ == name
        if not value.targetoptions.get("no_cpython_wrapper") and (key in only or not only)
        for signature in value.signatures
    ]
    os.environ.pop("BMDR_KERNELS", None)
    with ExitStack() as running:
        jobs = []
        for cpu, features in LEVELS if platform.machine() == "x86_64" else ():
            # Numba reads its target once. A new process only compiles, so any host can build all.
            os.environ.update(
                NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features, NUMBA_CACHE_DIR=folder
            )
            pool = running.enter_context(
                ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
            )
            jobs.append(pool.submit(_compile, wanted))
        for job in jobs:
            job.result()
    shutil.rmtree(Path(folder, compiling.LOCKS), ignore_errors=True)


def _compile(wanted: _Wanted) -> None:
    for module, name, signature in wanted:
        getattr(importlib.import_module(module), name).compile(signature)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python -m bmdr_server.precompile DIR")
    precompile(sys.argv[1])
