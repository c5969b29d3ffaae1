"""Fits an error map to measured curves of the user's own LDPC decoder."""

import os
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.error_rates.curve_fit import TARGET, Curve, fit_curve, place_of, snr_for
from bmdr.error_rates.error_map import built_in
from bmdr.error_rates.map_fit import reshaped
from bmdr.error_rates.measured_curves import Curves, Measurement, read_curves
from bmdr.error_rates.waterfalls import logit
from bmdr.errors import InvalidArgumentError, quoted
from bmdr.registry.decoders import DecoderEntry, check_name
from bmdr.registry.publishing import publish_decoder
from bmdr.request.scalars import as_path

_POOR_DB, _REFUSED_DB, _POOR_SCATTER = 0.25, 2.0, 0.15
_USUAL_LOSS_DB = (-0.2, 1.5)
"""Of a real decoder, against the nearest built-in one."""


@dataclass(frozen=True, kw_only=True)
class DecoderFit:
    """How a fit by :func:`~bmdr.fit_decoder` went."""

    name: str
    """What to pass as ``decoder``."""
    path: str
    """The map's file in the registry."""
    like: str
    """The nearest built-in decoder, which fills in what the curves do not say."""
    curves: int
    """How many have a point on the waterfall: an error rate from 0.005 to 0.95."""
    mean_error_db: float
    """The mean distance in dB from those curves to the map, at 10% errors."""
    worst_error_db: float
    """The largest such distance."""
    warnings: tuple[str, ...]
    """Each as ``"kind: explanation"``, of the kinds ``ignored_column``, ``unused_curve``,
    ``poor_fit``, ``error_floor`` and ``ebn0``."""
    floor: float = 0.0
    """The highest error rate at which a curve leaves its waterfall for a slow tail or a floor, or
    0. The map does not follow it there, so a lower ``target_bler`` gets a warning."""


class Fitted(NamedTuple):
    entry: DecoderEntry
    curves: list[Curve]
    errors_db: NDArray[np.float64]
    warnings: list[str]

    def publish(self, name: str, out: str | os.PathLike[str]) -> DecoderFit:
        try:
            check_name(name)
        except ValueError as error:
            raise InvalidArgumentError(f"name: {error}") from None
        return DecoderFit(
            name=name,
            path=str(publish_decoder(as_path("out", out), name, self.entry)),
            like=self.entry.like,
            curves=len(self.curves),
            mean_error_db=float(self.errors_db.mean()),
            worst_error_db=float(self.errors_db.max()),
            warnings=tuple(self.warnings),
            floor=self.entry.floor,
        )


def fit_decoder(curves: Curves, name: str, out: str | os.PathLike[str]) -> DecoderFit:
    """Fit an error map for ``decoder=name``, and store it in the registry folder ``out``.

    Args:
        curves: transport-block error rates on the AWGN channel, as a CSV file, a list of them, or
            a dict for each row. Each has ``mcs``; ``prbs`` or ``tb_size``; ``snr_db`` (Es/N0) or
            ``ebn0_db``; and ``bler``, or the ``errors`` among the ``blocks`` sent. It may have
            ``table``, ``symbols``, ``overhead`` and ``streams``.
        name: replaces any earlier map of this name.
        out: the registry, which is made if need be.

    Raises:
        InvalidArgumentError: the curves are malformed, or no LDPC decoder could have made them.
        RegistryError: the registry cannot be written.

    >>> curve = {3.0: 0.82, 3.2: 0.31, 3.4: 0.04}
    >>> rows = [{"mcs": 9, "prbs": 24, "snr_db": x, "bler": y} for x, y in curve.items()]
    >>> fit = bmdr.fit_decoder(rows, name="vendor", out="my-models")
    >>> fit.curves, fit.worst_error_db < 0.1
    (1, True)
    """
    return fit_map(curves).publish(name, out)


