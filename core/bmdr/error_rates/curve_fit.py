"""Finds the waterfall of one measured curve, whatever tail, floor or stray errors follow it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special, stats

from bmdr.error_rates.error_map import ErrorMap, built_in
from bmdr.error_rates.measured_curves import Measurement, Transmission
from bmdr.error_rates.waterfalls import CodeShape, waterfall
from bmdr.kernels.error_rates.curves import TAIL_START
from bmdr.rates import awgn

TARGET = 0.1
_MOST_BLOCKS = 300
"""No point counts for more: beyond this, the model's own shape is the larger error."""
_STRAYS = 1e-4
_WIDTH_SPREAD = 0.7
"""Of the log of a waterfall's width, about that of the default decoder."""
_TAIL_EVIDENCE = 4.0
"""The gain in log-likelihood for which a tail is fitted."""
_MARGIN_DB = 0.15
_DECAYS = np.r_[0, np.geomspace(0.1, 30, 25)]


class Curve(NamedTuple):
    of: Transmission
    snr_db: NDArray[np.float64]
    bler: NDArray[np.float64]
    """As measured, by rising SNR."""
    target_db: float
    """Where 10% of blocks fail, apart from a floor's."""
    half_db: float
    """Where half of them do."""
    blocks: float
    """How many were sent on the waterfall."""
    scatter: float
    """The mean distance in error rate from the points on the waterfall to the fit."""
    floor: float
    floor_decay: float
    """Of a slow tail or a floor, as an error map has them; else 0."""


def snr_for(waterfalls: NDArray[np.float64], of: Transmission, bler: float) -> float:
    """In dB, by a map's waterfalls."""
    centre, width = waterfall(waterfalls, of.code)
    return awgn.snr_db(of.code.bits, float(special.expit(centre + width * widths_to(of, bler))))


def fit_curve(rows: list[Measurement]) -> Curve:
    of, rows = rows[0].of, sorted(rows, key=lambda row: (row.snr_db, -row.bler))
    x, bler, sent = np.array([row[1:4] for row in rows], np.float64).T
    counted, usual = np.minimum(sent, _MOST_BLOCKS), built_in()["sum-product-20"].waterfalls
    span = widths_to(of, TARGET) - widths_to(of, 0.5)
    usual_width = max(snr_for(usual, of, TARGET) - snr_for(usual, of, 0.5), 0.01) / span

    def rate(at: Any, end: float, log_width: float, *tail: float) -> Any:
        """``end`` is the waterfall's 10% point. From there a tail of some height decays, and some
        share of its failures are on top of the waterfall's."""
        z = (at - end) / (usual_width * np.exp(log_width)) + widths_to(of, TARGET)
        steep, (height, decay, added) = 1 - special.ndtr(z) ** of.code_blocks, tail or (0, 0, 0)
        slow = height * np.exp(-decay * np.maximum(at - end, 0))
        return np.maximum(steep, slow) + added * (np.minimum(steep, slow) - steep * slow)

    def deviances(parameters: NDArray[np.float64]) -> NDArray[np.float64]:
        p = _STRAYS + (1 - 2 * _STRAYS) * rate(x, *parameters)
        each = 2 * counted * (special.rel_entr(bler, p) + special.rel_entr(1 - bler, 1 - p))
        return np.append(np.sign(bler - p) * np.sqrt(each.clip(0)), parameters[1] / _WIDTH_SPREAD)

    def best(starts: list[list[float]]) -> Any:
        bounds = np.array([[-80, -3, 0, 0, 0], [100, 4, 0.5, 10, 1]])[:, : len(starts[0])]
        fits = (optimize.least_squares(deviances, s, bounds=bounds, loss="soft_l1") for s in starts)
        return min(fits, key=lambda fit: fit.cost)

    # The likelihood is flat away from a waterfall, so start from the point nearest to its middle.
    falling = optimize.isotonic_regression(bler, weights=counted, increasing=False).x
    near = np.abs(falling - 0.55).argmin()
    ahead = widths_to(of, TARGET) - widths_to(of, float(falling[near].clip(0.005, 0.95)))
    starts = [[x[near] + ahead * usual_width * np.exp(wider), wider] for wider in (0.0, 1.2)]
    plain, tailed = best(starts), best([[*start, 0.03, 1.0, 0.5] for start in starts])
    found = (tailed if tailed.cost < plain.cost - _TAIL_EVIDENCE else plain).x
    end, width = found[0], usual_width * np.exp(found[1])

    grid = np.linspace(end - 8 * width, max(x[-1], end + width), 2000)
    fitted = rate(grid, *found)
    target_db = float(np.interp(-TARGET, -fitted, grid) if fitted[-1] < TARGET else end)
    half_db = min(float(np.interp(-0.5, -fitted, grid)), target_db - span * width)
    steep = (np.abs(rate(x, *found) - 0.5) < 0.496) | (np.abs(bler - 0.5) < 0.496)
    scatter = np.average(np.abs(rate(x, *found) - bler)[steep], weights=counted[steep])
    z = (x - _MARGIN_DB - end) / width + widths_to(of, TARGET)
    floor = 0.0, 0.0
    if _has_floor(of, z, bler, sent):
        waterfall_alone = _error_rates(of, z + _MARGIN_DB / width, 1e-9)
        floor = _floor(place_of(of.code, x) - place_of(of.code, end), waterfall_alone, bler, sent)
        target_db = float(end)  # The map adds the floor to the waterfall.
        half_db = min(half_db, target_db - span * width)
    return Curve(of, x, bler, target_db, half_db, counted[steep].sum(), float(scatter), *floor)


