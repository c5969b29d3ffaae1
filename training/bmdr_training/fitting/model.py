"""From a recipe's labels to a model's networks, and their measured error."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.predictor import Predictor
from bmdr.registry.manifest import MeasuredError
from bmdr.registry.publishing import NewNetwork, publish
from bmdr_training.fitting.inputs import by_configuration
from bmdr_training.labels.labelled import Labelled
from bmdr_training.labels.shards import Shard


def fit_networks(labelled: Labelled) -> list[NewNetwork]:
    import torch

    from bmdr_training.fitting import cnn, compact

    torch.manual_seed(labelled.recipe.seed)
    if labelled.recipe.family == "cnn":
        return cnn.fit_cnn(labelled.shards("train"), labelled.order_invariant, labelled.recipe.fit)
    return compact.fit_compact(labelled)


def measure_errors(
    labelled: Labelled, details: dict[str, Any], networks: list[NewNetwork]
) -> dict[str, MeasuredError]:
    """The errors on the test labels, by way of a scratch registry and the serving path."""
    with tempfile.TemporaryDirectory() as scratch:
        unknown = MeasuredError(mae=0.0, p99=0.0, rows=0, samples=0)
        entry = publish(Path(scratch), {**details, "error": unknown}, networks)
        predictor = Predictor(scratch)
    errors: dict[str, list[NDArray[Any]]] = {}
    for shard in labelled.shards("test"):
        key = "error" if shard.dmrs_error is None or entry.max_streams else "error_with_dmrs"
        for rows, h, bits, dmrs_error in _questions(shard):
            found = predictor.predict(
                h,
                bits,
                entry.detector,
                noise_var=1.0,
                model=entry.name,
                dmrs_error=dmrs_error,
                per_re=True,
                skip_empty=bool(h.any()),
            )
            errors.setdefault(key, []).append(np.abs(found.per_re - shard.rates[rows].clip(0, 1)))
    samples = labelled.recipe.labels.test_samples
    return {key: _summary(found, samples) for key, found in errors.items()}


def _questions(shard: Shard) -> Iterator[tuple[Any, NDArray[Any], tuple[int, ...], float]]:
    for bits, rows in by_configuration(shard):
        if shard.dmrs_error is None or shard.antennas is None:
            yield rows, shard.r[rows], bits, 0.0
            continue
        for row in rows:
            h = np.pad(shard.r[row], ((0, shard.antennas[row] - len(bits)), (0, 0)))
            yield [row], h, bits, max(float(shard.dmrs_error[row]), 1e-30)


def _summary(errors: list[NDArray[Any]], samples: int) -> MeasuredError:
    every = np.concatenate([error.ravel() for error in errors])
    return MeasuredError(
        mae=round(float(every.mean()), 5),
        p99=round(float(np.percentile(every, 99)), 5),
        rows=sum(map(len, errors)),
        samples=samples,
    )
