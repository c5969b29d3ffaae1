"""Fits AWGN waterfalls to counted failures, by maximum likelihood."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bmdr.error_rates.waterfalls import CodeShape, logit

_OUTLIERS = 1e-3
"""A trace of a wide waterfall in each, which keeps one odd point from bending the whole map."""


class Point(NamedTuple):
    """Of ``sent`` transport blocks of ``blocks`` code blocks each, ``failed`` did not decode."""

    code: CodeShape
    blocks: int
    place: float
    """logit(BMDR) of the channel."""
    failed: float
    sent: float


def fit_waterfalls(
    points: Sequence[Point], prior: NDArray[np.float64], precision: NDArray[np.float64]
) -> tuple[NDArray[np.float64], float]:
    """The coefficients [base graphs, 2, terms], and the negative log of their posterior.

    They start from ``prior``, and are held to it with this ``precision`` matrix.
    """
    terms = np.zeros((len(points), *prior.shape))
    for row, point in zip(terms, points, strict=True):
        row[point.code.base_graph - 1] = point.code.terms()
    of_centre, of_width = ((terms * np.eye(2)[i][:, None]).reshape(len(terms), -1) for i in (0, 1))
    margin, natural, blocks, failed, sent = np.array(
        [(p.place - logit(p.code.rate), p.code.natural_width, p.blocks, *p[3:]) for p in points]
    ).T

    def judge(x: NDArray[np.float64]) -> tuple[float, NDArray[np.float64], NDArray[np.float64]]:
        """The cost, its gradient and its Fisher information."""
        width = natural * np.exp((of_width @ x).clip(-5, 5))
        z = (margin - of_centre @ x) / width
        log_one = special.log_ndtr(z)
        survival, root = np.exp(blocks * log_one), np.hypot(1, z)
        slope = blocks * np.exp((blocks - 1) * log_one - z * z / 2) / np.sqrt(2 * np.pi)
        p = ((1 - _OUTLIERS) * (1 - survival) + _OUTLIERS * (1 - z / root) / 2).clip(
            1e-12, 1 - 1e-12
        )
        slope = (1 - _OUTLIERS) * slope + _OUTLIERS / (2 * root**3)
        jacobian = (of_centre / width[:, None] + of_width * z[:, None]) * slope[:, None]
        away, variance = x - prior.ravel(), p * (1 - p)
        cost = -(failed * np.log(p) + (sent - failed) * np.log1p(-p)).sum()
        return (
            float(cost + away @ precision @ away / 2),
            (sent * p - failed) / variance @ jacobian + precision @ away,
            jacobian.T * (sent / variance) @ jacobian + precision,
        )

    # Least squares on the probits first, as the likelihood is flat away from a waterfall.
    x = prior.ravel()
    steep = (failed > 0) & (failed < sent)
    z = special.ndtri((1 - failed / sent)[steep] ** (1 / blocks[steep]))
    width = (natural * np.exp(of_width @ x))[steep]
    rows = of_centre[steep] / width[:, None]
    misses = (margin - of_centre @ x)[steep] / width - z
    x = x + np.linalg.solve(rows.T @ rows + precision, rows.T @ misses)

    cost, gradient, information = judge(x)
    for _ in range(200):
        move = np.linalg.solve(information, gradient)
        size = next((s for s in 0.5 ** np.arange(20) if judge(x - s * move)[0] < cost - 1e-3), 0)
        if not size:
            break
        x = x - size * move
        cost, gradient, information = judge(x)
    return x.reshape(prior.shape), cost