def fit_map(given: Curves) -> Fitted:
    """Each curve is fitted alone, and the map to their 10% and 50% points."""
    rows, unknown = read_curves(given)
    warnings = [f"ignored_column: {', '.join(map(quoted, unknown))}"] if unknown else []
    curves = _curves([row for row in rows if row.of.code.decodable], warnings)
    is_ebn0 = all(row.was_ebn0 for row in rows)
    for curve in curves:
        _check_capacity(curve, is_ebn0)
    losses = {known: _misses(each.waterfalls, curves) for known, each in built_in().items()}
    like = min(losses, key=lambda known: np.abs(losses[known]).mean())
    waterfalls = reshaped(built_in()[like].waterfalls, curves).round(5)
    errors = np.abs(_misses(waterfalls, curves))
    worst = f"{curves[errors.argmax()].of} by {errors.max():.2f} dB"
    mistake = _mistaken_axis(curves, list(losses.values()), is_ebn0)
    if errors.max() > _REFUSED_DB or np.abs(waterfalls).max() > 100:
        advice = "check that each was measured on AWGN, with the table and allocation of its rows"
        raise InvalidArgumentError(
            f"curves: they contradict each other, and the best map misses {worst}; "
            f"{mistake or advice}"
        )
    warnings += [f"ebn0: {mistake}"] if mistake else []
    if errors.max() > _POOR_DB:
        warnings.append(f"poor_fit: the map misses {worst}")
    if (roughest := max(curves, key=lambda curve: curve.scatter)).scatter > _POOR_SCATTER:
        warnings.append(f"poor_fit: the points of {roughest.of} do not lie on one waterfall")
    if floored := sorted((c for c in curves if c.floor), key=lambda curve: -curve.floor):
        warnings.append(_floor_warning(floored))
    floor = float(f"{floored[0].floor:.2g}") if floored else 0.0
    stored: Any = {"like": like, "waterfalls": waterfalls.tolist(), "floor": floor}
    return Fitted(DecoderEntry.model_validate(stored), curves, errors, warnings)


def _curves(rows: list[Measurement], warnings: list[str]) -> list[Curve]:
    each, usable, unused = defaultdict(list), [], []
    for row in rows:
        each[row.of].append(row)
    for of, own in each.items():
        first, last = (end(own, key=lambda row: row.snr_db) for end in (min, max))
        if last.bler > first.bler + 0.5:
            raise InvalidArgumentError(
                f"curves: the bler of {of} rises with the SNR; give the share of blocks that fail"
            )
        clean = min((row.snr_db for row in own if not row.bler), default=np.inf)
        if any(0.005 <= row.bler <= 0.95 and row.snr_db <= clean for row in own):
            usable.append(own)
        else:
            unused.append(of)
    advice = "measure in finer steps of SNR"
    if not usable:
        raise InvalidArgumentError(f"curves: no row has a bler from 0.005 to 0.95; {advice}")
    if unused:
        warnings.append(
            f"unused_curve: {len(unused)}, such as {unused[0]}, have no bler from 0.005 to 0.95; "
            + advice
        )
    return list(map(fit_curve, usable))


def _check_capacity(curve: Curve, is_ebn0: bool) -> None:
    code = curve.of.code
    if place_of(code, curve.target_db) < logit(code.rate) - 2 * code.natural_width:
        advice = "snr_db is Es/N0 at the decoder's demapper, not Eb/N0, which goes in ebn0_db"
        advice = "if ebn0_db is Es/N0, name it snr_db" if is_ebn0 else advice
        raise InvalidArgumentError(
            f"curves: {curve.of} decodes at an Es/N0 of {curve.target_db:.2f} dB, which is beyond "
            f"the channel's capacity; {advice}"
        )


def _mistaken_axis(curves: list[Curve], misses: list[NDArray[np.float64]], is_ebn0: bool) -> str:
    """If the curves are unlike any decoder's, but would be usual against the other ratio."""

    def oddness(shifts_db: NDArray[np.float64]) -> float:
        losses = shifts_db - np.array(misses)
        usual = losses.mean(axis=1, keepdims=True).clip(*_USUAL_LOSS_DB)
        return float(np.sqrt(np.square(losses - usual).mean(axis=1)).min())

    bits_db = np.array([curve.of.bits_db for curve in curves])
    other = oddness(-bits_db if is_ebn0 else bits_db)
    if other > 0.6 or oddness(0 * bits_db) < 2 * other + 0.3:
        return ""
    if is_ebn0:
        return "ebn0_db looks like Es/N0, not Eb/N0; if it is, name the column snr_db"
    return (
        "snr_db looks like Eb/N0, not Es/N0, and the map would then be up to "
        f"{np.abs(bits_db).max():.1f} dB off; if it is, name the column ebn0_db"
    )


def _floor_warning(curves: list[Curve]) -> str:
    worst = curves[0]
    last = np.flatnonzero(worst.bler)[-1]
    return (
        f"error_floor: {worst.of} leaves its waterfall for a slow tail or a floor at an error rate "
        f"of {worst.floor:.2g}, and still has {worst.bler[last]:.2g} at {worst.snr_db[last]:.1f} dB"
        + f", and {len(curves) - 1} more have one" * (len(curves) > 1)
        + "; the map does not follow that, so a lower target_bler will get a warning"
    )


def _misses(waterfalls: NDArray[np.float64], curves: list[Curve]) -> NDArray[np.float64]:
    """The map's SNRs for 10% errors, less the curves'."""
    return np.array([snr_for(waterfalls, c.of, TARGET) - c.target_db for c in curves])
