"""A recipe's finished labels."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bmdr.errors import BmdrError
from bmdr_training.channels.banks import Split
from bmdr_training.detectors.checks import is_order_invariant
from bmdr_training.labels import labelling
from bmdr_training.labels.shards import Shard, read_shard
from bmdr_training.recipe import Recipe


@dataclass(frozen=True)
class Labelled:
    """A recipe whose labels are all on disk."""

    labeller: labelling.Labeller
    text: str
    configurations: list[tuple[int, ...]]
    folder: Path

    @property
    def recipe(self) -> Recipe:
        return self.labeller.recipe

    @property
    def order_invariant(self) -> bool:
        return is_order_invariant(self.labeller.detector)

    def shards(self, split: Split, kind: tuple[int, bool] | None = None) -> Iterator[Shard]:
        """All of a split, or those of one stream count, with or without ``dmrs_error``."""
        for job in labelling.plan_jobs(self.recipe):
            if job.split == split and kind in (None, (job.streams, job.dmrs)):
                if (shard := read_shard(self.folder / job.file_name)) is None:
                    raise BmdrError(f"label shard {job.file_name} has gone; run this again")
                yield shard

    def digest(self) -> str:
        """Of the training labels themselves, to name whatever is computed from them and kept."""
        digest = hashlib.sha256()
        for shard in self.shards("train"):
            digest.update(shard.rates.tobytes())
        return digest.hexdigest()
