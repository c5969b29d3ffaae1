"""Trains the compact family, in feature version 2.

A flat network serves one stream count and is the quicker for a few streams. A graph network shares
its weights between streams, so one learns every count. Labels are noisy, and a small network tuned
on one configuration's share of them learns that noise. So a recipe may first train a teacher on
all the labels, whose smooth answers then replace them. The stream counts that must be quickest
may have a specialist: a narrower network with weights for each place in the detection order.
"""

import copy
import hashlib
import random
from typing import TypeAlias

import numpy as np
import torch

from bmdr.kernels.rates.features.linear import LINEAR_FEATURES
from bmdr.kernels.rates.features.streams import stream_width
from bmdr.kernels.rates.statistics import STATISTICS
from bmdr.registry.manifest import Layout, configuration_key
from bmdr.registry.publishing import NewNetwork
from bmdr_training.arrays import read_arrays, write_arrays
from bmdr_training.bars import progress_bar
from bmdr_training.fitting import losses
from bmdr_training.fitting.examples import Examples, Kind, load_examples
from bmdr_training.fitting.export import export_compact
from bmdr_training.fitting.loop import descend, fast_arithmetic
from bmdr_training.fitting.networks import FlatNet, GraphNet, OrderedNet
from bmdr_training.labels.labelled import Labelled
from bmdr_training.recipe import Recipe, Stage, Tuned

_LEARNING_RATE = 1e-2
_TUNING_RATE = 0.4
_ROWS_AT_ONCE = 1024
_WIDE = 48
"""From this width on, bfloat16 is quicker."""

Net: TypeAlias = FlatNet | GraphNet | OrderedNet


def fit_compact(labelled: Labelled) -> list[NewNetwork]:
    """A network for each stream count, or for each configuration of the counts to specialise."""
    recipe, fit = labelled.recipe, labelled.recipe.fit
    answers = {} if fit.teacher is None else _teach(labelled, fit.teacher)
    torch.manual_seed(recipe.seed)  # The same from here on, resumed or not.
    layout = _layout(recipe, fit)
    every = load_examples(labelled, layout)
    for examples in every:
        examples.targets = answers.get(examples.kind, examples.targets)
    nets = _untrained(recipe, fit, every)
    _train(recipe, fit, nets, "fitting")
    if layout == "linear":
        [(net, own)] = nets
        keys = tuple(map(str, recipe.configurations.bits))
        onnx = export_compact(net, own[0].inputs[:512].reshape(-1, LINEAR_FEATURES), Kind(1, True))
        return [NewNetwork("each-stream", onnx, keys, layout=layout, dmrs=True)]

    starts: dict[Kind, tuple[Net, Tuned]] = {e.kind: (net, fit) for net, own in nets for e in own}
    for examples in every:
        if fit.specialist and _is_specialised(recipe, examples.kind):
            net = _specialist(examples, fit.specialist)
            _train(recipe, fit.specialist, [(net, [examples])], "specialist")
            starts[examples.kind] = net, fit.specialist
    served = [
        (*starts[examples.kind], examples, stem, places)
        for examples in every
        for stem, places in _served(labelled, examples.kind).items()
    ]
    networks = []
    with progress_bar("tuning", sum(stage.tuning_steps for _, stage, *_ in served)) as progress:
        for shared, stage, examples, stem, places in served:
            wanted = torch.tensor(places, device=examples.inputs.device)
            rows = torch.isin(examples.configuration, wanted).nonzero()[:, 0]
            net, batch = copy.deepcopy(shared), fit.batch // 2 + 1 if stage is fit else stage.batch
            loss = _BatchLoss(net, [(examples, rows)], batch, recipe.labels.samples)
            descend(net, loss, stage.tuning_steps, _rate(recipe, stage) * _TUNING_RATE, progress)
            onnx = export_compact(net, examples.inputs[rows[:512]], examples.kind)
            keys = tuple(configuration_key(labelled.configurations[place]) for place in places)
            networks.append(NewNetwork(stem, onnx, keys, layout=layout, dmrs=examples.kind.dmrs))
    return networks


def _layout(recipe: Recipe, stage: Stage) -> Layout:
    return "linear" if recipe.is_linear else "graph" if stage.rounds else "flat"


def _rate(recipe: Recipe, stage: Stage) -> float:
    own = stage.learning_rate if isinstance(stage, Tuned) else None
    return own or recipe.fit.learning_rate or _LEARNING_RATE


def _is_specialised(recipe: Recipe, kind: Kind) -> bool:
    return kind.streams in recipe.fit.specialise and not kind.dmrs


def _specialist(examples: Examples, stage: Stage) -> Net:
    streams = examples.kind.streams
    mean = _sample(examples)[:, : streams * stream_width(False)].mean(dim=0).view(streams, -1)
    return OrderedNet(mean, stage.hidden, stage.rounds).to(mean.device)


