"""Trains the paper's CNN: the network of its Table I, by its Algorithm 2."""

import copy
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from bmdr.rates.families.cnn import network_key, real_factors
from bmdr.rates.families.table import ANY_SNR
from bmdr.registry.publishing import NewNetwork
from bmdr_training.bars import progress_bar
from bmdr_training.fitting.export import export_cnn
from bmdr_training.fitting.inputs import labelled_rows
from bmdr_training.fitting.loop import choose_device, descend, fast_arithmetic
from bmdr_training.labels.shards import Shard
from bmdr_training.recipe import Fit

_LEARNING_RATE = 3e-3
_CONVOLUTIONS = 9
"""How many of the network's layers come before the first fully connected one."""
_LOWEST_TARGET = -0.5


def table_one(streams: int) -> nn.Sequential:
    """The network for a real factor of 2 x ``streams`` rows: 5,929 parameters for four streams.

    The last ReLU is left to the clamp at serving, and the narrow layers start with positive
    biases: otherwise their few units die early.
    """
    net = nn.Sequential(
        *(nn.ZeroPad2d((0, 1, 0, 1)), nn.Conv2d(1, 32, 2), nn.ReLU(True)),
        *(nn.ZeroPad2d((0, 1, 0, 1)), nn.Conv2d(32, 16, 2), nn.ReLU(True)),
        *(nn.Conv2d(16, 8, 2), nn.ReLU(True), nn.Flatten()),
        *(nn.Linear(8 * (2 * streams - 1) ** 2, 8), nn.ReLU(True)),
        *(nn.Linear(8, 4), nn.ReLU(True), nn.Linear(4, 1)),
    )
    for layer in list(net)[_CONVOLUTIONS - 3 :]:
        if isinstance(layer, nn.Linear | nn.Conv2d) and layer.bias is not None:
            nn.init.constant_(layer.bias, 0.3)
    return net


def flip_signs(r: torch.Tensor) -> torch.Tensor:
    """R, then R D, then D R, for random diagonal D of signs: three channels of the same BMDR."""
    count, _, size, _ = r.shape
    signs = 2.0 * torch.randint(2, (2, count, 1, size), device=r.device) - 1
    return torch.cat([r, r * signs[0][:, :, None, :], r * signs[1][:, :, :, None]])


def label_loss(predicted: torch.Tensor, labels: torch.Tensor, kind: str) -> torch.Tensor:
    error = predicted - labels
    if kind == "normalised":
        return (error / labels).abs().mean()
    if kind == "absolute":
        return error.abs().mean()
    # Far below 0 the clamp hides errors; weighing by the prediction alone keeps the fit unbiased.
    below = predicted.detach().clamp(max=0)
    return (error**2 / (1 + (below / _LOWEST_TARGET * 2.5) ** 2)).mean()


@dataclass
class _Task:
    """The examples of one network."""

    factors: torch.Tensor
    labels: torch.Tensor

    def draw(self, count: int, augment: bool) -> tuple[torch.Tensor, torch.Tensor]:
        rows = torch.randint(len(self.labels), (count,), device=self.labels.device)
        factors = self.factors.index_select(0, rows).float()
        labels = self.labels.index_select(0, rows)
        return (flip_signs(factors), labels.repeat(3)) if augment else (factors, labels)


def fit_cnn(shards: Iterable[Shard], order_invariant: bool, fit: Fit) -> list[NewNetwork]:
    """One network for each configuration and stream, or fewer where order does not matter."""
    tasks = _load(shards, order_invariant, clamp=fit.loss != "squared")
    kind = fit.loss
    if kind == "normalised" and any((task.labels == 0).any() for task in tasks.values()):
        kind = "absolute"  # The paper's rule for a dataset with labels of 0.
    rate = fit.learning_rate or _LEARNING_RATE
    sizes = sorted({len(key) for key, _ in tasks})
    networks = []
    with progress_bar(
        "fitting", fit.steps * len(sizes) + fit.tuning_steps * len(tasks)
    ) as progress:
        for size in sizes:
            own = {key: task for key, task in tasks.items() if len(key[0]) == size}
            together = _Heads(size, list(own.values()), fit, kind)
            descend(together, together, fit.steps, rate, progress)
            for place, ((key, stream), task) in enumerate(own.items()):
                alone = together.only(place)
                descend(alone, alone, fit.tuning_steps, rate / 2, progress)
                onnx = export_cnn(alone.network(), task.factors[:512])
                networks.append(NewNetwork(f"{key}-{stream}", onnx, (key,), stream))
    return networks


class _Heads(nn.Module):
    """Networks of one size that share all but their biases: the warm start of each.

    Calling it gives the loss of a random batch, drawn equally from its tasks.
    """

    def __init__(self, streams: int, tasks: list[_Task], fit: Fit, kind: str) -> None:
        super().__init__()
        self.tasks, self.fit, self.kind = tasks, fit, kind
        self.net = table_one(streams)
        self.layers = [m for m in self.net if isinstance(m, nn.Linear | nn.Conv2d)]
        self.offsets = nn.ParameterList(
            torch.zeros(len(tasks), len(layer.weight)) for layer in self.layers
        )
        self.scales = torch.stack([0.5 / t.factors[:4096].float().std() for t in tasks])
        self.to(choose_device())

    def only(self, place: int) -> "_Heads":
        task = self.tasks[place]
        alone = copy.deepcopy(self, {id(self.tasks): [task]})
        alone.offsets = nn.ParameterList(o[place : place + 1].clone() for o in self.offsets)
        alone.scales = self.scales[place : place + 1]
        return alone

    @torch.no_grad()
    def network(self) -> nn.Sequential:
        """The plain network of the first task."""
        self.layers[0].weight *= self.scales[0]
        for layer, offset in zip(self.layers, self.offsets, strict=True):
            layer.bias += offset[0]
        return self.net

    def forward(self) -> torch.Tensor:
        count = max(1, self.fit.batch // len(self.tasks))
        factors, labels = zip(*(t.draw(count, self.fit.augment) for t in self.tasks), strict=True)
        x = (torch.stack(factors) * self.scales[:, None, None, None, None]).flatten(0, 1)
        offsets = iter(self.offsets)
        for place, layer in enumerate(self.net):
            if place < _CONVOLUTIONS:
                with fast_arithmetic(x.device):
                    x = layer(x.contiguous(memory_format=torch.channels_last))
            else:
                x = layer(x.float())
            if isinstance(layer, nn.Linear | nn.Conv2d):
                offset = next(offsets).to(x.dtype).repeat_interleave(len(labels[0]), dim=0)
                x += offset.reshape(*offset.shape, *[1] * (x.dim() - 2))
        return label_loss(x[:, 0], torch.cat(labels), self.kind)


def _load(
    shards: Iterable[Shard], order_invariant: bool, clamp: bool
) -> dict[tuple[str, int], _Task]:
    factors, labels = defaultdict(list), defaultdict(list)
    for shard in shards:
        for bits, block, rows in labelled_rows(shard):
            inputs = real_factors(block, np.arange(len(bits)), bits, ANY_SNR, order_invariant)
            for stream in range(len(bits)):
                key, active = network_key(bits, stream, order_invariant), block.snr[stream] > 0
                active = active[: len(rows)]
                factors[key].append(inputs[stream, active, None].astype(np.float16))
                labels[key].append(shard.rates[rows[active], stream].clip(0 if clamp else -16, 1))
    device = choose_device()
    return {
        key: _Task(
            *(torch.from_numpy(np.concatenate(a.pop(key))).to(device) for a in (factors, labels))
        )
        for key in sorted(factors)
    }
