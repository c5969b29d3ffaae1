"""Fits an error map to measured curves of the user's own LDPC decoder."""

import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bmdr.error_rates.error_map import built_in
from bmdr.error_rates.measured_curves import Curves, Measurement, read_curves
from bmdr.error_rates.waterfall_fit import Point, fit_waterfalls
from bmdr.error_rates.waterfalls import CodeShape, logit, waterfall
from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import Allocation, transport_block
from bmdr.rates import awgn
from bmdr.registry.decoders import TERMS, DecoderEntry, check_name
from bmdr.registry.publishing import publish_decoder

_MOST_BLOCKS = 300
"""No point counts for more: beyond this, the map's own shape is the larger error."""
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
    """The mean distance in dB from those curves to the map, along the SNR axis."""
    worst_error_db: float
    """The largest such distance."""
    warnings: tuple[str, ...]
    """Each as ``"kind: explanation"``, of the kinds ``ignored_column`` and ``poor_fit``."""


def fit_decoder(curves: Curves, name: str, out: str | os.PathLike[str]) -> DecoderFit:
    """Fit an error map for ``decoder=name``, and store it in the registry folder ``out``.

    Args:
        curves: transport-block error rates on the AWGN channel, as a CSV file or a dict for each
            row. Each has ``mcs``, ``prbs``, ``snr_db`` (Es/N0) and ``bler``, and may have
            ``table``, ``symbols``, ``overhead``, ``streams`` and the number of ``blocks`` sent.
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
    try:
        check_name(name)
    except ValueError as error:
        raise InvalidArgumentError(f"name: {error}") from None
    rows, unknown = read_curves(curves)
    rows = [row for row in rows if row.code.decodable]
    steep = defaultdict(list)
    for row in rows:
        if 0.005 <= row.bler <= 0.95:
            steep[row.mcs, row.allocation, row.code].append(row)
    if not steep:
        raise InvalidArgumentError(
            "curves: no row has a bler from 0.005 to 0.95; measure in finer steps of SNR"
        )

    def misses(waterfalls: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.array([np.median([_miss_db(waterfalls, r) for r in c]) for c in steep.values()])

    points = [_point(row) for row in rows]
    for [first, *others] in steep.values():
        best = min([first, *others], key=lambda row: abs(row.bler - 0.1))
        if (
            best.bler < 0.5
            and _point(best).place < logit(best.code.rate) - 2 * best.code.natural_width
        ):
            raise InvalidArgumentError(
                f"curves: {_describe(best)} decodes at {best.snr_db:g} dB, which is beyond the "
                "channel's capacity; snr_db is Es/N0 at the decoder's demapper, not Eb/N0"
            )
    like = min(built_in(), key=lambda known: np.abs(misses(built_in()[known].waterfalls)).mean())
    waterfalls = fit_waterfalls(points, built_in()[like].waterfalls, _precision())[0].round(5)
    errors = np.abs(misses(waterfalls))
    worst = f"{_describe(list(steep.values())[errors.argmax()][0])} by {errors.max():.2f} dB"
    if errors.max() > _REFUSED_DB or np.abs(waterfalls).max() > 100:
        raise InvalidArgumentError(
            f"curves: they contradict each other, and the best map misses {worst}; check that "
            "each was measured on AWGN, with the table and allocation that its rows give"
        )
    warnings = [f"ignored_column: {quoted(column)}" for column in unknown]
    if errors.max() > _POOR_DB:
        warnings.append(f"poor_fit: the map misses {worst}")
    stored: Any = waterfalls.tolist()
    entry = DecoderEntry.model_validate({"like": like, "waterfalls": stored})
    return DecoderFit(
        name=name,
        path=str(publish_decoder(Path(out), name, entry)),
        like=like,
        curves=len(steep),
        mean_error_db=float(errors.mean()),
        worst_error_db=float(errors.max()),
        warnings=tuple(warnings),
    )


def _describe(row: Measurement) -> str:
    return f"MCS {row.mcs} of table {row.allocation.table} on {row.allocation.prbs} PRBs"


def _point(row: Measurement) -> Point:
    bmdr = float(awgn.look_up(row.code.bits, 10 ** (row.snr_db / 10)).clip(1e-5, 1 - 1e-5))
    sent = min(row.blocks, _MOST_BLOCKS)
    return Point(row.code, row.code_blocks, logit(bmdr), row.bler * sent, sent)


def _miss_db(waterfalls: NDArray[np.float64], row: Measurement) -> float:
    """The map's SNR for a row's error rate, less the row's."""
    centre, width = waterfall(waterfalls, row.code)
    bmdr = special.expit(centre + width * special.ndtri((1 - row.bler) ** (1 / row.code_blocks)))
    return awgn.snr_db(row.code.bits, float(bmdr)) - row.snr_db


def _precision() -> NDArray[np.float64]:
    """How a decoder is expected to differ from the nearest built-in one.

    Mostly by the same dB for every code, and by the same factor in width; and somewhat in each
    term. So a few curves move the whole map, and many reshape it.
    """
    reference = built_in()["sum-product-20"].waterfalls
    codes = [
        CodeShape.of(transport_block(Allocation(prbs, 12, 0, 1), mcs, 1), mcs.bits)
        for table in TABLES.values()
        for mcs in table
        for prbs in (2, 6, 24, 100)
    ]
    by_db, by_width = np.zeros((2, 2, 2, TERMS))
    for graph in (1, 2):
        own = [code for code in codes if code.base_graph == graph]
        slopes = []
        for code in own:
            centre = waterfall(reference, code)[0]
            snr_db = awgn.snr_db(code.bits, float(special.expit(centre)))
            slopes.append(
                2 * (logit(float(awgn.look_up(code.bits, 10 ** (snr_db / 10 + 0.05)))) - centre)
            )
        terms = np.array([code.terms() for code in own])
        by_db[graph - 1, 0] = np.linalg.solve(
            terms.T @ terms + 0.01 * np.eye(TERMS), terms.T @ slopes
        )
    by_width[:, 1, 0] = 0.4
    each = np.tile(np.repeat([0.03, 0.1], TERMS), 2)
    covariance = np.diag(each**2) + np.outer(by_db, by_db) + np.outer(by_width, by_width)
    return np.asarray(np.linalg.inv(covariance), np.float64)
