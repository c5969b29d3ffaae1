"""Refuses curves that were not measured as their rows say: each cause, and what settles it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.error_rates.curve_fit import TARGET, Curve, place_of, snr_for
from bmdr.error_rates.error_map import built_in
from bmdr.error_rates.measured_curves import Transmission, transmission
from bmdr.error_rates.waterfalls import logit
from bmdr.errors import InvalidArgumentError

_USUAL_LOSS_DB = (-0.2, 1.5)
"""Of a real decoder, against the nearest built-in one."""
_MOST_SCATTER = 0.15
_WIDEST, _NARROWEST = 3.0, 0.5
"""A waterfall's width, over that of the widest built-in decoder, and of the narrowest."""
_SAYS_TABLE = {"table", "modulation", "code_rate"}


def check_curves(curves: list[Curve], rows: list[Mapping[str, Any]], is_ebn0: bool) -> None:
    """``rows`` has one of each curve's."""
    _check_table(curves, rows, is_ebn0)
    for curve in curves:
        _check_capacity(curve, is_ebn0)
    _check_widths(curves, rows)
    if advice := _axis_advice(curves, is_ebn0, "curves: "):
        raise InvalidArgumentError(advice)
    if (roughest := max(curves, key=lambda curve: curve.scatter)).scatter > _MOST_SCATTER:
        raise InvalidArgumentError(
            f"curves: the points of {roughest.of} do not lie on one waterfall; keep the rows of "
            "one decoder and one setting"
        )


def _oddness(of: list[Transmission], targets_db: NDArray[np.float64]) -> float:
    """By how many dB these 10% points are unlike those of any real decoder."""
    if not all(each.code.decodable for each in of):
        return np.inf
    usual = [[snr_for(own.waterfalls, each, TARGET) for each in of] for own in built_in().values()]
    losses = targets_db - np.array(usual)
    common = losses.mean(axis=1, keepdims=True).clip(*_USUAL_LOSS_DB)
    return float(np.sqrt(np.square(losses - common).mean(axis=1)).min())


def _explains(curves: list[Curve], of: list[Transmission], shifts_db: NDArray[np.float64]) -> bool:
    """Whether they are unlike any decoder's as they are, but usual if read so."""
    targets_db = np.array([curve.target_db for curve in curves])
    other = _oddness(of, targets_db + shifts_db)
    return other <= 0.6 and _oddness([c.of for c in curves], targets_db) >= 2 * other + 0.3


def _check_table(curves: list[Curve], rows: list[Mapping[str, Any]], is_ebn0: bool) -> None:
    for table in () if any(_SAYS_TABLE & row.keys() for row in rows) else (2, 3):
        try:
            of = [transmission({**row, "table": table}) for row in rows]
        except InvalidArgumentError:
            continue
        shifts_db = [own.bits_db - c.of.bits_db for own, c in zip(of, curves, strict=True)]
        if _explains(curves, of, np.multiply(shifts_db, is_ebn0)):
            raise InvalidArgumentError(
                f"curves: they look like those of MCS table {table}, not of the default, table 1; "
                "say which in a column named table" + _axis_advice(curves, is_ebn0, ", or else ")
            )


def _check_capacity(curve: Curve, is_ebn0: bool) -> None:
    code = curve.of.code
    if place_of(code, curve.target_db) < logit(code.rate) - 2 * code.natural_width:
        advice = "snr_db is Es/N0 at the decoder's demapper, not Eb/N0, which goes in ebn0_db"
        advice = "if ebn0_db is Es/N0, name it snr_db" if is_ebn0 else advice
        raise InvalidArgumentError(
            f"curves: {curve.of} decodes at an Es/N0 of {curve.target_db:.2f} dB, which is beyond "
            f"the channel's capacity; {advice}"
        )


def _check_widths(curves: list[Curve], rows: list[Mapping[str, Any]]) -> None:
    spans = np.array([curve.target_db - curve.half_db for curve in curves])
    usual = np.array(
        [
            [
                snr_for(own.waterfalls, c.of, TARGET) - snr_for(own.waterfalls, c.of, 0.5)
                for c in curves
            ]
            for own in built_in().values()
        ]
    ).clip(0.01)
    if (wide := spans > _WIDEST * usual.max(axis=0) + 0.2).any():
        first = int(wide.argmax())
        raise InvalidArgumentError(
            f"curves: these are not AWGN curves: {curves[first].of} falls from 50% to 10% errors "
            f"in {spans[first]:.1f} dB, where a decoder takes {usual[:, first].max():.1f}. Measure "
            "them without fading, which bmdr counts itself"
        )
    sized = all("prbs" not in row and "tb_size" in row for row in rows)
    if sized and np.median(spans / usual.min(axis=0)) < _NARROWEST:
        raise InvalidArgumentError(
            f"curves: they are too steep for blocks of {rows[0]['tb_size']:g} bits; if tb_size is "
            "in bytes, name it tb_bytes, and otherwise give prbs"
        )


def _axis_advice(curves: list[Curve], is_ebn0: bool, opening: str) -> str:
    bits_db = np.array([curve.of.bits_db for curve in curves])
    if not _explains(curves, [curve.of for curve in curves], -bits_db if is_ebn0 else bits_db):
        return ""
    if is_ebn0:
        return opening + "ebn0_db looks like Es/N0, not Eb/N0; name the column snr_db"
    return opening + "snr_db looks like Eb/N0, not Es/N0; name the column ebn0_db"
