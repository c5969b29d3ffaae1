"""``bmdr simulate``."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from bmdr import Cell, Predictor
from bmdr.request.sounding import STACKS
from bmdr_cli import destinations, output
from bmdr_training.simulation import loop
from bmdr_training.simulation.channels import paths_of
from bmdr_training.simulation.radio import Radio
from bmdr_training.simulation.rival import SinrTable
from bmdr_training.simulation.scenario import CRCS, FAMILIES, Scenario

_SCENARIO = {
    "ues": "1 to 256",
    "antennas": "of the base station, 1 to 64",
    "prbs": "of the band",
    "ports": "of each UE: 1, 2 or 4",
    "channel": f"{', '.join(FAMILIES)}; all but the first need Sionna",
    "snr_db": "of a PUSCH, summed over the antennas; each UE draws its own",
    "doppler_hz": "the same for the Doppler shift",
    "srs_offset_db": "the same for the SRS's SNR over the PUSCH's",
    "loss_db": "of the receiver, beyond its profile",
    "srs_ms": "the period of each UE's SRS",
    "reports": f"array, none, or as one of {', '.join(STACKS)} makes them",
    "crc": f"what comes with one: {', '.join(CRCS)}",
    "activity": "the share of the time that a UE has a full buffer",
    "edge": "the share of the UEs that are short of power",
    "seconds": "to simulate",
    "seed": "of all that is drawn",
}
_CELL_TYPES = {
    "profile": str,
    "detector": str,
    "max_streams": int,
    "max_users": int,
    "table": int,
    "target_bler": float,
}
_TABLES = [
    partial(SinrTable, step_db=step, aim=aim) for step, aim in ((0.5, 0.05), (0.5, 0.1), (1, 0.1))
]


def configure(parser: argparse.ArgumentParser) -> None:
    hidden, told = map(parser.add_argument_group, ("the simulated cell", "what bmdr.Cell is told"))
    for name, text in _SCENARIO.items():
        usual = getattr(Scenario, name)
        kind: dict[str, Any] = {"type": type(usual)}
        if isinstance(usual, tuple):
            kind = {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")}
        hidden.add_argument(
            f"--{name.replace('_', '-')}",
            default=usual,
            help=f"{text} (default: %(default)s)",
            **kind,
        )
    for name, reads in _CELL_TYPES.items():
        told.add_argument(f"--{name.replace('_', '-')}", type=reads, help="as the keyword")
    parser.add_argument(
        "--decode", action="store_true", help="send real blocks, which is far slower"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    destinations.add_plot_flag(parser, "each UE's goodput")
    parser.set_defaults(plot=Path("bmdr.png"))


def run(arguments: argparse.Namespace) -> None:
    given = vars(arguments)
    cell = {name: given[name] for name in _CELL_TYPES if given[name] is not None}
    scenario = Scenario(**{name: given[name] for name in _SCENARIO}, cell=cell)
    destinations.check_plot(arguments)
    from bmdr_training.bars import progress_bar

    cells = [loop.new_cell(scenario), *[loop.new_cell(scenario, kind) for kind in _TABLES]]
    paths, predictor = paths_of(scenario.channel, scenario.seed), Predictor()
    radios = [Radio(scenario, paths, predictor, arguments.decode) for _ in cells]
    with progress_bar("simulating", len(cells) * scenario.uplink_slots, " slots") as bar:
        ours, *tables = (
            loop.run(scenario, *each, bar.update) for each in zip(radios, cells, strict=True)
        )
    found = {"bmdr": ours, "SINR table": max(tables, key=lambda each: each.goodput_mbps)}
    with destinations.plot(arguments.plot) as axes:
        for place, (name, outcome) in enumerate(found.items()):
            axes.bar(
                [ue + 0.4 * place - 0.2 for ue in range(scenario.ues)],
                outcome.goodputs_mbps,
                0.4,
                label=name,
            )
        axes.set(xlabel="UE", ylabel="goodput (Mbit/s)", xticks=range(scenario.ues))
    if arguments.json:
        names = "goodput_mbps", "goodputs_mbps", "bler"
        print(
            output.to_json({who: {n: getattr(own, n) for n in names} for who, own in found.items()})
        )
        return
    _print_ues(radios[0], cells[0], found)
    print()
    output.print_schedulers(found)
    print(
        f"\nThe table is the best of {len(tables)} settings. The plot is {str(arguments.plot)!r}."
    )


def _print_ues(radio: Radio, cell: Cell, found: dict[str, loop.Outcome]) -> None:
    dopplers_hz = radio.channels.doppler_hz
    learned = [cell.learned(ue).doppler_hz for ue in range(len(dopplers_hz))]
    columns: dict[str, Any]
    columns = {"SNR (dB)": radio.snr_db, "Doppler (Hz)": dopplers_hz, "as learned": learned}
    columns |= {f"{name} (Mbit/s)": own.goodputs_mbps for name, own in found.items()}
    shown = {title: output.cells(values, ".2f") for title, values in columns.items()}
    output.print_columns({"UE": range(len(learned)), **shown})
