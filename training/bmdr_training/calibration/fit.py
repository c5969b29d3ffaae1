"""Fits the model of uncertainty, and writes it into :mod:`bmdr.error_rates.uncertainty`.

Its quantiles get the least pinball loss on random drops of all families but one. Some are
fitted further out than they are used, as the target must hold for every kind of drop and for
users that are picked from many. A penalty keeps more error or age from raising them.

Run ``python -m bmdr_training.calibration.fit``. It keeps its labels in work/uncertainty.
"""

from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise

import numpy as np
import torch
from torch.nn.functional import softplus

from bmdr.channel_state.typical import BLIND, ESTIMATED
from bmdr.error_rates.uncertainty import LEAST_DB, PATH
from bmdr.kernels.error_rates.uncertainty import QUANTILES
from bmdr.kernels.rates.outlooks import MEASURED
from bmdr_training.calibration.examples import Examples, examples

BATCHES = 420
_LEVELS = torch.tensor([0.5, 0.9, 0.115, 0.004])
_OF_THE_HIDDEN = torch.tensor([1, 1, 0.5, 0.6])
"""Factors on those, where a report shows only a level or the receiver's estimate has a bias.
There kinds of site differ the most, and nothing in a sounding tells them apart."""
_WEIGHTS = torch.tensor([0.5, 0.5, 2.0, 10.0])
_HIDDEN, _STEPS, _ROWS, _RATE, _DECAY = (64, 48), 20_000, 1024, 4e-3, 0.05
_MOST_DB, _RISING, _JITTER = 25.0, 2.0, 0.12
_WIDER = 0.25
"""A wide grant carries more bits, so it counts as its PRBs to this power."""
_SCALE_DB = 3.0
"""Misses count less beyond it, which moves no quantile."""


def fit(found: Examples) -> None:
    torch.manual_seed(0)
    edges = np.quantile(found.inputs, [1e-4, 1 - 1e-4], axis=0).astype(np.float32)
    middle, scale = found.inputs.mean(axis=0), found.inputs.clip(*edges).std(axis=0) + 1e-3
    inputs, worse = (torch.tensor((x.clip(*edges) - middle) / scale) for x in found[0:3:2])
    above_db, worse_db = (torch.tensor(x.clip(-_MOST_DB, _MOST_DB)).float() for x in found[1:4:2])
    layers = [torch.nn.Linear(*sizes) for sizes in pairwise([len(scale), *_HIDDEN, QUANTILES])]
    hidden = torch.tensor(found.inputs[:, [MEASURED + BLIND, MEASURED + ESTIMATED]].any(axis=1))
    levels = torch.where(hidden[:, None], _LEVELS * _OF_THE_HIDDEN, _LEVELS)
    shares = torch.tensor(found.prbs**_WIDER).cumsum(0)
    shares /= shares[-1].item()

    def quantiles(values: torch.Tensor) -> torch.Tensor:
        for layer in layers[:-1]:
            values = layer(values).tanh()
        median, *spreads = (3 * layers[-1](values)).T
        up, down, further = (softplus(each) + LEAST_DB for each in spreads)
        return torch.stack([median, median + up, median - down, median - down - further], 1)

    optimiser = torch.optim.AdamW(torch.nn.ModuleList(layers).parameters(), weight_decay=_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _RATE, _STEPS)
    for _ in range(_STEPS):
        rows = torch.searchsorted(shares, torch.rand(_ROWS, dtype=shares.dtype))
        both = torch.stack([inputs[rows], worse[rows]]) + _JITTER * torch.randn(_ROWS, len(scale))
        said, said_of_worse = quantiles(both.flatten(0, 1)).chunk(2)
        missed = (above_db[rows, None] / _SCALE_DB).asinh() - (said / _SCALE_DB).asinh()
        loss = ((missed * levels[rows] + (-missed).relu()) @ _WEIGHTS).mean()
        rise = (said_of_worse + worse_db[rows, None] - said)[:, 2:]
        optimiser.zero_grad()
        (loss + _RISING * rise.relu().mean()).backward()
        optimiser.step()
        schedule.step()
    arrays = [np.vstack([own.bias.detach(), own.weight.detach().T]) for own in layers]
    arrays[0][1:] /= scale[:, None]
    arrays[0][0] -= middle @ arrays[0][1:]
    np.savez(PATH, *edges, *arrays[:-1], 3 * arrays[-1])


def gathered(batches: range) -> Examples:
    with ProcessPoolExecutor(2) as pool:
        return Examples._make(map(np.concatenate, zip(*pool.map(examples, batches), strict=True)))


if __name__ == "__main__":
    fit(gathered(range(BATCHES)))
