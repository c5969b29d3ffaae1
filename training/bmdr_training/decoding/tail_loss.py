"""Fits what LLRs that are wrong with confidence cost in combining, where one outvotes its copies.

Run ``python -m bmdr_training.decoding.tail_loss`` to rebuild core/bmdr/error_rates/tail_loss.json.
"""

import json
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize
from tqdm import tqdm

from bmdr import Predictor
from bmdr.error_rates import harq
from bmdr.error_rates.error_map import built_in
from bmdr.nr.mcs_tables import TABLES
from bmdr.request.harq import Transmission, parse_earlier
from bmdr.results import LinkPrediction
from bmdr_training.decoding.harq import HarqReceiver
from bmdr_training.decoding.ldpc import DECODERS
from bmdr_training.decoding.scenarios import draw_channel

SEED = 1
CASES = 120
_DETECTORS = ("kbest32", "kbest32", "kbest64", "kbest32-clip5", "lmmse")
_ORDERS = ((0, 0), (0, 3), (0, 0, 0), (0, 0, 0, 0), (0, 2, 3, 1), (0,) * 8, (0, 2, 3, 1) * 2)
_PRBS, _USERS = 3, 2
_LOWEST_DB, _HIGHEST_DB, _HALVINGS = -20.0, 30.0, 9


class Point(NamedTuple):
    """Transmissions after which half the blocks fail."""

    decoder: str
    sent: list[Transmission]


def measure(predictor: Predictor, rng: np.random.Generator) -> list[Point]:
    """Of two users in a random group, with a channel for each transmission."""
    detector, decoder = str(rng.choice(_DETECTORS)), str(rng.choice(list(DECODERS)))
    versions, table = _ORDERS[rng.integers(len(_ORDERS))], int(rng.integers(1, 3))
    streams, rx = int(rng.integers(2, 5)), int(rng.choice([4, 8]))
    mcs = rng.integers(2, len(TABLES[table]) - 2) + rng.integers(-2, 3, streams)
    kind, seed = str(rng.choice(["uma", "rayleigh"])), int(rng.integers(2**32))
    channels = [draw_channel(kind, np.arange(12 * _PRBS), rx, streams, rng, SEED) for _ in versions]

    @cache
    def failing(db: float) -> list[float]:
        receiver = HarqReceiver(detector, decoder=decoder, blocks=16, seed=seed)
        for turn, (h, rv) in enumerate(zip(channels, versions, strict=True)):
            failed = receiver.receive(
                h * 10 ** (db / 20), mcs, _PRBS, table=table, rv=rv, again=turn > 0
            )
        return list(failed.mean(axis=1))

    points = []
    for user in range(_USERS):
        low, high = _LOWEST_DB, _HIGHEST_DB
        for _ in range(_HALVINGS):
            db = (low + high) / 2
            low, high = (db, high) if failing(db)[user] >= 0.5 else (low, db)
        results, db = list[LinkPrediction](), (low + high) / 2
        for h, rv in zip(channels, versions, strict=True):
            asked = h * 10 ** (db / 20), mcs, _PRBS, 12, table, detector
            results.append(predictor.predict_bler(*asked, decoder=decoder, rv=rv, earlier=results))
        if high < _HIGHEST_DB and (sent := parse_earlier(results, (1,) * streams)):
            points.append(Point(decoder, sent[user]))
    return points


def margins_db(points: list[Point], loss: harq.TailLoss) -> list[float]:
    """How hopeful the prediction is."""
    found = (harq.Combination(built_in()[decoder], sent, loss) for decoder, sent in points)
    return [each.buffer.margin_db(each.snrs_db, np.ones(len(each.snrs_db))) for each in found]


def fit(points: list[Point]) -> harq.TailLoss:
    """Robustly: where K-best has next to no rate in each transmission, its model is far too low."""
    found = optimize.least_squares(
        lambda x: margins_db(points, harq.TailLoss(x[0], 10 ** x[1])),
        [0.3, -3],
        diff_step=0.03,
        loss="cauchy",
        f_scale=0.3,
    ).x
    return harq.TailLoss(round(found[0], 2), float(f"{10 ** found[1]:.2g}"))


def main() -> None:
    predictor, numbers = Predictor(), tqdm(range(CASES), unit=" cases")
    points = [p for n in numbers for p in measure(predictor, np.random.default_rng([SEED, n]))]
    harq.TAIL_LOSS_PATH.write_text(json.dumps(fit(points)._asdict()) + "\n")


if __name__ == "__main__":
    main()
