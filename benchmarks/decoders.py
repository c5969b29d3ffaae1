"""Each decoder's predicted 10% point against its simulation, on allocations drawn at random."""

import itertools

import numpy as np

from bmdr import Predictor
from bmdr.nr.mcs_tables import TABLES
from bmdr_training import simulate_blocks
from bmdr_training.decoding.ldpc import DECODERS
from bmdr_training.decoding.scenarios import draw_channel
from waterfall import predicted_point, simulated_point

SEED = 20_260_003
predictor = Predictor()


def miss_db(h, mcs, prbs, table, detector, decoder, step):
    given = {"table": table, "detector": detector, "decoder": decoder}
    seeds, blocks = itertools.count(), 192 if prbs < 30 else 96

    def simulated(db):
        scaled = h * 10 ** (db / 20)
        return simulate_blocks(scaled, mcs, prbs, blocks=blocks, seed=next(seeds), **given).mean()

    predicted = predicted_point(
        lambda db: predictor.predict_bler(h, mcs, prbs, noise_var_db=-db, **given).bler.mean()
    )
    return predicted - simulated_point(simulated, predicted, step)


def on_awgn(decoder, rng):
    table, prbs = int(rng.integers(1, 4)), round(100 ** rng.random())
    mcs, h = int(rng.integers(len(TABLES[table]))), np.ones((12 * prbs, 1, 1))
    return miss_db(h, mcs, prbs, table, "lmmse", decoder, 0.35 / prbs**0.4)


def behind_k_best(decoder, rng):
    h = draw_channel("rayleigh", np.arange(72), 8, 4, rng, 0)
    return miss_db(h, int(rng.integers(3, 25)), 6, 1, "kbest32", decoder, 0.25)


print("predicted less simulated dB: mean, mean size, worst")
for decoder in DECODERS:
    for case, count in ((on_awgn, 30), (behind_k_best, 10)):
        rng = np.random.default_rng(SEED)
        misses = np.array([case(decoder, rng) for _ in range(count)])
        print(
            f"{decoder:18} {case.__name__:14} {misses.mean():+.2f}  {np.abs(misses).mean():.2f}  "
            f"{max(misses, key=abs):+.2f}",
            flush=True,
        )
