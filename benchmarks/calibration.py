"""Whether the promised error rates come true, with all that users vary drawn at random.

Each drop sounds moving users with noise, asks for their MCSs or for a group, and rates the answer
on the channel that the grant then meets. ``bmdr_training.calibration.drops`` says what is drawn.
Every value of every factor is reported. No constant was fitted to these seeds, or to rural users.
"""

import timing  # noqa: F401  isort: skip

import argparse
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bmdr import Predictor
from bmdr_training.calibration.drops import draw
from bmdr_training.calibration.sites import FAMILIES
from bmdr_training.calibration.sweep import by_factor, outcomes, summary

TARGETS, MOST_PRBS_DECODED = (0.1, 0.01), 32
EDGES = 10 ** np.arange(-4, -0.9, 0.25)
predictor = cache(Predictor)


def run(arguments, number):
    drop = draw(arguments.seed, number, list(FAMILIES), arguments.groups, real=arguments.real)
    decoded = number < arguments.decode and drop.receiver["prbs"] <= MOST_PRBS_DECODED
    return list(outcomes(predictor(), drop, arguments.targets, 4 * decoded))


def report(found, target, others):
    own = [outcome for outcome in found if outcome.target == target]
    whole, factors = summary(own), by_factor(own)
    print(f"\ntarget {target:g}\n{'':38} blocks    said  failed   ±95%  bits/RE")
    for (name, value), each in {("all", ""): whole, **factors}.items():
        figures = f"{each.blocks:6} {each.said:7.2%} {each.met:7.2%} {each.margin:6.2%}"
        print(f"{name:18} {value!s:19} {figures} {each.bits:8.2f}")
    worst = max(factors, key=lambda key: factors[key].met)
    print(f"worst: {worst[0]} {worst[1]}, {factors[worst].met:.2%}")
    if sent := [outcome for outcome in own if outcome.decoded is not None]:
        real = np.concatenate([outcome.decoded for outcome in sent])
        print(f"decoded for {len(real)} users: {real.mean():.2%}, against {summary(sent).met:.2%}")
    if others := [outcome for outcome in others if outcome.target == target]:
        other = summary(others)
        print(
            f"against the other's {other.met:.2%}: {whole.goodput / other.goodput:.3f} of its "
            f"goodput, and {whole.bits / other.bits:.3f} with every drop's REs weighted alike"
        )


def plot(found, path):
    figure = Figure(figsize=(9, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    weak = {True: "sounding below its error", False: "above its error"}
    for axes, kind in (
        (left, lambda factors: factors["family"]),
        (right, lambda factors: weak[bool(factors["sounding_db"] < 0)]),
    ):
        for name in sorted({kind(outcome.factors) for outcome in found}):
            own = [(o.said, o.met) for o in found if kind(o.factors) == name]
            said, met = np.concatenate(own, axis=1)
            bins = np.digitize(said, EDGES[::2])
            full = [place for place in range(1, bins.max() + 1) if np.sum(bins == place) >= 200]
            means = [[values[bins == place].mean() for place in full] for values in (said, met)]
            axes.loglog(*means, "o-", label=name, markersize=4)
        axes.axline((1e-3, 1e-3), (1e-2, 1e-2), color="grey", linestyle="--")
        axes.set(xlabel="predicted error rate", ylim=(1e-5, 0.3))
        axes.legend()
    left.set(ylabel="observed")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=6000)
    parser.add_argument("--targets", type=float, nargs="+", default=TARGETS)
    parser.add_argument("--groups", action="store_true", help="ask choose_group")
    parser.add_argument(
        "--real", type=float, default=0.4, help="the share with SRS reports, and with real phones"
    )
    parser.add_argument("--decode", type=int, default=0, metavar="DROPS", help="send real blocks")
    parser.add_argument("--plot", type=Path, help="such as docs/figures/calibration.png")
    parser.add_argument("--out", type=Path, help="keep the outcomes")
    parser.add_argument("--against", type=Path, help="the --out of another checkout")
    parser.add_argument("--seed", type=int, default=20_270_102)
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.processes) as pool:
        each = pool.map(partial(run, arguments), range(arguments.drops), chunksize=50)
        found = [outcome for some in each for outcome in some]
    if arguments.out:
        arguments.out.write_bytes(pickle.dumps(found))
    others = pickle.loads(arguments.against.read_bytes()) if arguments.against else []
    for target in arguments.targets:
        report(found, target, others)
    if arguments.plot:
        plot(found, arguments.plot)
