"""Labels as the networks of feature version 2 see them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from tqdm import tqdm

from bmdr.kernels.rates.statistics import DISPERSION, MEASURED, RATE, TAIL
from bmdr.rates.families.base import Groups
from bmdr.rates.families.features import FEATURE_SNR, describe_linear, describe_streams
from bmdr.registry.manifest import Layout
from bmdr_training.bars import progress_bar
from bmdr_training.fitting.inputs import labelled_rows
from bmdr_training.fitting.loop import choose_device
from bmdr_training.labels.labelled import Labelled

# Unclipped LLRs can make a rate arbitrarily negative, which would swamp every other row.
_MOST_SHORTFALL = 16
_MOST_DISPERSION = 200


class Kind(NamedTuple):
    """The labels that one exported network can learn from."""

    streams: int
    dmrs: bool


@dataclass
class Examples:
    """The rows of one kind, with streams in the network's order."""

    kind: Kind
    inputs: torch.Tensor
    ceiling: torch.Tensor
    targets: torch.Tensor
    """[rows, streams, statistics], with each rate as its shortfall from the ceiling. Monte-Carlo
    labels have the measured statistics; a teacher's answers have its prediction error too."""
    configuration: torch.Tensor
    """Each row's place in the list of all configurations."""


def load_examples(labelled: Labelled, layout: Layout) -> list[Examples]:
    """Of each kind that the recipe has. The rows come in the same order whatever the layout."""
    labels = labelled.recipe.labels
    rows = {
        Kind(streams, dmrs): counts[streams]
        for dmrs, counts in ((False, labels.count), (True, labels.dmrs_count))
        for streams in labelled.recipe.configurations.stream_counts
        if counts[streams]
    }
    with progress_bar("describing", sum(rows.values()), " labels") as progress:
        return [_load(labelled, layout, kind, count, progress) for kind, count in rows.items()]


def _load(
    labelled: Labelled, layout: Layout, kind: Kind, rows: int, progress: "tqdm[Any]"
) -> Examples:
    places = {bits: place for place, bits in enumerate(labelled.configurations)}
    features = FEATURE_SNR, labelled.order_invariant, layout == "graph", kind.dmrs
    inputs, ceilings = np.empty((0, 0), np.float16), np.empty((rows, kind.streams), np.float32)
    targets = np.empty((rows, kind.streams, MEASURED), np.float32)
    configuration, first = np.empty(rows, np.int32), 0
    for shard in labelled.shards("train", kind):
        assert shard.statistics is not None
        measured = np.concatenate([shard.rates[:, :, None], shard.statistics], axis=2)
        for bits, block, chosen in labelled_rows(shard):
            group = Groups(np.arange(kind.streams)[None], np.array([bits]), ())
            if layout == "linear":
                found = describe_linear(block, group, labelled.recipe.detector.name)
            else:
                found = describe_streams(block, group, *features)
            count = len(chosen)
            if not first:
                inputs = np.empty((rows, found.inputs.shape[1]), np.float16)
            part = slice(first, first + count)
            # Torch narrows to half precision many times faster than NumPy.
            torch.from_numpy(inputs[part]).copy_(torch.from_numpy(found.inputs[:count]))
            ceilings[part] = found.ceiling[0].T[:count]
            targets[part] = measured[chosen[:, None], found.origin[0].T[:count]]
            configuration[part] = places[bits]
            first += count
            progress.update(count)
    rates = targets[:, :, RATE:TAIL]
    np.minimum(ceilings[:, :, None] - rates, _MOST_SHORTFALL, out=rates)
    np.minimum(targets[:, :, DISPERSION], _MOST_DISPERSION, out=targets[:, :, DISPERSION])
    arrays = (inputs, ceilings, targets, configuration)
    return Examples(kind, *(torch.from_numpy(array).to(choose_device()) for array in arrays))
