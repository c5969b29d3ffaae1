"""The cell of examples/scheduler_loop.py under several schedulers, with real decoding.

The rivals turn the sounding's mean LMMSE SINR, in dB, into an MCS under an outer loop: one by a
table of AWGN thresholds, and one as Sionna SYS does. Each gets the starting offset and the step
that give it the most goodput on these very drops, for each receiver and traffic. With HARQ that
is far beyond the 10% target, so the table is also held near it. bmdr has an untuned outer loop.
Intervals are 95%, from resampling the drops. It regenerates docs/figures/whole-loop.png.
"""

import argparse
import itertools
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from sionna.sys import OuterLoopLinkAdaptation, PHYAbstraction

from bmdr import Predictor
from bmdr_client import OuterLoop
from bmdr_training import HarqReceiver
from waterfall import predicted_point

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "examples"))
import scheduler_loop as example  # noqa: E402

TRAFFIC = {"bursts of 8 slots": 8, "full buffers": None}
OURS = {"bmdr": {"outer_loop": True}, "bmdr, 30% target": {"outer_loop": True, "target_bler": 0.3}}
predictor = Predictor()
SIZES = example.block_sizes(predictor)


def sinr_db(sounding, power):
    h = sounding[example.GRANT] * np.sqrt(power)
    error = np.linalg.inv(h.conj().swapaxes(1, 2) @ h + np.eye(example.USERS))
    return 10 * np.log10(1 / np.einsum("rii->ri", error).real - 1).mean(axis=0)


@cache
def thresholds():
    given = {"prbs": example.PRBS, "detector": "lmmse", "decoder": example.RECEIVER["decoder"]}
    bler = partial(predictor.predict_bler, [[1]], **given)
    return [predicted_point(lambda db, m=m: bler(m, noise_var_db=-db).bler[0]) for m in range(29)]


@cache
def sionnas_table():
    """Its inner loop's MCS for each SINR, tabulated once: a call takes milliseconds."""
    grid = np.arange(-25, 35, 0.02)
    loop = OuterLoopLinkAdaptation(PHYAbstraction(), num_ut=len(grid))
    res = torch.full((len(grid),), 144 * example.PRBS, dtype=torch.int32)
    sinr, none = torch.tensor(10 ** (grid / 10), dtype=torch.float32), torch.full_like(res, -1)
    return grid, loop(res, none, sinr, mcs_table_index=1, mcs_category=1).numpy()


class SinrTable(example.Scheduler):
    def __init__(self, start_db, step_db):
        self._start_db, self._loop = start_db, OuterLoop(step_db=step_db)

    def choose(self, _older, newer, _age_s, power, again):
        found = sinr_db(newer, power) + self._start_db + self._loop.offsets(range(example.USERS))
        return dict(enumerate((np.searchsorted(thresholds(), found) - 1).clip(0))) | again

    def feedback(self, user, mcs, ack):
        self._loop.update(user, mcs, ack)


class SionnaSys(example.Scheduler):
    """Its outer loop's rule, on its table: a step down for a NACK, a ninth of it up for an ACK."""

    def __init__(self, start_db, step_db):
        self._start_db, self._step_db, self._offsets = start_db, step_db, np.zeros(example.USERS)

    def choose(self, _older, newer, _age_s, power, again):
        grid, mcs = sionnas_table()
        found = sinr_db(newer, power) + self._start_db + self._offsets.clip(-20, 20)
        return dict(enumerate(mcs[np.searchsorted(grid, found).clip(max=len(grid) - 1)])) | again

    def feedback(self, user, _mcs, ack):
        self._offsets[user] += self._step_db * (1 / 9 if ack else -1)


def totals(cells, new_scheduler, detector, burst):
    """[drops, 3]: bits, new blocks and failures in a slot."""
    receivers = (HarqReceiver(detector, **example.RECEIVER, seed=i) for i in itertools.count())
    runs = (example.run(cell, new_scheduler, next(receivers), SIZES, burst) for cell in cells)
    return np.array([history.sum(axis=2).mean(axis=1) for history in runs])


def tuned(run, start):
    """Climb in whole dBs of the offset, and in doublings of the step."""
    while True:
        offset, step = start
        nearby = [start, (offset - 1, step), (offset + 1, step)]
        nearby += [(offset, other) for other in (step / 2, step * 2) if 0.25 <= other <= 2]
        if (best := max(nearby, key=lambda setting: run(*setting)[:, 0].sum())) == start:
            return start
        start = best


def within_target(run, offset, step):
    """Start lower, by half a dB at a time, until at most 12% of new blocks fail."""
    while offset > -20 and (found := run(offset, step).sum(axis=0))[2] > 0.12 * found[1]:
        offset -= 1 if found[2] > 0.16 * found[1] else 0.5
    return offset, step


def compare(cells, detector, burst):
    def runner(kind):
        return cache(lambda *setting: totals(cells, partial(kind, *setting), detector, burst))

    table, sionna = runner(SinrTable), runner(SionnaSys)
    best = tuned(table, (-4, 1 if burst else 0.25))
    settings = {
        "SINR table": (table, best),
        "SINR table, held to 12%": (table, within_target(table, *best)),
        "Sionna SYS": (sionna, tuned(sionna, (best[0] - 1, best[1]))),
    }
    print("  starts and steps in dB:", {name: setting for name, (_, setting) in settings.items()})
    found = {name: run(*setting) for name, (run, setting) in settings.items()}
    for name, options in OURS.items():
        ours = partial(example.Scheduler, predictor, detector, **options)
        found[name] = totals(cells, ours, detector, burst)
    return found


def interval(top, bottom):
    picks = np.random.default_rng(0).integers(len(top), size=(2000, len(top)))
    ends = np.percentile(top[picks].sum(axis=1) / bottom[picks].sum(axis=1), (2.5, 97.5))
    return top.sum() / bottom.sum(), *ends


def plot(rows):
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for place, found in enumerate(rows.values()):
        for number, (name, figures) in enumerate(found.items()):
            for axes, (value, low, high) in zip(panels, figures, strict=True):
                style = {"fmt": "o", "color": f"C{number}", "label": None if place else name}
                axes.errorbar(
                    value, place + 0.16 * number, xerr=[[value - low], [high - value]], **style
                )
    panels[0].set(xlabel="goodput, over the SINR table's")
    panels[0].set_yticks(np.arange(len(rows)) + 0.32, rows)
    panels[0].invert_yaxis()
    panels[1].set(xlabel="new blocks that fail", xlim=0)
    for axes, mark in zip(panels, (1, 0.1), strict=True):
        axes.axvline(mark, color="grey", linestyle="--")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(ROOT / "docs/figures/whole-loop.png", dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=6)
    parser.add_argument("--slots", type=int, default=160)
    arguments = parser.parse_args()
    cells = [example.Cell(arguments.slots, 20_260_009 + drop) for drop in range(arguments.drops)]
    rows = {}
    for detector, (traffic, burst) in itertools.product(("lmmse", "kbest32"), TRAFFIC.items()):
        print(f"{detector}, {traffic}")
        found = compare(cells, detector, burst)
        rows[f"{detector}, {traffic}"] = figures = {
            name: (interval(own[:, 0], found["SINR table"][:, 0]), interval(own[:, 2], own[:, 1]))
            for name, own in found.items()
        }
        for name, (goodput, failed) in figures.items():
            line = "  {:24} goodput {:.2f} ({:.2f}-{:.2f}), {:.1%} fail ({:.1%}-{:.1%})"
            print(line.format(name, *goodput, *failed), flush=True)
    plot(rows)
