"""Moves and reshapes a built-in decoder's waterfalls, so that they pass through measured ones."""

import numpy as np
from numpy.typing import NDArray

from bmdr.error_rates.curve_fit import TARGET, Curve, place_of, snr_for, widths_to
from bmdr.error_rates.measured_curves import transmission
from bmdr.error_rates.waterfalls import CodeShape, waterfall
from bmdr.nr.mcs_tables import TABLES
from bmdr.registry.decoders import TERMS

_SHAPE_DB, _SHAPE_OF_WIDTH = 0.03, 0.2
"""By how much the polynomials cannot follow a curve: its place, and the log of its width."""


def reshaped(usual: NDArray[np.float64], curves: list[Curve]) -> NDArray[np.float64]:
    """Two linear regressions: the widths, and then the centres that give the 10% points.

    A decoder is expected to differ from the ``usual`` one mostly by the same dB for every code and
    the same factor in width, and somewhat in each term. So a few curves move the whole map, and
    many reshape it.
    """
    found, codes = usual.copy(), [curve.of.code for curve in curves]
    terms, noise = _terms(codes), np.array([max(curve.blocks, 1) ** -0.5 for curve in curves])
    ends, halves, to_end, to_half = np.array(
        [
            [place_of(c.of.code, db) for db in (c.target_db, c.half_db)]
            + [widths_to(c.of, bler) for bler in (TARGET, 0.5)]
            for c in curves
        ]
    ).T
    widths = np.maximum(ends - halves, 1e-3) / (to_end - to_half)
    wider = np.log(widths / [waterfall(usual, code)[1] for code in codes])
    alike = np.tile(np.eye(TERMS)[0], 2)
    found[:, 1] += _regression(terms, wider, np.hypot(_SHAPE_OF_WIDTH, 2 * noise), 0.4 * alike, 0.1)
    centres, mapped = np.array([waterfall(found, code) for code in codes]).T
    slopes = np.array([_slope(curve.of.code, curve.target_db) for curve in curves])
    errors = np.hypot(_SHAPE_DB * slopes, 2 * widths * noise)
    found[:, 0] += _regression(
        terms, ends - centres - mapped * to_end, errors, _one_db(usual), 0.03
    )
    return found


def shifted(waterfalls: NDArray[np.float64], by_db: float) -> NDArray[np.float64]:
    found = waterfalls.copy()
    found[:, 0] += by_db * _one_db(waterfalls).reshape(2, -1)
    return found


def _regression(
    terms: NDArray[np.float64],
    wanted: NDArray[np.float64],
    errors: NDArray[np.float64],
    common: NDArray[np.float64],
    each: float,
) -> NDArray[np.float64]:
    """[base graphs, terms], where the coefficients vary along ``common``, and apart by ``each``."""
    prior = np.linalg.inv(each**2 * np.eye(len(common)) + np.outer(common, common))
    weighted = terms.T / errors**2
    return np.asarray(np.linalg.solve(weighted @ terms + prior, weighted @ wanted)).reshape(2, -1)


def _terms(codes: list[CodeShape]) -> NDArray[np.float64]:
    """[codes, base graphs x terms]."""
    return np.array([np.kron(np.eye(2)[code.base_graph - 1], code.terms()) for code in codes])


def _slope(code: CodeShape, snr_db: float) -> float:
    """Of logit(BMDR), for each dB."""
    return max(place_of(code, snr_db + 0.5) - place_of(code, snr_db - 0.5), 0.1)


def _one_db(usual: NDArray[np.float64]) -> NDArray[np.float64]:
    """The change in the centres' coefficients that moves every waterfall by a dB."""
    every = [
        transmission({"table": table, "mcs": index, "prbs": prbs})
        for table, listed in TABLES.items()
        for index in range(len(listed))
        for prbs in (2, 6, 24, 100)
    ]
    terms = _terms([each.code for each in every])
    slopes = [_slope(each.code, snr_for(usual, each, 0.5) + 0.25) for each in every]
    return np.asarray(np.linalg.solve(terms.T @ terms + 0.01 * np.eye(2 * TERMS), terms.T @ slopes))
