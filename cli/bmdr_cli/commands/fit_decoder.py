"""``bmdr fit-decoder``."""

import argparse
from pathlib import Path

import numpy as np

from bmdr.error_rates.curve_fit import mapped_rates
from bmdr.error_rates.error_map import map_of
from bmdr.error_rates.own_decoder import Fitted, fit_map
from bmdr_cli import destinations, output

_MOST_LABELS = 12


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "curves",
        type=Path,
        nargs="+",
        metavar="CURVES.csv",
        help="error rates on AWGN, in columns mcs, prbs, snr_db and bler; see docs/decoders.md",
    )
    parser.add_argument("--name", required=True, help="what --decoder will call it")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the registry to publish into"
    )
    destinations.add_plot_flag(parser, "the map over the measured points")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> None:
    destinations.check_plot(arguments, arguments.curves)
    fitted = fit_map(arguments.curves)
    fit = fitted.publish(arguments.name, arguments.out, arguments.overwrite)
    output.warn(fit.warnings)
    if arguments.plot:
        _plot(arguments.plot, fitted, fit.name)
    if arguments.json:
        print(output.to_json(vars(fit)))
        return
    print(
        f"published decoder {fit.name} as {fit.path!r}: nearest to {fit.like}; {fit.curves} "
        f"curve(s) within {fit.mean_error_db:.2f} dB on average, and "
        f"{fit.worst_error_db:.2f} at worst"
    )


def _plot(path: Path, fitted: Fitted, name: str) -> None:
    error_map, curves = map_of(name, {name: fitted.entry}), fitted.curves
    lowest = min(curve.bler[curve.bler > 0].min() for curve in curves)
    with destinations.plot(path) as axes:
        for number, curve in enumerate(curves):
            label = f"MCS {curve.of.mcs}, {curve.of.allocation.prbs} PRBs"
            shown = number % -(-len(curves) // _MOST_LABELS) == 0
            grid = np.linspace(curve.half_db - 1.5, curve.target_db + 3, 200)
            rates, seen = mapped_rates(error_map, curve.of, grid), curve.bler > 0
            [line] = axes.semilogy(grid, rates.clip(1e-12), label=label if shown else None)
            axes.plot(curve.snr_db[seen], curve.bler[seen], ".", color=line.get_color())
        axes.set(xlabel="Es/N0 (dB)", ylabel="block error rate", ylim=(min(lowest / 2, 0.01), 1.3))
        axes.set_title(f"{name}: the map (lines) and the measurements (points)")