def mapped_rates(
    error_map: ErrorMap, of: Transmission, snr_db: NDArray[np.float64]
) -> NDArray[np.float64]:
    centre, width = waterfall(error_map.waterfalls, of.code)
    z = (place_of(of.code, snr_db) - centre) / width
    rates = _error_rates(of, z, error_map.slowness(of.code))
    beyond = (z - widths_to(of, TARGET)).clip(0) * width
    return np.asarray(
        rates + (1 - rates) * error_map.floor * np.exp(-error_map.floor_decay * beyond)
    )


def _error_rates(of: Transmission, z: NDArray[np.float64], slowness: float) -> NDArray[np.float64]:
    """So many widths past the centre of a code block's waterfall, with a tail that is so slow."""
    slowed = np.minimum(z, TAIL_START + np.arcsinh(slowness * (z - TAIL_START)) / slowness)
    return np.asarray(-np.expm1(of.code_blocks * special.log_ndtr(slowed)))


def place_of(code: CodeShape, snr_db: Any) -> Any:
    """logit(BMDR), along which a map's waterfalls are Gaussian."""
    return special.logit(awgn.look_up(code.bits, 10 ** (snr_db / 10)).clip(1e-5, 1 - 1e-5))


def widths_to(of: Transmission, bler: float) -> float:
    """From the centre of a code block's waterfall to where transport blocks fail so often."""
    return float(special.ndtri((1 - bler) ** (1 / of.code_blocks)))


def _has_floor(
    of: Transmission, z: NDArray[np.float64], bler: NDArray[np.float64], sent: NDArray[np.float64]
) -> bool:
    """Only if more blocks fail past the waterfall than any built-in tail, or chance, explains."""
    expected = _error_rates(of, z, max(each.slowness(of.code) for each in built_in().values()))
    past = expected < 0.01
    errors = np.ceil(bler * sent - 1e-6)[past].sum()
    return bool(
        errors >= 3 and stats.poisson.sf(errors - 1, 2 * expected[past] @ sent[past]) < 1e-3
    )


def _floor(
    beyond: NDArray[np.float64],
    waterfall: NDArray[np.float64],
    bler: NDArray[np.float64],
    sent: NDArray[np.float64],
) -> tuple[float, float]:
    """The likeliest height and decay, so far ``beyond`` the ``waterfall``'s 10% point. It is level
    unless the points show that it falls."""
    past = waterfall < TARGET
    x, steep, seen, count = beyond[past].clip(0), waterfall[past], bler[past], sent[past]

    def cost(decay: float, log_height: float) -> float:
        p = (steep + (1 - steep) * np.exp(log_height - decay * x)).clip(1e-12, 1 - 1e-12)
        return float(count @ (special.rel_entr(seen, p) + special.rel_entr(1 - seen, 1 - p)))

    fits = [
        optimize.minimize_scalar(partial(cost, decay), bounds=(-16, -0.1), method="bounded")
        for decay in _DECAYS
    ]
    best = int(np.argmin([fit.fun - _TAIL_EVIDENCE * (n == 0) for n, fit in enumerate(fits)]))
    return float(np.exp(fits[best].x)), float(_DECAYS[best])
