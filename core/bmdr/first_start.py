"""Compiles the kernels in child processes, which leave them in the cache.

Beside a program that compiles what it needs now, a child takes what it may need next. A server
leaves all of it to children, since a compiler never gives its 300 MB back.
"""

import contextlib
import os
import subprocess
import sys
import threading
from pathlib import Path

from filelock import Timeout

from bmdr.engine import Engine
from bmdr.kernels.cache import compiling, store
from bmdr.kernels.cpu import available_cores

_children: list["subprocess.Popen[bytes] | None"] = []


def help_on_a_miss() -> None:
    if _help not in compiling.on_miss:
        compiling.on_miss.append(_help)


def warm_up_apart(engine: Engine) -> None:
    """Whatever the children could not leave in the cache is compiled here after all."""
    try:
        with compiling.raising("missing"):
            engine.warm_up()
    except compiling.NotCachedError:
        roles = ["first", "helper"][: available_cores()]
        for child in [child for child in map(_start, roles) if child]:
            with child:
                child.wait()
        engine.warm_up()


def _help() -> None:
    if not _children and available_cores() > 1:
        with contextlib.suppress(Timeout):
            with compiling.lock("helper", 0):
                pass
            _children.append(_start("helper"))


def _start(role: str) -> "subprocess.Popen[bytes] | None":
    """A program that embeds Python may give itself as the executable."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not is_python or not os.access(store.folders()[-1], os.W_OK):
        return None
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    command, quiet = [sys.executable, "-P", "-m", __name__, role], subprocess.DEVNULL
    try:
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, env=environment
        )
    except OSError:
        return None


def _work(role: str) -> None:
    """A helper passes over what another process is compiling, and one helps all of a pool."""
    if role != "helper":
        return Engine(None).warm_up()
    with contextlib.suppress(Timeout), compiling.lock("helper", 0), compiling.raising("taken"):
        for step in Engine(None).warm_up_steps():
            with contextlib.suppress(compiling.NotCachedError):
                step()


def _end_with_the_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    _work(sys.argv[1])
