"""Side-by-side timing on one thread. Import this before NumPy or torch."""

import os
import statistics
import time
from collections.abc import Callable

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "ORT_DISABLE_TELEMETRY"):
    os.environ[name] = "1"


def side_by_side(*calls: Callable[[], object], rounds: int = 15) -> list[float]:
    """The median seconds of each call. They take turns, so that drift affects all alike."""
    repeats = []
    for call in calls:
        call()
        start = time.perf_counter()
        call()
        repeats.append(max(1, round(0.03 / (time.perf_counter() - start))))
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, count, found in zip(calls, repeats, times, strict=True):
            start = time.perf_counter()
            for _ in range(count):
                call()
            found.append((time.perf_counter() - start) / count)
    return [statistics.median(found) for found in times]


def compare(label: str, ours: float, other: float) -> None:
    print(f"{label:58} {ours * 1e6:10.2f} µs  against {other * 1e6:12.2f} µs  {other / ours:8.1f}x")