def _served(labelled: Labelled, kind: Kind) -> dict[str, list[int]]:
    """The name of each network of a kind, and the places of its configurations."""
    apart = _is_specialised(labelled.recipe, kind)
    served: dict[str, list[int]] = {}
    for place, bits in enumerate(labelled.configurations):
        if len(bits) == kind.streams:
            stem = (
                configuration_key(bits) if apart else f"{len(bits)}-streams" + "-dmrs" * kind.dmrs
            )
            served.setdefault(stem, []).append(place)
    return served


def _teach(labelled: Labelled, stage: Stage) -> dict[Kind, torch.Tensor]:
    """The teacher's answers. It takes longest to train, so it is kept for a resumed run."""
    recipe = labelled.recipe
    deciding = (labelled.digest(), 2, stage, recipe.fit.learning_rate)
    name = hashlib.sha256(repr(deciding).encode()).hexdigest()[:16]
    path = labelled.folder / f"teacher-{name}.npz"
    nets = _untrained(recipe, stage, load_examples(labelled, _layout(recipe, stage)))
    together = torch.nn.ModuleList(net for net, _ in nets)
    if (stored := read_arrays(path)) is None:
        _train(recipe, stage, nets, "teacher")
        stored = {name: value.cpu().numpy() for name, value in together.state_dict().items()}
        write_arrays(path, stored)
    together.load_state_dict({name: torch.from_numpy(value) for name, value in stored.items()})
    answers, total = {}, sum(len(examples.inputs) for _, own in nets for examples in own)
    with torch.no_grad(), progress_bar("teaching", total, " labels") as progress:
        for net, examples in ((net, examples) for net, own in nets for examples in own):
            answers[examples.kind] = found = examples.targets.new_empty(
                *examples.ceiling.shape, STATISTICS
            )
            for rows, out in zip(
                examples.inputs.split(_ROWS_AT_ONCE), found.split(_ROWS_AT_ONCE), strict=True
            ):
                with fast_arithmetic(rows.device):
                    outputs = net(rows.float(), examples.kind)
                out.copy_(losses.statistics(outputs.float()).permute(1, 2, 0))
                progress.update(len(rows))
    return answers


def _untrained(
    recipe: Recipe, stage: Stage, every: list[Examples]
) -> list[tuple[Net, list[Examples]]]:
    """New networks, each with the examples that it learns from."""
    layout, device = _layout(recipe, stage), every[0].inputs.device
    if layout == "flat":
        return [
            (FlatNet(_sample(e).mean(dim=0), stage.hidden, e.kind.streams).to(device), [e])
            for e in every
        ]
    largest = max(every, key=lambda examples: len(examples.inputs))
    each = LINEAR_FEATURES if layout == "linear" else stream_width(largest.kind.dmrs)
    mean = _sample(largest)[:, : largest.kind.streams * each].reshape(-1, each).mean(dim=0)
    if layout == "linear":
        return [(FlatNet(mean, stage.hidden, 1).to(device), every)]
    mean = torch.nn.functional.pad(mean, (0, stream_width(True) - each))
    return [(GraphNet(mean, stage.hidden, stage.rounds).to(device), every)]


def _sample(examples: Examples) -> torch.Tensor:
    return examples.inputs[:: 1 + len(examples.inputs) // 2**16].float()


def _train(
    recipe: Recipe, stage: Stage, nets: list[tuple[Net, list[Examples]]], label: str
) -> None:
    """The network with the most labels gets all the steps; others, the root of their share."""
    sizes = np.array([sum(len(examples.inputs) for examples in own) for _, own in nets])
    steps = np.ceil(stage.steps * np.sqrt(sizes / sizes.max())).astype(int).tolist()
    with progress_bar(label, sum(steps)) as progress:
        for (net, own), count in zip(nets, steps, strict=True):
            pools = [(e, torch.arange(len(e.inputs), device=e.inputs.device)) for e in own]
            loss = _BatchLoss(net, pools, stage.batch, recipe.labels.samples)
            descend(net, loss, count, _rate(recipe, stage), progress)


class _BatchLoss:
    """The loss of a random batch, from one of several pools of rows."""

    def __init__(
        self, net: Net, pools: list[tuple[Examples, torch.Tensor]], size: int, samples: int
    ) -> None:
        self._net, self._pools, self._size, self._samples = net, pools, size, samples
        self._weights = [len(rows) for _, rows in pools]
        self._random = random.Random(0)

    def __call__(self) -> torch.Tensor:
        [(examples, pool)] = self._random.choices(self._pools, self._weights)
        rows = pool[torch.randint(len(pool), (self._size,), device=pool.device)]
        inputs, ceiling, targets = (
            values.index_select(0, rows)
            for values in (examples.inputs, examples.ceiling, examples.targets)
        )
        with fast_arithmetic(inputs.device, self._net.first.weight.shape[-2] >= _WIDE):
            outputs = self._net(inputs.float(), examples.kind)
        found = losses.statistics(outputs.float())
        targets = targets.permute(2, 0, 1).contiguous()
        if len(targets) == STATISTICS:
            return losses.teacher_loss(found, targets, ceiling)
        return losses.label_loss(found, targets, ceiling, self._samples)
