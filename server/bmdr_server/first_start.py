"""Compiles the kernels in a child process, since a compiler never gives its 300 MB back."""

import os
import subprocess
import sys
import threading

from bmdr.engine import Engine
from bmdr.kernels.cache import store
from bmdr.kernels.cache.dispatch import NotCachedError, only_cached


def warm_up(engine: Engine) -> None:
    """Whatever the child could not leave in the cache is compiled here after all."""
    try:
        with only_cached():
            engine.warm_up()
    except NotCachedError:
        if os.access(store.folders()[-1], os.W_OK):
            command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            with subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
            ) as child:
                child.wait()
        engine.warm_up()


def _end_with_the_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    Engine(None).warm_up()
