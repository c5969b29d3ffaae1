"""Labels a recipe's channels, shard by shard (the paper's Algorithm 1).

A shard depends only on the recipe and its own number, so a run gives the same labels whether it
is resumed, threaded or spread over a cluster.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.cpu import available_cores
from bmdr.progress import doing, say
from bmdr_training.bars import progress_bar
from bmdr_training.channels.banks import Split
from bmdr_training.channels.sampler import Supply, draw_estimation, draw_observations
from bmdr_training.detectors.checks import is_order_invariant
from bmdr_training.detectors.protocol import Detector
from bmdr_training.labels.configurations import draw_configurations, list_configurations
from bmdr_training.labels.shards import Shard, read_shard, write_shard
from bmdr_training.monte_carlo.rates import Counter, simulate
from bmdr_training.recipe import Recipe

_VECTORS_PER_SHARD = 2**22


@dataclass(frozen=True)
class Job:
    """One shard to label."""

    split: Split
    streams: int
    number: int
    rows: int
    samples: int
    dmrs: bool = False
    """Whether the receiver estimates the channel."""

    @property
    def file_name(self) -> str:
        kind = self.split + "-dmrs" * self.dmrs
        return f"{kind}-{self.streams}-{self.rows}x{self.samples}-{self.number:05}.npz"

    @staticmethod
    def of_file(name: str) -> "Job | None":
        """The job whose shard has this name, if any."""
        if not (match := re.fullmatch(r"(train|test)(-dmrs)?-(\d+)-(\d+)x(\d+)-(\d+)\.npz", name)):
            return None
        streams, rows, samples, number = map(int, match.groups()[2:])
        return Job(cast(Split, match[1]), streams, number, rows, samples, bool(match[2]))


@dataclass(frozen=True)
class Labeller:
    """Everything that a worker needs to label any shard of a recipe."""

    recipe: Recipe
    detector: Detector
    supplies: dict[Split, list[Supply]]

    def __call__(
        self,
        job: Job,
        threads: int,
        count: Counter | None = None,
        only: NDArray[np.intp] | None = None,
    ) -> Shard:
        """The job's shard. Given ``only``, the other rows are drawn but not labelled."""
        wanted, labels = self.recipe.configurations, self.recipe.labels
        seed = [self.recipe.seed, 2 + job.dmrs, job.split == "test", job.streams, job.number]
        rng = np.random.default_rng(seed)
        listed = list_configurations(wanted, job.streams, is_order_invariant(self.detector))
        bits = draw_configurations(listed, job.rows, rng)
        observation = draw_observations(
            self.supplies[job.split], bits, wanted.silent, labels.pilots, rng
        )
        estimation = None
        if job.dmrs:
            observation, estimation = draw_estimation(observation, rng)
        how = (job.samples, seed, labels.metric, None, threads, estimation, count)
        asked = bits if only is None else bits * np.isin(np.arange(job.rows), only)[:, None]
        found = simulate(observation, asked, self.detector, *how).astype(np.float32)
        return Shard(observation.r, bits, found[..., 0], found[..., 1:], *estimation or ())


Runner: TypeAlias = Callable[[Labeller, list[Job], Counter], Iterator[tuple[Job, Shard]]]


def run_locally(labeller: Labeller, jobs: list[Job], count: Counter) -> Iterator[tuple[Job, Shard]]:
    """Label on this machine's cores."""
    return ((job, labeller(job, available_cores(), count)) for job in jobs)


def plan_jobs(recipe: Recipe) -> list[Job]:
    labels = recipe.labels
    jobs = []
    for streams in recipe.configurations.stream_counts:
        for dmrs, count in ((False, labels.count[streams]), (True, labels.dmrs_count[streams])):
            sizes: dict[Split, tuple[int, int]] = {
                "test": (labels.test_count if count else 0, labels.test_samples),
                "train": (count, labels.samples),
            }
            for split, (rows, samples) in sizes.items():
                size = max(1, min(_VECTORS_PER_SHARD // samples, 2**16))
                for number, first in enumerate(range(0, rows, size)):
                    jobs.append(Job(split, streams, number, min(size, rows - first), samples, dmrs))
    return jobs


def label_missing(labeller: Labeller, jobs: list[Job], folder: Path, run: Runner) -> None:
    """Label and store each of the jobs that ``folder`` does not hold yet."""
    with doing("reading the stored labels"):
        missing = [job for job in jobs if read_shard(folder / job.file_name) is None]
    _announce(jobs, missing, folder)
    if not missing:
        return
    total, left = (sum(job.rows * job.samples for job in some) for some in (jobs, missing))
    done = total - left
    with progress_bar("labelling", total, " vectors", done) as bar:
        for job, shard in run(labeller, missing, bar.update):
            write_shard(folder / job.file_name, shard)
            done += job.rows * job.samples
            bar.update(done - bar.n)  # What the runner could not see.


def _announce(jobs: list[Job], missing: list[Job], folder: Path) -> None:
    total, left = (sum(job.rows for job in some) for some in (jobs, missing))
    if left < total:
        share = f"{total - left:,} of the" if left else "all"
        say(f"reusing {share} {total:,} labels from {str(folder)!r}")
    stored = {job for path in folder.glob("*.npz") if (job := Job.of_file(path.name))}
    if damaged := stored.intersection(missing):
        say(f"labelling {len(damaged)} damaged shard(s) again")
    elif missing and stored.difference(jobs):
        say("labelling again where the counts or samples in [labels] have changed")
