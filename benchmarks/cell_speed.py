"""A ``Cell``'s time on one thread, side by side with the paper's path.

A simulated cell with 16 antennas, 51 PRBs, up to 4 streams, full buffers and an SRS every 20 ms is
recorded. Its calls are then replayed on a new cell, with nothing else between them.
"""

import time
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

import timing
from bmdr import Predictor
from bmdr_cli.commands.demo import EXAMPLE
from bmdr_training.simulation.channels import paths_of
from bmdr_training.simulation.loop import new_cell, run
from bmdr_training.simulation.radio import Radio
from bmdr_training.simulation.scenario import Scenario
from paper_path import papers_path

SECONDS, PERIOD_S = 0.6, 0.02
CELL = Scenario(16, 16, 51, snr_db=(12, 28), activity=1, edge=0, seconds=SECONDS)


class Recorder:
    def __init__(self, cell):
        self.cell, self.calls = cell, []

    def __getattr__(self, name):
        def call(*arguments, **keywords):
            self.calls.append((name, arguments, keywords))
            return getattr(self.cell, name)(*arguments, **keywords)

        return call


def replay(scenario, calls):
    """Each method's seconds in a period; and the median of a ``schedule``."""
    cell, spent = new_cell(scenario), defaultdict(list)
    for name, arguments, keywords in calls:
        start = time.perf_counter()
        getattr(cell, name)(*arguments, **keywords)
        spent[name].append(time.perf_counter() - start)
    slot = np.median(spent["schedule"])
    return {
        name: sum(own) * PERIOD_S / (SECONDS + PERIOD_S * (name == "on_srs"))
        for name, own in spent.items()
    }, slot


def report(label, scenario):
    radio = Radio(scenario, paths_of("clusters", 0), Predictor(), False)
    run(scenario, radio, recorder := Recorder(new_cell(scenario)))
    paper, rounds = partial(papers_path, np.load(EXAMPLE)), []
    for _ in range(5):
        spent, slot = replay(scenario, recorder.calls)
        [unit] = timing.side_by_side(paper, rounds=3)
        shares = [spent[name] for name in ("on_srs", "schedule", "on_crc")]
        rounds.append(np.array([sum(shares), *shares, slot, unit**2 * 1e3]) / unit)
    print(f"{label:28}", *[f"{each:8.3f}" for each in np.median(rounds, axis=0)], flush=True)


if __name__ == "__main__":
    print(f"{'in times the paper':28}", "   20 ms  reports    slots     CRCs one slot  its ms")
    for detector in ("lmmse", "kbest32"):
        report(detector, replace(CELL, cell={"detector": detector, "max_streams": 4}))
    usual = replace(CELL, cell={"detector": "lmmse", "max_streams": 4})
    for change in (
        {"reports": "oai"},
        {"reports": "aerial"},
        {"activity": 0.5},
        {"ports": 2},
        {"antennas": 64},
        {"ues": 160},
        {"ues": 160, "activity": 0.1},
    ):
        report(", ".join(f"{k} {v}" for k, v in change.items()), replace(usual, **change))
