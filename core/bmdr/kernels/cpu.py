"""How many cores this process may use, and the limits of its container."""

import math
import os
from contextlib import suppress
from pathlib import Path

CGROUP = Path("/sys/fs/cgroup")


def container_limit(name: str, cgroup: Path = CGROUP) -> list[int]:
    """The numbers in a file of cgroup v2; none if there is no limit."""
    with suppress(OSError, ValueError):
        return list(map(int, (cgroup / name).read_text().split()))
    return []


def available_cores(cgroup: Path = CGROUP) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota, period = container_limit("cpu.max", cgroup) or (cores or 1, 1)
    return min(cores or 1, math.ceil(quota / period))
