"""``Cell``, told nothing, against tuned rivals in cells that are drawn at random.

    python benchmarks/cell.py --stacks                # by kind of cell, and the plot
    python benchmarks/cell.py --cells 6 --decode      # the blocks are really sent

The figure is the geometric mean of the UEs' goodput. The SINR table has the same search and the
same allocations. Its step, its target and its first offset are tuned on a shorter run of each cell.
Channels and the rivals' results are kept in work/cell: delete that when the simulator or the search
changes.
"""

import timing  # noqa: F401  isort: skip

import argparse
import hashlib
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bmdr import Cell, Predictor
from bmdr_training.simulation.channels import paths_of
from bmdr_training.simulation.loop import new_cell, run
from bmdr_training.simulation.radio import Radio
from bmdr_training.simulation.rival import SinrTable
from bmdr_training.simulation.scenario import FAMILIES, Scenario
from stack_rules import rules_for

WORK = Path(__file__).parents[1] / "work/cell"
HELD_OUT = "rural"
"""Nothing was chosen on it, nor on the default seed."""
SETTINGS = {
    "step_db": (0.25, 0.5, 1, 2),
    "aim": (0.02, 0.05, 0.1, 0.2),
    "start_db": (-9, -6, -3, 0, 3, 6),
}
TUNING_S = 0.75
predictor = cache(Predictor)


def kept(key, work):
    path = WORK / hashlib.sha1(repr(key).encode()).hexdigest()
    if not path.exists():
        WORK.mkdir(parents=True, exist_ok=True)
        part = path.with_suffix(f".{np.random.default_rng().integers(2**62)}")
        part.write_bytes(pickle.dumps(work()))
        part.rename(path)
    return pickle.loads(path.read_bytes())


