"""``choose_group`` against pairing by a correlation threshold, with real decoding.

The rival goes through the users by falling weighted capacity, and takes each whose correlation with
all before it is under the threshold. ``select_mcs`` then chooses its MCSs, so only the groups
differ. For each kind of channel it gets the limit on a group's size that suits it best, and for
"best" the threshold too, both by the predicted throughput on these very drops.

``drops`` is single grants with a known channel. ``loop`` is the cell of examples/scheduler_loop.py
with twelve users, where the rival is tuned by what it delivers.
"""

import argparse
import itertools
import sys
from functools import cache
from pathlib import Path

import numpy as np

from bmdr import Predictor
from bmdr_training import HarqReceiver, simulate_blocks
from bmdr_training.decoding.scenarios import KINDS, draw_channel

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
import scheduler_loop as example

predictor = Predictor()
DETECTORS, CANDIDATES, PRBS = ("lmmse", "kbest32"), 24, 6
THRESHOLDS = np.round(np.arange(0.1, 1.01, 0.05), 2).tolist()


def by_threshold(h, weights, threshold, most, chosen=()):
    norms, chosen = np.linalg.norm(h, axis=1, keepdims=True), list(chosen)
    correlation = np.abs((h / norms).conj().swapaxes(1, 2) @ (h / norms)).mean(axis=0)
    for user in np.argsort(-weights * np.log2(1 + norms[:, 0] ** 2).mean(axis=0)).tolist():
        apart = user not in chosen and (correlation[user, chosen] < threshold).all()
        if apart and len(chosen) < most:
            chosen.append(user)
    return tuple(sorted(chosen))


class Drop:
    def __init__(self, kind, rx, detector, rng):
        snr_db = rng.uniform(6, 28) + rng.uniform(-6, 6, CANDIDATES)
        h = draw_channel(kind, np.arange(12 * PRBS), rx, CANDIDATES, rng, 7)
        self.h, self.weights = h * np.sqrt(10 ** (snr_db / 10) / rx), 4 ** rng.random(CANDIDATES)
        self.detector, self.seed = detector, int(rng.integers(2**32))
        self.links, self.decoded = cache(self._links), cache(self._decoded)

    def _links(self, users):
        """The group without those that no MCS serves, and its MCSs."""
        links = predictor.select_mcs(self.h[:, :, users], PRBS, detector=self.detector)
        served = tuple(u for u, mcs in zip(users, links.mcs, strict=True) if mcs is not None)
        return self.links(served) if 0 < len(served) < len(users) else (list(served), links)

    def rival(self, *setting):
        return self.links(by_threshold(self.h, self.weights, *setting))

    def predicted(self, users, links):
        return self.weights[users] @ links.throughput if users else 0

    def _decoded(self, users, mcs, sizes):
        if not users:
            return 0, 0, 0
        given = {"detector": self.detector, "blocks": 16, "seed": self.seed}
        bler = simulate_blocks(self.h[:, :, users], mcs, PRBS, **given).mean(axis=1)
        return self.weights[list(users)] @ (sizes * (1 - bler)), bler.sum(), len(users)

    def outcome(self, users, links):
        """The weighted goodput, the sum of the error rates, and the number of users."""
        return self.decoded(tuple(users), tuple(links.mcs), tuple(links.tb_size))


def compare(kind, rx, detector, count, rng):
    drops, most = [Drop(kind, rx, detector, rng) for _ in range(count)], min(rx, 8)
    promise = {
        setting: sum(drop.predicted(*drop.rival(*setting)) for drop in drops)
        for setting in itertools.product(THRESHOLDS, range(2, most + 1))
    }
    settings = [
        max((s for s in promise if threshold in (None, s[0])), key=promise.get)
        for threshold in (0.4, 0.7, None)
    ]
    given = {"detector": detector, "max_streams": most}
    choices = [predictor.choose_group(d.h, PRBS, weights=d.weights, **given) for d in drops]
    ours = np.array([d.outcome(c.users, c.links) for d, c in zip(drops, choices, strict=True)])
    theirs = np.array([[d.outcome(*d.rival(*s))[0] for d in drops] for s in settings])
    print(
        f"{detector}, {rx} antennas, {kind}: over 0.4, 0.7 and the best {settings[2]}: "
        f"{np.round(ours[:, 0].sum() / theirs.sum(axis=1), 2)}; worst drop "
        f"{(ours[:, 0] / np.maximum(theirs[2], 1)).min():.2f}; "
        f"{ours[:, 1].sum() / ours[:, 2].sum():.1%} of blocks fail",
        flush=True,
    )


class ByThreshold(example.GroupScheduler):
    def __init__(self, detector, *setting):
        super().__init__(predictor, detector)
        self._setting = setting

    def choose(self, older, newer, age_s, power, again):
        h = newer[example.GRANT] * np.sqrt(power)
        users = list(by_threshold(h, 1 / self.mean_bits, *self._setting, again))
        options = self.options(older[:, :, users], newer[:, :, users], age_s, power[users])
        choice = predictor.select_mcs(newer[:, :, users], example.PRBS, **options)
        return {u: mcs for u, mcs in zip(users, choice.mcs, strict=True) if mcs is not None} | again


def loop(detector, cells):
    sizes = example.block_sizes(predictor)

    def run(new_scheduler):
        """The geometric mean of the users' goodputs, their mean, and the share that fails."""
        receivers = (
            HarqReceiver(detector, profile=example.PROFILE, seed=i) for i in range(len(cells))
        )
        runs = [example.run(cell, new_scheduler, next(receivers), sizes) for cell in cells]
        bits, new, failed = np.mean(runs, axis=2).swapaxes(0, 1)
        return np.array([np.exp(np.log(bits).mean()), bits.mean(), failed.sum() / new.sum()])

    ours = run(lambda: example.GroupScheduler(predictor, detector))
    print(f"{detector}: {ours[2]:.1%} of new blocks fail")
    for threshold in (0.3, 0.4, 0.5, 0.6, 0.7):
        runs = (run(lambda n=n, t=threshold: ByThreshold(detector, t, n)) for n in (2, 3, 4))
        theirs = max(runs, key=lambda found: found[0])
        line = "  over {}: geometric mean {:.2f}, sum {:.2f}; {:.1%} of its new blocks fail"
        print(line.format(threshold, *(ours / theirs)[:2], theirs[2]), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("drops", "loop"))
    parser.add_argument("--drops", type=int, help="default: 12, or 4 in the loop")
    arguments = parser.parse_args()
    if arguments.part == "drops":
        rng = np.random.default_rng(20_261_222)
        for detector, rx, kind in itertools.product(DETECTORS, (4, 16, 64), KINDS):
            compare(kind, rx, detector, arguments.drops or 12, rng)
    else:
        seeds = range(20_261_223, 20_261_223 + (arguments.drops or 4))
        cells = [example.Cell(200, seed, example.CANDIDATES) for seed in seeds]
        for detector in DETECTORS:
            loop(detector, cells)
