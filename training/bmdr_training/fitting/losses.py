"""What the networks of feature version 2 minimise."""

import math

import torch
from torch import nn

from bmdr.kernels.rates.statistics import DISPERSION, MEASURED, PREDICTION_ERROR, RATE, TAIL

_KNEE = 0.01
_COST_OF_TAIL = 29.0
"""What one LLR that is wrong by 20 takes from the rate, in bits."""


def statistics(outputs: torch.Tensor) -> torch.Tensor:
    """Raw outputs [rows, streams, statistics] as the losses take them, [statistics, rows, streams]:
    the shortfalls of the three rates, then the others."""
    rates, others = outputs.permute(2, 0, 1).contiguous().split(TAIL)
    shortfalls = nn.functional.softplus(rates, beta=math.log(2))
    return torch.cat([shortfalls, (others.clamp(-24, 10) * math.log(2)).exp()])


def label_loss(
    found: torch.Tensor, labels: torch.Tensor, ceiling: torch.Tensor, samples: int
) -> torch.Tensor:
    """Squared errors, weighted by the prediction alone, which the labels' skew cannot bias.

    Rates with little dispersion have the least noise and count most; those far below 0 count
    least. The prediction error is fitted to whatever of the squared error the label's noise does
    not explain.
    """
    measured, error = found.split(MEASURED)
    squares = (measured - labels) ** 2
    with torch.no_grad():
        spread = found[DISPERSION]
        shares = _column(found, 1, 0.8, 2, 0.1 * _COST_OF_TAIL**2, 0)
        weights = shares * (spread + 0.25).rsqrt() * (spread + 0.25).rsqrt().sqrt()
        weights[RATE] /= 1 + (found[RATE] - ceiling).clamp(min=0)
        weights[DISPERSION] = 0.001 / (spread + 0.1) ** 2
        # An error that comes from overconfident LLRs shrinks with their scale.
        scale = (_best(found) * _column(found, 1, 0.5, 0.25)).sum(dim=0)
        noise = spread / samples + 1e-4
        unexplained = squares[RATE] - labels[DISPERSION] / samples + noise
    expected = (error[0] / scale) ** 2 + noise
    return torch.mean(
        (weights * squares).sum(dim=0) + 0.002 * (unexplained / expected + expected.log())
    )


def teacher_loss(found: torch.Tensor, answers: torch.Tensor, ceiling: torch.Tensor) -> torch.Tensor:
    """A teacher's answers have no noise, so the error is nearly absolute: a few chaotic channels
    then do not use up the network. The prediction error is the teacher's and the gap to it."""
    measured, error = found.split(MEASURED)
    with torch.no_grad():
        scales = _column(found, 1, 1, 1, _COST_OF_TAIL, 0) + torch.zeros_like(measured)
        scales[DISPERSION] = 0.1 / (answers[DISPERSION] + 0.05)
        weights = _column(found, 1, 0.2, 0.2, 0.04, 0.1) + torch.zeros_like(measured)
        below = (torch.minimum(found[:TAIL], answers[:TAIL]) - ceiling).clamp(min=0)
        weights[:TAIL] /= 1 + 6 * below
    squares = ((measured - answers[:MEASURED]) * scales) ** 2
    gap = (
        (squares[:TAIL].detach() * _best(answers)).sum(dim=0)
        + answers[PREDICTION_ERROR] ** 2
        + 1e-5
    )
    expected = error[0] ** 2 + 1e-5
    errors = (weights * (squares + _KNEE**2).sqrt()).sum(dim=0)
    return torch.mean(errors + 0.0002 * (gap / expected + expected.log()))


def _best(values: torch.Tensor) -> torch.Tensor:
    """[3, rows, streams]: weights that pick the greatest of the rates, smoothly."""
    return (-30 * values[:TAIL]).softmax(dim=0)


def _column(like: torch.Tensor, *values: float) -> torch.Tensor:
    return like.new_tensor(values)[:, None, None]
