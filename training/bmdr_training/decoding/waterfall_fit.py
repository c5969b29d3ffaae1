"""Fits AWGN waterfalls to counted failures, by maximum likelihood."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bmdr.error_rates.waterfalls import CodeShape, logit
from bmdr.registry.decoders import TERMS

_OUTLIERS = 1e-3
"""A trace of a wide waterfall in each, which keeps one odd point from bending the whole map."""


def fit_waterfalls(
    codes: Sequence[CodeShape], traces: Sequence[NDArray[np.float64]]
) -> NDArray[np.float64]:
    """The coefficients [base graphs, 2, terms], under a prior of unit variance.

    Each code's trace has rows of logit(BMDR), the words that failed, and those sent.
    """
    prior = np.zeros((2, 2, TERMS))
    prior[:, 1, 0] = 1
    precision = np.eye(prior.size)
    points = [(c, row) for c, own in zip(codes, traces, strict=True) if c.decodable for row in own]
    terms = np.zeros((len(points), *prior.shape))
    for own, (code, _) in zip(terms, points, strict=True):
        own[code.base_graph - 1] = code.terms()
    of_centre, of_width = ((terms * np.eye(2)[i][:, None]).reshape(len(terms), -1) for i in (0, 1))
    margin, natural, failed, sent = np.array(
        [(row[0] - logit(code.rate), code.natural_width, *row[1:]) for code, row in points]
    ).T

    def judge(x: NDArray[np.float64]) -> tuple[float, NDArray[np.float64], NDArray[np.float64]]:
        """The cost, its gradient and its Fisher information."""
        width = natural * np.exp((of_width @ x).clip(-5, 5))
        z = (margin - of_centre @ x) / width
        root, slope = np.hypot(1, z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        p = (1 - _OUTLIERS) * special.ndtr(-z) + _OUTLIERS * (1 - z / root) / 2
        p = p.clip(1e-12, 1 - 1e-12)
        slope = (1 - _OUTLIERS) * slope + _OUTLIERS / (2 * root**3)
        jacobian = (of_centre / width[:, None] + of_width * z[:, None]) * slope[:, None]
        away, variance = x - prior.ravel(), p * (1 - p)
        cost = -(failed * np.log(p) + (sent - failed) * np.log1p(-p)).sum()
        return (
            float(cost + away @ away / 2),
            (sent * p - failed) / variance @ jacobian + away,
            jacobian.T * (sent / variance) @ jacobian + precision,
        )

    # Least squares on the probits first, as the likelihood is flat away from a waterfall.
    x = prior.ravel()
    steep = (failed > 0) & (failed < sent)
    z = special.ndtri(1 - failed[steep] / sent[steep])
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
    return x.reshape(prior.shape)
