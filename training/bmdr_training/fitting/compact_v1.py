"""Trains the compact family in feature version 1, which servers of the first release can run.

One network learns all stream counts at once, on zero-padded features. Labels are noisy, and a
small network tuned on one configuration's share of them learns that noise. So a recipe may first
train a wide teacher on all the labels, whose smooth answers then replace them.
"""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from bmdr.kernels.rates.features.version1 import feature_count
from bmdr.rates.families.base import Groups
from bmdr.rates.families.compact_v1 import describe
from bmdr.rates.families.features import FEATURE_SNR
from bmdr.registry.manifest import configuration_key
from bmdr.registry.publishing import NewNetwork
from bmdr_training.arrays import read_arrays, write_arrays
from bmdr_training.bars import progress_bar
from bmdr_training.fitting.export import export_dense
from bmdr_training.fitting.inputs import labelled_blocks
from bmdr_training.fitting.loop import choose_device, descend, fast_arithmetic
from bmdr_training.labels.shards import Shard
from bmdr_training.recipe import Fit, Stage

_LEARNING_RATE = 5e-3
_TUNING_RATE = 0.4
_TUNING_BATCH = 512
_KNEE = 0.01
_WIDE = 128
_ROWS_AT_ONCE = 8192


@dataclass
class _Data:
    """Rows padded to the largest stream count, with streams in detection order."""

    features: torch.Tensor
    shortfall: torch.Tensor
    """The ceiling less the rate."""
    ceiling: torch.Tensor
    """Negative for a stream that is padding."""
    configuration: torch.Tensor
    """Each row's place in the list of all configurations."""
    noisy: bool = True
    """Whether the shortfalls are Monte-Carlo labels rather than a teacher's."""


