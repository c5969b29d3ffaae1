"""The cell of examples/scheduler_loop.py under several schedulers, with real decoding.

The rivals turn the sounding's mean LMMSE SINR, in dB, into an MCS under an outer loop: one by a
table of AWGN thresholds, and one as Sionna SYS does. Each gets the starting offset and the step
that give it the most goodput on these very drops, for each receiver and traffic. With
HARQ that is far beyond the 10% target, so the table can also be held near it. Nothing of bmdr is
tuned. Intervals are 95%, from resampling the drops. It regenerates docs/figures/whole-loop.png.

The rivals' results are kept in work/. Delete that file when the cell or the simulator changes.
"""

import argparse
import itertools
import json
import multiprocessing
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

KEPT, SEED = ROOT / "work/whole_loop_rivals.jsonl", 20_260_009
TRAFFIC = {"bursts of 8 slots": (8, 32, 96), "full buffers": (None, 160, 48)}
"""The slots of a burst and of a drop, and the drops. Drops differ more than slots, so they are
short, unless an outer loop needs the time."""
OURS = {
    "bmdr, for HARQ": example.FOR_HARQ,
    "bmdr, 10% target": {"outer_loop": True},
}
TABLE, HELD, SIONNA = "SINR table", "SINR table, held to 12%", "Sionna SYS"
predictor = Predictor()
SIZES = example.block_sizes(predictor)


def sinr_db(sounding, power):
    h = sounding[example.GRANT] * np.sqrt(power)
    error = np.linalg.inv(h.conj().swapaxes(1, 2) @ h + np.eye(example.USERS))
    return 10 * np.log10(1 / np.einsum("rii->ri", error).real - 1).mean(axis=0)


@cache
def thresholds():
    given = {"prbs": example.PRBS, "estimator": "ideal", **example.RECEIVER}
    bler = partial(predictor.predict_bler, [[1]], **given)
    return [predicted_point(lambda db, m=m: bler(m, noise_var_db=-db).bler[0]) for m in range(29)]


@cache
def sionnas_table():
    """Its inner loop's MCS for each SINR, tabulated once: a call takes milliseconds."""
    grid = np.arange(-25, 35, 0.02)
    loop = OuterLoopLinkAdaptation(PHYAbstraction(), num_ut=len(grid))
    res = torch.full((len(grid),), 132 * example.PRBS, dtype=torch.int32)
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


RIVALS = {TABLE: SinrTable, SIONNA: SionnaSys}


@cache
def cell_of(slots, drop):
    return example.Cell(slots, SEED + drop)


def one_drop(case):
    """The bits, new blocks and failures in a slot."""
    name, setting, detector, burst, slots, drop = case
    if name in RIVALS:
        scheduler = partial(RIVALS[name], *setting)
    else:
        scheduler = partial(example.Scheduler, predictor, detector, **OURS[name])
    receiver = HarqReceiver(detector, profile=example.PROFILE, seed=drop)
    history = example.run(cell_of(slots, drop), scheduler, receiver, SIZES, burst)
    return history.sum(axis=2).mean(axis=1).tolist()


def totals(each, name, detector, burst, slots, drops, *setting):
    """[drops, 3]. ``each`` maps a function over cases."""
    lines = KEPT.read_text().splitlines() if KEPT.exists() else []
    found = {json.dumps(case): own for case, own in map(json.loads, lines)}
    cases = [(name, [*map(float, setting)], detector, burst, slots, drop) for drop in range(drops)]
    fresh = [case for case in cases if json.dumps(case) not in found]
    for case, own in zip(fresh, each(one_drop, fresh), strict=True):
        found[json.dumps(case)] = own
        if name in RIVALS:
            with KEPT.open("a") as file:
                print(json.dumps([case, own]), file=file)
    return np.array([found[json.dumps(case)] for case in cases])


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


def compare(each, names, detector, burst, slots, drops, tuning):
    def runner(name, count):
        return partial(totals, each, name, detector, burst, slots, count)

    some = max(round(tuning * drops), 1)
    best = tuned(runner(TABLE, some), (-4, 1 if burst else 0.25))
    rivals = {TABLE: (TABLE, best)}
    if HELD in names:
        rivals[HELD] = TABLE, within_target(runner(TABLE, some), *best)
    if SIONNA in names:
        rivals[SIONNA] = SIONNA, tuned(runner(SIONNA, some), (best[0] - 1, best[1]))
    print("  starts and steps in dB:", {name: setting for name, (_, setting) in rivals.items()})
    found = {name: runner(kind, drops)(*setting) for name, (kind, setting) in rivals.items()}
    return found | {name: runner(name, drops)() for name in OURS if name in names}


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
    panels[0].set_yticks(np.arange(len(rows)) + 0.08 * (len(found) - 1), rows)
    panels[0].invert_yaxis()
    panels[1].set(xlabel="new blocks that fail", xlim=0)
    for axes, mark in zip(panels, (1, 0.1), strict=True):
        axes.axvline(mark, color="grey", linestyle="--")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(ROOT / "docs/figures/whole-loop.png", dpi=100)


def main(arguments, each):
    rows = {}
    for detector, traffic in itertools.product(arguments.detectors, TRAFFIC):
        print(f"{detector}, {traffic}")
        burst, slots, drops = TRAFFIC[traffic]
        drops = max(round(arguments.share * drops), 2)
        tuning = min(arguments.tuning / arguments.share, 1)
        found = compare(each, arguments.schedulers, detector, burst, slots, drops, tuning)
        rows[f"{detector}, {traffic}"] = figures = {
            name: (interval(own[:, 0], found[TABLE][:, 0]), interval(own[:, 2], own[:, 1]))
            for name, own in found.items()
        }
        for name, (goodput, failed) in figures.items():
            line = "  {:24} goodput {:.3f} ({:.3f}-{:.3f}), {:.1%} fail ({:.1%}-{:.1%})"
            print(line.format(name, *goodput, *failed), flush=True)
    if arguments.share >= 1 and OURS.keys() & arguments.schedulers:
        plot(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    names, detectors = [*OURS, HELD, SIONNA], ["lmmse", "kbest32"]
    parser.add_argument("--schedulers", nargs="*", choices=names, default=names[:1])
    parser.add_argument("--detectors", nargs="+", choices=detectors, default=detectors)
    parser.add_argument("--share", type=float, default=1, help="of the drops; below 1, no figure")
    parser.add_argument("--tuning", type=float, default=1, help="the share that tunes a rival")
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    KEPT.parent.mkdir(exist_ok=True)
    if arguments.processes == 1:
        main(arguments, map)
    else:
        with multiprocessing.get_context("spawn").Pool(arguments.processes) as pool:
            main(arguments, pool.imap)
