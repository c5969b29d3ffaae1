"""``bmdr demo``."""

import argparse
from pathlib import Path

from bmdr import Cell, Predictor
from bmdr.request.modulation import NAMES
from bmdr_cli import open_channels, output
from bmdr_cli.local_server import local_server
from bmdr_client import Client
from bmdr_training.simulation import loop
from bmdr_training.simulation.channels import paths_of
from bmdr_training.simulation.radio import Radio
from bmdr_training.simulation.rival import SinrTable
from bmdr_training.simulation.scenario import Scenario

EXAMPLE = Path(__file__).parents[1] / "example_uma.npy"
"""273 PRBs of one 16x4 UMa drop, at noise variance 1; built by recipes/example_channel.py."""
_CELL = Scenario(antennas=4, prbs=24, seconds=1.0)
_BITS = (4, 4, 6, 2)
_DETECTORS = ("lmmse", "kbest32", "kbest32-clip5", "kbest64")


def configure(parser: argparse.ArgumentParser) -> None:
    """It takes no flags."""


def run(arguments: argparse.Namespace) -> None:
    _show_a_cell()
    print()
    _show_bmdrs()


def _show_a_cell() -> None:
    paths, found = paths_of(_CELL.channel, _CELL.seed), {}
    for name, kind in (("bmdr.Cell", Cell), ("SINR table", SinrTable)):
        radio = Radio(_CELL, paths, Predictor(), decodes=False)
        found[name] = loop.run(_CELL, radio, loop.new_cell(_CELL, kind))
    print(
        f"A simulated cell: {_CELL.ues} moving UEs with bursty traffic, {_CELL.antennas} antennas, "
        f"{_CELL.prbs} PRBs, K-best."
    )
    print("Neither scheduler is told their speeds, their SRS's power or the receiver's loss:\n")
    output.print_schedulers(found)


def _show_bmdrs() -> None:
    with open_channels(EXAMPLE) as file:
        h = file.read()
    with local_server() as address, Client(address) as client:
        results = [client.predict(h, _BITS, detector).bmdr for detector in _DETECTORS]
    res, antennas, users = h.shape
    print(f"An urban channel (38.901 UMa): {users} users, {antennas} antennas, {res} subcarriers.")
    print("Each user's BMDR, the code rate that a detector supports, from a local server:\n")
    output.print_table(
        ("user", "modulation", *_DETECTORS),
        ((u, NAMES[bits], *(f"{r[u]:.3f}" for r in results)) for u, bits in enumerate(_BITS)),
    )
