"""Fits an error map to measured curves of the user's own LDPC decoder."""

import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.error_rates.curve_checks import check_curves
from bmdr.error_rates.curve_fit import TARGET, Curve, fit_curve, snr_for
from bmdr.error_rates.error_map import built_in
from bmdr.error_rates.map_fit import reshaped, shifted
from bmdr.error_rates.measured_curves import Curves, Measurement, read_curves
from bmdr.errors import InvalidArgumentError
from bmdr.registry.decoders import DecoderEntry
from bmdr.registry.named_files import check_name
from bmdr.registry.publishing import publish_decoder
from bmdr.request.scalars import as_path, switch

_POOR_DB, _REFUSED_DB = 0.25, 2.0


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
    ``poor_fit`` and ``error_floor``."""
    floor: float = 0.0
    """The error rate of the highest floor or slow tail that the curves have, or 0."""


class Fitted(NamedTuple):
    entry: DecoderEntry
    curves: list[Curve]
    errors_db: NDArray[np.float64]
    warnings: list[str]

    def publish(self, name: str, out: Path, overwrite: bool) -> DecoderFit:
        check_name(name, built_in())
        return DecoderFit(
            name=name,
            path=str(publish_decoder(out, name, self.entry, overwrite)),
            like=self.entry.like,
            curves=len(self.curves),
            mean_error_db=float(self.errors_db.mean()),
            worst_error_db=float(self.errors_db.max()),
            warnings=tuple(self.warnings),
            floor=self.entry.floor,
        )


def fit_decoder(
    curves: Curves, name: str, out: str | os.PathLike[str], *, overwrite: bool = False
) -> DecoderFit:
    """Fit an error map for ``decoder=name``, and store it in the registry folder ``out``.

    Args:
        curves: transport-block error rates on the AWGN channel, as a CSV file, a list of them, or
            a dict for each row. Each has ``mcs``; ``prbs``, ``tb_size`` or ``tb_bytes``;
            ``snr_db`` (Es/N0) or ``ebn0_db``; and ``bler``, or the ``errors`` among the ``blocks``
            sent. It may have ``table``, ``modulation``, ``code_rate``, ``symbols``, ``overhead``
            and ``streams``.
        name: what ``decoder`` will call it.
        out: the registry, which is made if need be.
        overwrite: replace another map that has this name; default: keep it, and fail.

    Raises:
        InvalidArgumentError: the curves are malformed, or no LDPC decoder could have made them.
        RegistryError: the registry cannot be written, or has another map of this name.

    >>> curve = {3.0: 0.82, 3.2: 0.31, 3.4: 0.04}
    >>> rows = [{"mcs": 9, "prbs": 24, "snr_db": x, "bler": y} for x, y in curve.items()]
    >>> fit = bmdr.fit_decoder(rows, name="vendor", out="my-models")
    >>> fit.curves, fit.worst_error_db < 0.1
    (1, True)
    """
    folder, overwrite = as_path("out", out), switch("overwrite", overwrite)
    return fit_map(curves).publish(name, folder, overwrite)


def fit_map(given: Curves) -> Fitted:
    """Each curve is fitted alone, and the map to their 10% and 50% points."""
    rows, warnings = read_curves(given)
    curves = _curves([row for row in rows if row.of.code.decodable], warnings)
    row_of = {each.of: each.row for each in rows}
    check_curves(curves, [row_of[c.of] for c in curves], all(row.was_ebn0 for row in rows))
    losses = {known: _misses(each.waterfalls, curves) for known, each in built_in().items()}
    like = min(losses, key=lambda known: np.abs(losses[known]).mean())
    waterfalls = reshaped(built_in()[like].waterfalls, curves)
    misses = _misses(waterfalls, curves)
    if np.abs(misses).max() > _REFUSED_DB or np.abs(waterfalls).max() > 100:
        raise InvalidArgumentError(
            f"curves: they contradict each other: the best map misses {_worst(curves, misses)}; "
            "check that each was measured on AWGN, with the table and allocation of its rows"
        )
    if misses.min() < -_POOR_DB:
        waterfalls = shifted(waterfalls, -_POOR_DB - misses.min())
    misses = _misses(waterfalls := waterfalls.round(5), curves)
    if misses.max() > _POOR_DB:
        warnings.append(
            f"poor_fit: no map follows all the curves, so it keeps to the careful side, and misses "
            f"{_worst(curves, misses)}"
        )
    stored: Any = {"like": like, "waterfalls": waterfalls.tolist()}
    if floored := sorted((c for c in curves if c.floor), key=lambda curve: -curve.floor):
        floors = floored[0].floor, min(curve.floor_decay for curve in floored)
        stored["floor"], stored["floor_decay"] = (float(f"{each:.2g}") for each in floors)
        warnings.append(_floor_warning(floored, *floors))
    return Fitted(DecoderEntry.model_validate(stored), curves, np.abs(misses), warnings)


def _worst(curves: list[Curve], misses: NDArray[np.float64]) -> str:
    return f"{curves[np.abs(misses).argmax()].of} by {np.abs(misses).max():.2f} dB"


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


def _floor_warning(curves: list[Curve], floor: float, decay: float) -> str:
    return (
        f"error_floor: {curves[0].of}{f' and {len(curves) - 1} more' * (len(curves) > 1)}: past "
        f"the waterfall is a {'slow tail' if decay else 'floor'} at an error rate of {floor:.2g}, "
        "which the map gives every MCS"
    )


def _misses(waterfalls: NDArray[np.float64], curves: list[Curve]) -> NDArray[np.float64]:
    """The map's SNRs for 10% errors, less the curves'."""
    return np.array([snr_for(waterfalls, c.of, TARGET) - c.target_db for c in curves])
