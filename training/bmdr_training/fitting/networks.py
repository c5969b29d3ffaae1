"""The compact networks of feature version 2. Each gives [rows, streams, statistics] of raw
outputs, whose meaning :mod:`bmdr.kernels.rates.outputs` has."""

from itertools import pairwise

import torch
from torch import nn
from torch.nn.functional import hardswish

from bmdr.kernels.rates.features.streams import stream_width
from bmdr.kernels.rates.layers import COUPLINGS
from bmdr.kernels.rates.statistics import STATISTICS
from bmdr_training.fitting.examples import Kind

_FIRST_OUTPUTS = (-2.0, -2.5, -2.0, -8.0, -1.0, -6.0)


class Centred(nn.Linear):
    """A first layer that learns about its inputs' mean, and is exported with that folded in."""

    def __init__(self, mean: torch.Tensor, outputs: int) -> None:
        super().__init__(len(mean), outputs)
        self.mean: torch.Tensor
        self.register_buffer("mean", mean)

    def forward(self, input: torch.Tensor) -> torch.Tensor:
        """``input`` may lack the last features, which then count as 0."""
        bias = self.bias - self.weight @ self.mean
        return nn.functional.linear(input, self.weight[:, : input.shape[1]], bias)

    @torch.no_grad()
    def fold(self, inputs: int) -> None:
        """Become a plain layer on the first ``inputs`` features."""
        self.bias.sub_(self.weight.half().float() @ self.mean)
        self.weight = nn.Parameter(self.weight[:, :inputs].half().float())
        self.mean = self.mean.new_zeros(inputs)


def _head(inputs: int, streams: int) -> nn.Linear:
    head = nn.Linear(inputs, streams * STATISTICS)
    with torch.no_grad():
        head.weight.mul_(0.2)
        head.bias.copy_(torch.tensor(_FIRST_OUTPUTS).repeat(streams))
    return head


class FlatNet(nn.Module):
    """Dense layers on a whole row, or on each of its parts as wide as ``mean``."""

    def __init__(self, mean: torch.Tensor, hidden: tuple[int, ...], streams: int) -> None:
        super().__init__()
        self.first = Centred(mean, hidden[0])
        middle = [m for a, b in pairwise(hidden) for m in (nn.Linear(a, b), nn.SiLU())]
        self.rest = nn.Sequential(nn.SiLU(), *middle, _head(hidden[-1], streams))

    def forward(self, rows: torch.Tensor, kind: Kind) -> torch.Tensor:
        parts = rows.reshape(-1, self.first.in_features)
        outputs: torch.Tensor = self.rest(self.first(parts))
        return outputs.reshape(-1, kind.streams, STATISTICS)


class Round(nn.Module):
    """Each stream sends a message, hears the others' through each coupling, and updates itself."""

    def __init__(self, width: int, message: int) -> None:
        super().__init__()
        self.send = nn.Linear(width, message)
        self.update = nn.Linear(width + COUPLINGS * message, width)

    def forward(self, state: torch.Tensor, couplings: torch.Tensor) -> torch.Tensor:
        sent = self.send(state).reshape(len(couplings), couplings.shape[2], -1)
        incoming = (couplings @ sent).reshape(len(state), -1)
        return state + nn.functional.silu(self.update(torch.cat([state, incoming], dim=1)))


class GraphNet(nn.Module):
    """The same weights for every stream, and so for every stream count.

    ``hidden`` is the width of a stream's state, and that of its messages.
    """

    def __init__(self, mean: torch.Tensor, hidden: tuple[int, ...], rounds: int) -> None:
        super().__init__()
        width, message = hidden[0], hidden[-1]
        self.first = Centred(mean, width)
        self.rounds = nn.ModuleList(Round(width, message) for _ in range(rounds))
        self.last = nn.Sequential(nn.Linear(width, width), nn.SiLU(), _head(width, 1))

    def forward(self, rows: torch.Tensor, kind: Kind) -> torch.Tensor:
        streams, each = kind.streams, stream_width(kind.dmrs)
        own = streams * each
        couplings = rows[:, own : own + COUPLINGS * streams**2].reshape(len(rows), -1, streams)
        state = nn.functional.silu(self.first(rows[:, :own].reshape(-1, each)))
        for layer in self.rounds:
            state = layer(state, couplings)
        outputs: torch.Tensor = self.last(state)
        return outputs.reshape(-1, streams, STATISTICS)


class Placewise(nn.Module):
    """A dense layer for each stream, on [streams, inputs, rows]."""

    def __init__(self, streams: int, inputs: int, outputs: int) -> None:
        super().__init__()
        first = nn.Linear(inputs, outputs)
        self.weight = nn.Parameter(first.weight.detach().repeat(streams, 1, 1))
        self.bias = nn.Parameter(first.bias.detach()[:, None].repeat(streams, 1, 1))

    def forward(self, input: torch.Tensor) -> torch.Tensor:
        return torch.baddbmm(self.bias, self.weight, input)


class OrderedNet(nn.Module):
    """A :class:`GraphNet` for one stream count, with weights of its own for each place in the
    detection order. Those cost no arithmetic, so it can be much narrower.

    ``mean`` is [streams, features].
    """

    def __init__(self, mean: torch.Tensor, hidden: tuple[int, ...], rounds: int) -> None:
        super().__init__()
        (streams, each), width, message = mean.shape, hidden[0], hidden[-1]
        self.mean: torch.Tensor
        self.register_buffer("mean", mean[:, :, None])
        self.first = Placewise(streams, each, width)
        self.sends = nn.ModuleList(Placewise(streams, width, message) for _ in range(rounds))
        self.updates = nn.ModuleList(
            Placewise(streams, width + COUPLINGS * message, width) for _ in range(rounds)
        )
        self.last, self.head = (
            Placewise(streams, width, width),
            Placewise(streams, width, STATISTICS),
        )
        with torch.no_grad():
            self.head.weight.mul_(0.2)
            self.head.bias.copy_(torch.tensor(_FIRST_OUTPUTS)[:, None])

    def forward(self, rows: torch.Tensor, kind: Kind) -> torch.Tensor:
        streams, each, _ = self.mean.shape
        columns, own = rows.T.contiguous(), streams * each
        couplings = columns[own : own + COUPLINGS * streams**2].view(-1, streams, 1, len(rows))
        state = hardswish(self.first(columns[:own].view(streams, each, -1) - self.mean))
        for send, update in zip(self.sends, self.updates, strict=True):
            incoming = (couplings * send(state)).sum(dim=1).view(streams, -1, len(rows))
            state = state + hardswish(update(torch.cat([state, incoming], dim=1)))
        outputs: torch.Tensor = self.head(hardswish(self.last(state)))
        return outputs.permute(2, 0, 1)

    @torch.no_grad()
    def fold(self) -> None:
        """Move the mean into the first layer's bias."""
        self.first.weight.copy_(self.first.weight.half())
        self.first.bias.sub_(self.first.weight @ self.mean)
        self.mean = torch.zeros_like(self.mean)
