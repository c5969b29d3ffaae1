"""``select_mcs`` against the best of every mix of modulations, for coupled users."""

import argparse
import itertools
import time

import numpy as np

from bmdr import Predictor
from bmdr.kernels.error_rates.links import MCS, THROUGHPUT
from bmdr.request.questions import McsQuestion
from bmdr_training.decoding.scenarios import KINDS, draw_amplitudes, draw_channel
from bmdr_training.monte_carlo.observation import complex_normal
from steps import steps_of

predictor = Predictor()


def exhaustive(given):
    """The most users served, and then the most throughput. The unserved send QPSK."""
    question = McsQuestion.parse(given)
    on, phy = steps_of(predictor, question)
    users = tuple(range(question.users))
    groups = tuple((users, mix) for mix in itertools.product(*phy.options(users)))
    rates = on.rates(groups)
    members, links, _ = phy.estimate(rates.plan.members(), rates.statistics, rates.outlooks)
    served, bits = links[:, :, MCS] >= 0, links[:, :, THROUGHPUT].sum(axis=1)
    allowed = (served | (members[:, 1] == 2)).all(axis=1)
    return max(zip(served.sum(axis=1)[allowed], bits[allowed], strict=True))


def draw(users, rng):
    res, rx = int(rng.choice([12, 72, 72, 273])), max(4, users) * int(rng.choice([1, 1, 2, 4]))
    kind = rng.choice([*KINDS, "independent"])
    if kind == "independent":
        h = complex_normal(rng, (res, users, users)) * draw_amplitudes(users, users, rng)
    else:
        subcarriers = np.arange(res) * int(rng.choice([1, 4]))
        h = draw_channel(kind, subcarriers, rx, users, rng, 0) * draw_amplitudes(rx, users, rng)
    h *= 10 ** (rng.uniform(-3, 7, users) / 20)
    return {"h": h, "prbs": int(rng.choice([6, 24, 100])), "table": int(rng.integers(1, 4))}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=20_260_026)
    rng = np.random.default_rng(parser.parse_args().seed)
    for users, count in ((2, 400), (3, 400), (4, 400), (6, 20)):
        ratios, fewer, seconds = [], 0, []
        for given in (draw(users, rng) for _ in range(count)):
            (served, best), start = exhaustive(given), time.perf_counter()
            choice = predictor.select_mcs(**given)
            seconds.append(time.perf_counter() - start)
            fewer += users - choice.mcs.count(None) < served
            ratios.append(choice.throughput.sum() / best if best else 1)
        ratios = np.minimum(ratios, 1)
        print(
            f"{users} users: {ratios.mean():.2%} on average, {ratios.min():.1%} at worst, {fewer} "
            f"of {count} serve fewer; median {1e3 * np.median(seconds):.2f} ms"
        )
