"""``choose_group`` against pairing by a correlation threshold, with real decoding.

The rival goes through the users by falling weighted capacity, and takes each whose correlation with
all before it is under the threshold. ``select_mcs`` then chooses its MCSs, so only the groups
differ. For each kind of channel it gets the limit on a group's size that suits it best, and for
"best" the threshold too, both by the predicted throughput on these very drops.
"""

import argparse
import itertools
from functools import cache

import numpy as np

from bmdr import Predictor
from bmdr_training import simulate_blocks
from bmdr_training.decoding.scenarios import KINDS, draw_channel

predictor = Predictor()
DETECTORS, CANDIDATES, PRBS = ("lmmse", "kbest32"), 24, 6
THRESHOLDS = np.round(np.arange(0.1, 1.01, 0.05), 2).tolist()


def by_threshold(h, weights, threshold, most):
    norms, chosen = np.linalg.norm(h, axis=1, keepdims=True), []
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=12)
    count, rng = parser.parse_args().drops, np.random.default_rng(20_261_222)
    for detector, rx, kind in itertools.product(DETECTORS, (4, 16, 64), KINDS):
        compare(kind, rx, detector, count, rng)
