"""A server in a child process, on a free loopback port."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from bmdr.errors import BmdrError

SERVE = ("-m", "bmdr_cli", "serve", "--listen", "127.0.0.1:0", "--metrics-listen", "off")


@contextmanager
def local_server(command: Sequence[str] = SERVE) -> Iterator[str]:
    """The address of the server that Python starts with these arguments, once it is ready."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("BMDR_")}
    with subprocess.Popen(
        [sys.executable, "-P", *command], stderr=subprocess.PIPE, text=True, env=environment
    ) as process:
        assert process.stderr is not None
        try:
            line = ""
            for line in process.stderr:
                if '"event": "ready"' in line:
                    break
            else:
                raise BmdrError(f"the server did not start: {line.strip()}")
            reader = threading.Thread(target=process.stderr.read, daemon=True)
            reader.start()
            yield json.loads(line)["listen"][0]
        finally:
            process.terminate()