class _Net(nn.Module):
    """Gives each stream's shortfall from its ceiling."""

    def __init__(self, data: _Data, hidden: tuple[int, ...]) -> None:
        super().__init__()
        widths = (data.features.shape[1], *hidden)
        layers = [m for a, b in pairwise(widths) for m in (nn.Linear(a, b), nn.SiLU())]
        self.body, self.head = nn.Sequential(*layers), nn.Linear(hidden[-1], data.ceiling.shape[1])
        nn.init.constant_(self.head.bias, -2)
        self.wide = max(hidden) >= _WIDE
        self.mean = data.features[:: 1 + len(data.features) // 2**16].float().mean(dim=0)
        self.to(self.mean.device)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        x = features.float() - self.mean
        if self.wide and torch.is_grad_enabled():
            with fast_arithmetic(x.device):
                x = self.body(x)
        else:
            x = self.body(x)
        return nn.functional.softplus(self.head(x.float()), beta=math.log(2))

    @torch.no_grad()
    def cut_to(self, streams: int) -> nn.Sequential:
        """The layers that serve ``streams`` streams, with the centring folded into the first."""
        layers = copy.deepcopy(nn.Sequential(*self.body, self.head))
        first, last = layers[0], layers[-1]
        assert isinstance(first, nn.Linear) and isinstance(last, nn.Linear)
        first.bias.sub_(first.weight.half().float() @ self.mean)
        first.weight = nn.Parameter(first.weight[:, : feature_count(streams)])
        last.weight, last.bias = (nn.Parameter(p[:streams]) for p in (last.weight, last.bias))
        return layers


def fit_compact(
    shards: Iterable[Shard],
    rows: int,
    configurations: list[tuple[int, ...]],
    order_invariant: bool,
    fit: Fit,
    teacher_path: Path,
) -> list[NewNetwork]:
    """One network for each stream count, or for each configuration of those to specialise.

    The teacher takes longest, so it is kept at ``teacher_path`` for a resumed run.
    """
    data = _load(shards, rows, configurations, order_invariant)
    rate = fit.learning_rate or _LEARNING_RATE
    if fit.teacher is not None:
        _relabel(data, fit.teacher, rate, teacher_path)
        torch.manual_seed(torch.initial_seed())  # The same from here on, resumed or not.
    shared = _train(data, fit, rate, "fitting")

    served: dict[str, list[int]] = {}
    for place, bits in enumerate(configurations):
        stem = configuration_key(bits) if len(bits) in fit.specialise else f"{len(bits)}-streams"
        served.setdefault(stem, []).append(place)
    networks = []
    with progress_bar("tuning", fit.tuning_steps * len(served)) as progress:
        for stem, places in served.items():
            wanted = torch.tensor(places, device=data.configuration.device)
            own = torch.isin(data.configuration, wanted).nonzero()[:, 0]
            net, streams = copy.deepcopy(shared), len(configurations[places[0]])
            batch_loss = _BatchLoss(net, data, own, _TUNING_BATCH)
            descend(net, batch_loss, fit.tuning_steps, rate * _TUNING_RATE, progress)
            examples = data.features[own[:512], : feature_count(streams)]
            onnx = export_dense(net.cut_to(streams), examples)
            keys = tuple(configuration_key(configurations[place]) for place in places)
            networks.append(NewNetwork(stem, onnx, keys))
    return networks


def _relabel(data: _Data, stage: Stage, rate: float, path: Path) -> None:
    if (stored := read_arrays(path)) is None:
        weights = _train(data, stage, rate, "teacher").state_dict()
        stored = {name: value.cpu().numpy() for name, value in weights.items()}
        write_arrays(path, stored)
    teacher = _Net(data, stage.hidden)
    teacher.load_state_dict({name: torch.from_numpy(value) for name, value in stored.items()})
    with torch.no_grad():
        for first in range(0, len(data.features), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            data.shortfall[part] = teacher(data.features[part])
    data.noisy = False


def _train(data: _Data, stage: Stage, rate: float, label: str) -> _Net:
    net = _Net(data, stage.hidden)
    everything = torch.arange(len(data.features), device=data.features.device)
    with progress_bar(label, stage.steps) as progress:
        descend(net, _BatchLoss(net, data, everything, stage.batch), stage.steps, rate, progress)
    return net


@dataclass
class _BatchLoss:
    net: _Net
    data: _Data
    rows: torch.Tensor
    size: int

    def __call__(self) -> torch.Tensor:
        """For labels, squared error weighted by the prediction alone, which skew cannot bias.

        Rates near 1 have the least noise and count most. A teacher's answers have no noise, so
        there the error is nearly absolute, and a few chaotic channels do not use up the network.
        Rates far below 0 matter only to users with several streams, and count least.
        """
        rows = self.rows[torch.randint(len(self.rows), (self.size,), device=self.rows.device)]
        shortfall = self.net(self.data.features.index_select(0, rows))
        ceiling = self.data.ceiling.index_select(0, rows)
        target = self.data.shortfall.index_select(0, rows)
        square = (shortfall - target) ** 2
        if self.data.noisy:
            rate = ceiling - shortfall.detach()
            loss = square / ((1.1 - rate) * (1 + 3 * rate.clamp(max=0) ** 2))
        else:
            below = (ceiling - torch.minimum(shortfall.detach(), target)).clamp(max=0)
            loss = (square + _KNEE**2).sqrt() / (1 - 8 * below)
        return torch.mean(loss * (ceiling >= 0))


def _load(
    shards: Iterable[Shard], rows: int, configurations: list[tuple[int, ...]], sort: bool
) -> _Data:
    most = max(map(len, configurations))
    places = {bits: place for place, bits in enumerate(configurations)}
    features = np.zeros((rows, feature_count(most)), np.float16)
    shortfall, ceilings = np.zeros((rows, most), np.float32), np.full((rows, most), -1, np.float32)
    configuration, first = np.empty(rows, np.int32), 0
    for shard in shards:
        for bits, block, rates in labelled_blocks(shard):
            count, streams = rates.shape
            group = Groups(np.arange(streams)[None], np.array([bits]), ())
            inputs, origin, ceiling, _ = describe(block, group, FEATURE_SNR, sort)
            part, origin, ceiling = slice(first, first + count), origin[0].T, ceiling[0].T
            features[part, : inputs.shape[1]] = inputs[:count]
            ceilings[part, :streams] = ceiling[:count]
            shortfall[part, :streams] = ceiling[:count] - np.take_along_axis(
                rates, origin[:count], 1
            )
            configuration[part] = places[bits]
            first += count
    # Unclipped LLRs can make a rate arbitrarily negative, which would swamp every other row.
    np.minimum(shortfall, 16, out=shortfall)
    arrays = (features, shortfall, ceilings, configuration)
    tensors: list[Any] = [torch.from_numpy(array).to(choose_device()) for array in arrays]
    return _Data(*tensors)
