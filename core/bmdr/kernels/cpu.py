"""How many cores this process may use, and the control groups that limit it."""

import math
import os
from pathlib import Path, PurePosixPath

ROOT, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def control_groups(controller: str, root: Path = ROOT, membership: Path = MEMBERSHIP) -> list[Path]:
    """The folders of its own group, such as a systemd unit's, and of all above it, in v2 and v1."""
    try:
        lines = [line.split(":", 2) for line in membership.read_text().splitlines()]
    except (OSError, ValueError):
        lines = []
    found = [root, root / controller]
    for _, controllers, path in (line for line in lines if len(line) == 3):
        own = PurePosixPath(path.lstrip("/"))
        if (not controllers or controller in controllers.split(",")) and ".." not in own.parts:
            found += [root / (controllers and controller) / each for each in (own, *own.parents)]
    return found


def available_cores(cgroup: Path = ROOT, membership: Path = MEMBERSHIP) -> int:
    """The smallest of the CPU affinity and the CPU limits, rounded up."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for folder in control_groups("cpu", cgroup, membership):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # v2, v1
            try:
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
            except (OSError, ValueError):  # No such controller, or a quota of "max".
                continue
            if quota > 0 and period > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores
