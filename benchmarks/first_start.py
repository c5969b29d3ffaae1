"""A new user's wait, with no kernel cache and with one."""

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROGRAM = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[-1]
CASES = {
    "its first predict": ["-c", PROGRAM.partition("print(predictor.select_mcs")[0]],
    "the README's Predictor": ["-c", PROGRAM],
    "bmdr demo": ["-m", "bmdr_cli", "demo"],
}


def seconds(arguments, environment):
    """On the clock, and of CPU. A helper that nobody waits for is not in the second."""
    used = lambda: sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])  # noqa: E731
    start, before = time.perf_counter(), used()
    command = [sys.executable, "-P", *arguments]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start, used() - before


for name, arguments in CASES.items():
    with tempfile.TemporaryDirectory() as cache:
        own = os.environ | {"NUMBA_CACHE_DIR": cache}
        (cold, _), (warm, cpu) = (seconds(arguments, own) for _ in range(2))
    print(f"{name}: {cold:.1f} s; then {warm:.1f} s, {cpu:.1f} of CPU", flush=True)
