"""``profile="sionna"`` and the simulator, against Sionna's whole PUSCH chain.

One to four UMa users share 4 or 8 PRBs on 4 to 16 antennas, with one or two DM-RS symbols. Sionna's
receiver runs its least-squares estimator, its own detector and its decoder. The figure is the least
power at which a tenth of the group's blocks fail. That receiver leaves its estimator's bias out of
its noise, so more power can make it worse; a floor is where no power is enough.

It regenerates docs/figures/receiver.png. Sionna's results are kept in work/.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sionna.phy import config

from bmdr import Predictor
from bmdr_training import MovingUsers, simulate_blocks
from waterfall import first_point, measured_point, predicted_point

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from support.sionna_pusch import PuschChain  # noqa: E402

KEPT, SEED = ROOT / "work/pusch_chain.jsonl", 20_260_004
DETECTORS = ("lmmse", "kbest32")
predictor = Predictor()


def draw(number):
    rng, detector = np.random.default_rng([SEED, number]), DETECTORS[number % 2]
    users, rx = int(rng.integers(1 + number % 2, 5)), int(rng.choice([4, 8, 16]))
    prbs, mcs = int(rng.choice([4, 8])), int(rng.choice([4, 9, 13, 17, 22]))
    cell = MovingUsers([1.0] * users, rx, 1, 1e-3, SEED + number)
    h = cell.channel(0, 30e3 * np.arange(12 * prbs))
    h /= np.sqrt((np.abs(h) ** 2).mean(axis=(0, 1)))
    pilots = [2, 11] if rng.random() < 0.5 else [2]
    return h, {"mcs": mcs, "prbs": prbs, "detector": detector, "dmrs_symbols": pilots}


def predicted(h, given, **receiver):
    return lambda db: predictor.predict_bler(h, noise_var_db=-db, **given, **receiver).bler.mean()


def points(number):
    """Sionna's; the profile's, also from each PRB; the simulator's; and an ideal receiver's."""
    h, given = draw(number)
    ideal = predicted_point(predicted(h, given, symbols=14))
    kept = dict(map(json.loads, KEPT.read_text().splitlines())) if KEPT.exists() else {}
    if number not in kept:
        config.seed = SEED + number
        chain = PuschChain(h, given["mcs"], given["detector"], given["dmrs_symbols"])
        kept[number] = measured_point(chain.bler, ideal)
        with KEPT.open("a") as file:
            print(json.dumps([number, kept[number]]), file=file)
    seeds = iter(range(10**6))

    def simulated(db, slots):
        sent = given | {"profile": "sionna", "blocks": 2 * slots, "seed": next(seeds)}
        return simulate_blocks(h * 10 ** (db / 20), **sent).mean()

    ours = [
        first_point(predicted(own, given, profile="sionna"), ideal, 0.05) for own in (h, h[6::12])
    ]
    return kept[number], *ours, measured_point(simulated, ideal), ideal


def plot(found):
    figure = Figure(figsize=(5.5, 5), layout="constrained")
    axes = figure.subplots()
    for first, detector in enumerate(DETECTORS):
        axes.plot(*found[first::2, :2].T, "o", markersize=4, label=f'{detector}, profile="sionna"')
    axes.plot(*found[:, [0, -1]].T, "x", color="grey", markersize=4, label="without a profile")
    axes.axline((0, 0), slope=1, color="grey", linewidth=0.8)
    axes.set(xlabel="SNR for 10% errors in Sionna's chain (dB)", ylabel="predicted (dB)")
    axes.legend()
    figure.savefig(ROOT / "docs/figures/receiver.png", dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=60)
    KEPT.parent.mkdir(exist_ok=True)
    found = np.array([points(number) for number in range(parser.parse_args().cases)])
    for first, detector in enumerate(DETECTORS):
        true, *others = found[first::2].T
        names, floors = ("profile", "each PRB", "simulator", "no profile"), np.isnan(true)
        for name, own in zip(names, others, strict=True):
            miss, said = own - true, np.isnan(own)
            print(
                f"{detector:8} {name:11} off by {np.nanmean(abs(miss)):.2f} dB on average, from "
                f"{np.nanmin(miss):+.1f} to {np.nanmax(miss):+.1f}; {sum(said & floors)} of "
                f"{sum(floors)} floors, {sum(said & ~floors)} false"
            )
    plot(found)
