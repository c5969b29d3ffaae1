"""Tells whether stored labels came from today's detector, by making some of them again."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.cpu import available_cores
from bmdr.progress import doing
from bmdr_training.labels.labelling import Job, Labeller
from bmdr_training.labels.shards import Shard, read_shard
from bmdr_training.monte_carlo.rates import VECTORS_PER_TASK

_TOLERANCE = 1e-3


def reproduces(labeller: Labeller, folder: Path) -> bool:
    """Whether the same channels and noise give the stored rates again.

    It tries rows of every configuration, and of every shard, since runs with different detectors
    may have shared the folder.
    """
    seen: set[bytes] = set()
    with doing("checking the stored labels"):
        for path in sorted(folder.glob("*.npz")):
            if (job := Job.of_file(path.name)) is None or (stored := read_shard(path)) is None:
                continue
            tasks = _first_tasks(stored, job, seen)
            fresh = labeller(job, available_cores(), only=np.concatenate(tasks))
            size = np.abs(stored.r).max(axis=(1, 2), keepdims=True)
            if (np.abs(fresh.r - stored.r) > _TOLERANCE * size).any():
                return False
            change = np.abs(np.arcsinh(fresh.rates) - np.arcsinh(stored.rates))
            if any(change[rows].mean() > _TOLERANCE for rows in tasks):
                return False
    return True


def _first_tasks(shard: Shard, job: Job, seen: set[bytes]) -> list[NDArray[np.intp]]:
    """The rows that shared the first random stream of each new configuration, or else of one."""
    kinds, kind_of = np.unique(shard.bits * shard.r.any(axis=1), axis=0, return_inverse=True)
    new = [number for number, kind in enumerate(kinds) if kind.tobytes() not in seen]
    seen.update(kind.tobytes() for kind in kinds)
    size = max(1, VECTORS_PER_TASK // job.samples)
    chosen = new or [len(kinds) - 1 - job.number % len(kinds)]
    return [np.flatnonzero(kind_of.ravel() == number)[:size] for number in chosen]