def draw(seed, number, families, seconds):
    rng = np.random.default_rng([seed, number])

    def one_of(*values):
        return values[rng.integers(len(values))]

    antennas, ports = one_of(2, 4, 4, 8, 8, 16, 16, 32, 64), one_of(1, 1, 1, 2, 4)
    reports = one_of("array", "array", "array", "oai", "aerial", "ocudu")
    cell = {
        "detector": ("lmmse", "kbest32")[number % 2],
        "max_streams": min(antennas, one_of(4, 4, 4, 8)),
    }
    if rng.random() < 0.25:
        cell |= {"profile": "ocudu", "max_users": 4, "max_streams": min(antennas, 4)}
    ue = {"table": one_of(1, 2), "codebook": one_of("non-coherent", "partial", "coherent")}
    lowest_db = rng.uniform(2, 18)
    return Scenario(
        ues=int(rng.integers(4, 17)),
        antennas=antennas,
        prbs=one_of(24, 51, 51, 106, 273),
        ports=ports,
        channel=families[number // 2 % len(families)],
        snr_db=(lowest_db, lowest_db + rng.uniform(5, 18)),
        doppler_hz=one_of((0.3, 3), (0.3, 30), (0.3, 30), (0.3, 100), (10, 100)),
        loss_db=rng.uniform(0, 4),
        srs_ms=one_of(10, 20, 20, 40, 80, 160),
        reports=reports,
        crc=one_of("snr", "snr", "sinr", "nothing"),
        activity=rng.uniform(0.3, 0.9),
        seconds=seconds,
        seed=int(rng.integers(2**31)),
        cell=cell,
        ue=ue | {"full_power": bool(rng.random() < 0.3)},
    )


def radio_of(scenario, decodes=False):
    site = scenario.channel, scenario.seed % 3
    return Radio(scenario, kept(site, partial(paths_of, *site)), predictor(), decodes)


def simulate(scenario, decodes=False, kind=Cell):
    outcome = run(scenario, radio_of(scenario, decodes), new_cell(scenario, kind))
    return outcome.goodput_mbps, outcome.bler, outcome.said.sum() / np.count_nonzero(outcome.said)


def tuned(scenario):
    """The table's best setting, by steps along each axis while those gain."""

    @cache
    def goodput(places):
        setting = {
            name: values[n] for (name, values), n in zip(SETTINGS.items(), places, strict=True)
        }
        return simulate(scenario, False, partial(SinrTable, **setting))[0], setting

    best = (1, 1, 2)
    for axis in (2, 1, 0):
        for way in (1, -1):
            while 0 <= best[axis] + way < len([*SETTINGS.values()][axis]):
                other = (*best[:axis], best[axis] + way, *best[axis + 1 :])
                if goodput(other)[0] <= goodput(best)[0]:
                    break
                best = other
    return goodput(best)[1]


def compare(arguments, scenario):
    trial = replace(scenario, seconds=TUNING_S)
    rivals = {"table": (scenario, partial(SinrTable, **kept(trial, partial(tuned, trial))))}
    rivals |= rules_for(scenario) if arguments.stacks else {}
    found = {
        name: kept(
            (scenario, name, arguments.decode), partial(simulate, own, arguments.decode, kind)
        )
        for name, (own, kind) in rivals.items()
    }
    return found | {"bmdr": simulate(scenario, arguments.decode)}


def newcomer(scenario):
    """One of the cell's UEs alone: its goodput over its 31st to 90th grants, against that of the
    same slots once it is known."""
    scenario = replace(scenario, ues=1, activity=1, seconds=1)
    cells, found = [new_cell(scenario), new_cell(scenario)], []
    for cell in cells:
        found.append(run(scenario, radio_of(scenario), cell).bits[30:90].sum())
        cells[1].restore(cells[0].save())
    return found[0] / found[1]


def kinds_of(scenario):
    names = "channel", "antennas", "prbs", "ports", "doppler_hz", "srs_ms", "reports", "crc"
    own = {name: scenario.cell.get(name, "none") for name in ("detector", "profile")}
    return [("all", ""), *own.items(), *[(name, getattr(scenario, name)) for name in names]]


def report(scenarios, found):
    by_kind = {}
    for scenario, own in zip(scenarios, found, strict=True):
        for kind in kinds_of(scenario):
            by_kind.setdefault(kind, []).append(own)
    rivals = [name for name in found[0] if name != "bmdr"]
    print(
        f"{'':26} cells   said  failed (worst)  over:", *[f"{n} (worst)".ljust(14) for n in rivals]
    )
    for (name, value), cells in sorted(by_kind.items()):
        ours = np.array([own["bmdr"] for own in cells])
        ratios = [ours[:, 0] / [own[rival][0] for own in cells] for rival in rivals]
        errors = f"{ours[:, 2].mean():6.1%} {ours[:, 1].mean():6.1%} ({ours[:, 1].max():5.1%})"
        gains = [f"{np.exp(np.log(own).mean()):8.3f} ({own.min():.2f})" for own in ratios]
        print(f"{name:11} {value!s:14} {len(cells):5} {errors}    ", *gains)


def plot(found, path):
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes, names = figure.subplots(), {"bmdr": "bmdr", "oai": "OAI's rule", "ocudu": "OCUDU's rule"}
    for name in filter(found[0].__contains__, names):
        axes.ecdf([own[name][0] / own["table"][0] for own in found], label=names[name])
    axes.axvline(1, color="grey", linestyle="--", label="the tuned SINR table")
    axes.set(
        xlabel="a cell's goodput, over the tuned SINR table's", ylabel="share of cells", xlim=(0, 2)
    )
    axes.legend()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=64)
    parser.add_argument("--seconds", type=float, default=2.0)
    parser.add_argument("--seed", type=int, default=20_270_102)
    parser.add_argument("--seen", action="store_true", help=f"leave out the {HELD_OUT} channels")
    parser.add_argument("--stacks", action="store_true", help="also run OAI's and OCUDU's rules")
    parser.add_argument("--decode", action="store_true", help="send real blocks, on 24 PRBs")
    parser.add_argument("--plot", type=Path, help="such as docs/figures/cell.png")
    arguments = parser.parse_args()
    families = [name for name in FAMILIES if not (arguments.seen and name == HELD_OUT)]
    scenarios = [
        draw(arguments.seed, n, families, arguments.seconds) for n in range(arguments.cells)
    ]
    if arguments.decode:
        scenarios = [replace(each, prbs=24, antennas=min(each.antennas, 16)) for each in scenarios]
    with ProcessPoolExecutor(2) as pool:
        found = list(pool.map(partial(compare, arguments), scenarios))
        soon = list(pool.map(newcomer, scenarios))
    report(scenarios, found)
    quantiles = np.quantile(soon, (0.5, 0.1, 0)).round(2)
    print(f"a new UE, after 30 grants: {np.mean(soon):.3f}; median, 10% and worst {quantiles}")
    if arguments.plot:
        plot(found, arguments.plot)
