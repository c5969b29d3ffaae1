"""Fits the network that carries a decoder's AWGN waterfalls over to real detectors and channels."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import special

from bmdr.error_rates.waterfalls import CodeShape, waterfall
from bmdr.kernels.error_rates import llr_shape as shape
from bmdr.kernels.rates.statistics import MEASURED, TAIL
from bmdr.kernels.simd import kernel
from bmdr.rates import awgn
from bmdr_training.decoding.detector_waterfalls import WORDS, Ladder

_UNITS = 12
_DECAY = 3.0
_ITERATIONS = 400
_COPIES = 2


def fit_correction(
    ladders: Sequence[Ladder], decoder: str, waterfalls: NDArray[np.float64], seed: int
) -> NDArray[np.float64]:
    """[units, inputs + outputs], by maximum likelihood. The formula is the error-rate kernel's."""
    rng = np.random.default_rng(seed)
    inputs, place = _inputs(ladders, rng)
    rows = [
        (number, *waterfall(waterfalls, code), code.shortness, failed / WORDS)
        for number, ladder in enumerate(ladders)
        for bits in [ladder.modulations[ladder.user]]
        for k, graph, failed in ladder.rungs[decoder]
        for code in [CodeShape(k, ladder.symbols * bits, bits, graph)]
        if code.rate < 0.95 and code.decodable
    ]
    owner, centre, width, shortness, failed = torch.tensor(rows, dtype=torch.float32).T
    margin = place[:, owner.long()] - centre
    start = rng.standard_normal((_UNITS, shape.INPUTS + shape.OUTPUTS)) * 0.3
    network = torch.tensor(start, dtype=torch.float32, requires_grad=True)
    optimiser = torch.optim.LBFGS([network], max_iter=_ITERATIONS, line_search_fn="strong_wolfe")

    def cost() -> torch.Tensor:
        optimiser.zero_grad()
        found = _correction(inputs, network)[:, :, owner.long()]
        widening = found[shape.LOG_WIDTH] + found[shape.LOG_WIDTH_IF_SHORT] * shortness
        z = (margin - found[shape.SHIFT]) / width - found[shape.SHIFT_IN_WIDTHS]
        z, floor = z * torch.exp(-widening.clamp(-4, 4)), found[shape.FLOOR].abs() + 1e-3
        z = torch.where(z > 0, torch.asinh(floor * z) / floor, z)
        # A trace of outliers keeps one odd user from bending the whole map.
        p = (1 - 2e-5) * torch.special.ndtr(-z) + 1e-5
        loss = -(failed * p.log() + (1 - failed) * (-p).log1p()).sum() * WORDS / _COPIES
        total: torch.Tensor = (loss + _DECAY * network.square().sum()) / len(rows)
        total.backward()
        return total

    optimiser.step(cost)
    return network.detach().double().numpy()


def _inputs(
    ladders: Sequence[Ladder], rng: np.random.Generator
) -> tuple[torch.Tensor, torch.Tensor]:
    """[copies, ladders, inputs] and logit(best rate).

    The inputs get errors like those of the models, so that the fit leans on no fine difference.
    """
    exact = np.array([ladder.statistics[:MEASURED] for ladder in ladders])
    best = exact[:, :TAIL].max(axis=1).clip(1e-5, 1 - 1e-5)
    errors = rng.standard_normal(exact.shape) * np.resize([1, -1], _COPIES)[:, None, None]
    noisy = exact * np.exp(0.1 * errors)
    noisy[..., :TAIL] = (
        exact[:, :TAIL] + 0.006 * np.sqrt(best * (1 - best))[:, None] * errors[..., :TAIL]
    )
    bits = np.tile([ladder.modulations[ladder.user] for ladder in ladders], _COPIES)
    inputs = np.empty((len(bits), shape.INPUTS))
    _describe(noisy.reshape(-1, MEASURED), bits, awgn.statistics_table(), inputs)
    return (
        torch.tensor(inputs.reshape(_COPIES, len(ladders), -1), dtype=torch.float32),
        torch.tensor(special.logit(best)[None], dtype=torch.float32),
    )


def _correction(inputs: torch.Tensor, network: torch.Tensor) -> torch.Tensor:
    """[outputs, copies, ladders]."""
    total = inputs @ network[:, : shape.INPUTS].T
    plain = inputs[..., shape.DEPARTURES :] @ network[:, shape.DEPARTURES : shape.INPUTS].T
    change = total * (1 + total * total).rsqrt() - plain * (1 + plain * plain).rsqrt()
    return (change @ network[:, shape.INPUTS :]).permute(2, 0, 1)


@kernel
def _describe(
    statistics: NDArray[np.float64],
    bits: NDArray[np.int64],
    awgn: NDArray[np.float32],
    out: NDArray[np.float64],
) -> None:
    """With the server's own code, so that the fit sees the inputs that requests will give."""
    for row in range(len(statistics)):
        shape.describe(statistics[row], bits[row], awgn, out[row])
