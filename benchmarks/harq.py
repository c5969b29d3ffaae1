"""The power for 10% errors after combining, predicted and simulated.

Each transmission of two users meets its own UMa or Rayleigh channel. The MCSs are drawn at random.
"""

import argparse
import itertools
from functools import cache

import numpy as np

from bmdr import Predictor
from bmdr.nr.mcs_tables import TABLES
from bmdr_training import HarqReceiver
from bmdr_training.decoding.scenarios import draw_channel
from waterfall import predicted_point, simulated_point

SEQUENCES = [(0, 0), (0, 2), (0, 3), (0, 0, 0, 0), (0, 2, 3, 1)]
predictor = Predictor()


def predict(channels, mcs, prbs, table, detector, versions, db):
    earlier = []
    for h, rv in zip(channels, versions, strict=True):
        given = {"noise_var_db": -db, "rv": rv, "earlier": earlier}
        earlier = [*earlier, predictor.predict_bler(h, mcs, prbs, 12, table, detector, **given)]
    return earlier[-1].bler


def misses(detector, versions, rng, site):
    """Each user's predicted less simulated dB."""
    table, prbs, rx = int(rng.integers(1, 3)), int(rng.choice([2, 4, 6, 12])), rng.choice([4, 8])
    middle, kind = rng.integers(2, len(TABLES[table]) - 2), rng.choice(["uma", "rayleigh"])
    mcs = (middle + rng.integers(-2, 3, 2)).tolist()
    channels = [
        draw_channel(kind, np.arange(12 * prbs), rx, 2, rng, site) * 10 ** (rng.uniform(-2, 2) / 20)
        for _ in versions
    ]

    @cache
    def simulated(quarters):
        receiver = HarqReceiver(detector, blocks=48, seed=1000 + quarters)
        for turn, (h, rv) in enumerate(zip(channels, versions, strict=True)):
            failed = receiver.receive(
                h * 10 ** (quarters / 80), mcs, prbs, table=table, rv=rv, again=turn > 0
            )
        return failed.mean(axis=1)

    def miss(user):
        case = (channels, mcs, prbs, table, detector, versions)
        predicted = predicted_point(lambda db: predict(*case, db)[user])
        start = round(4 * predicted) / 4
        return predicted - simulated_point(lambda db: simulated(round(4 * db))[user], start, 0.25)

    return [miss(0), miss(1)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=15)
    parser.add_argument("--seed", type=int, default=20_260_008)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    for detector, versions in itertools.product(("lmmse", "kbest32"), SEQUENCES):
        found = np.ravel([misses(detector, versions, rng, 2) for _ in range(arguments.drops)])
        print(
            f"{detector:8} rv {versions!s:13} {np.mean(np.abs(found) <= 0.5):4.0%} within 0.5 dB; "
            f"mean {found.mean():+.2f}, worst {max(found, key=abs):+.2f}",
            flush=True,
        )
