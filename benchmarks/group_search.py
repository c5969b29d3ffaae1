"""``choose_group`` against exhaustive search, and its time as the candidates grow in number."""

from timing import side_by_side  # isort: skip

import argparse
import itertools
import time
from functools import partial

import numpy as np

from bmdr import Predictor
from bmdr.grants.mcs_search import search_mcss
from bmdr.kernels.error_rates.links import SERVED
from bmdr.registry.profiles import Profiles
from bmdr.request.questions import GroupChoiceQuestion
from bmdr_training.decoding.scenarios import KINDS, draw_channel
from steps import steps_of

predictor = Predictor()
COLUMNS, STREAMS = 12, 4
REAL = {"estimator": "ocudu", "symbols": 14, "dmrs_symbols": [2, 11], "evm": 0.035}


def draw(kind, rx, columns, rng, ports=1):
    """Users within 6 dB of a level of 6 to 28 dB. Weights are equal, or spread over a decade."""
    prbs, users = int(rng.choice([6, 24, 100])), columns // ports
    h = draw_channel(kind, np.arange(0, 12 * prbs, 1 + prbs // 8), rx, columns, rng, 0)
    snr_db = rng.uniform(6, 28) + rng.uniform(-6, 6, users)
    return {
        "h": h.astype(np.complex64),
        "streams": ports,
        "power": 10 ** (snr_db / 10) / rx,
        "prbs": prbs,
        "table": int(rng.integers(1, 3)),
        "weights": 10 ** (rng.random(users) * rng.integers(2)),
    }


def rate(question, members, groups):
    weights = [question.weights[user] / max(question.weights) for user, _ in members]
    own = question.among(members, question.channel)
    return search_mcss(*steps_of(predictor, own, weights), groups)


def exhaustive(given):
    """The most weighted throughput of any set of columns, each with its best MCSs."""
    question = GroupChoiceQuestion.parse(Profiles(None, {}).completed(given))
    ports = given["streams"]
    sets = [s for n in range(STREAMS) for s in itertools.combinations(range(COLUMNS), n + 1)]
    places = {}
    groups = [
        tuple(
            places.setdefault((user, tuple(c % ports for c in own)), len(places))
            for user, own in itertools.groupby(columns, lambda c: c // ports)
        )
        for columns in sets
    ]
    members = list(places)
    winner = max(rate(question, members, groups), key=lambda rated: rated.metric % SERVED)
    # On its own channel: among realisations drawn for all, the winner is in part the luckiest.
    members = [members[place] for place in winner.group[0]]
    [rated] = rate(question, members, [tuple(range(len(members)))])
    return rated.metric % SERVED * max(question.weights)


def timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def quality(detector, drops, rng, label, ports=1, **options):
    ratios, times = [], []
    for kind, rx, _ in itertools.product(KINDS, (4, 16, 64), range(drops)):
        given = draw(kind, rx, COLUMNS, rng, ports) | options | {"detector": detector}
        best, slow = timed(partial(exhaustive, given))
        choose = partial(predictor.choose_group, **given, max_streams=STREAMS)
        choose()
        choice, quick = timed(choose)
        ratios.append(choice.weighted_throughput / best if best else 1)
        times.append((quick, quick / slow))
    ratios, (quick, share) = np.minimum(ratios, 1), np.array(times).T
    print(
        f"{detector}, {label}, {len(ratios)} drops: {ratios.mean():.2%} on average, "
        f"{ratios.min():.1%} at worst; {1e3 * np.median(quick):.1f} ms, {share.mean():.1%} of the "
        f"time ({share.max():.1%} at worst)",
        flush=True,
    )


def scaling(detector, rng):
    for streams, ports in ((4, 1), (8, 1), (4, 4), (None, 1)):
        times = np.zeros(3)
        for _ in range(4):
            given = draw("rayleigh", 64, 64 * ports, rng, ports) | {"detector": detector}
            fewer = [
                given
                | {"h": given["h"][:, :, : users * ports].copy()}
                | {name: given[name][:users] for name in ("power", "weights")}
                for users in (12, 32, 64)
            ]
            calls = (partial(predictor.choose_group, **g, max_streams=streams) for g in fewer)
            times += np.array(side_by_side(*calls, rounds=3)) / 4
        print(
            f"{detector}, max_streams {streams}, {ports} port(s), 12, 32 and 64 candidates: "
            f"{np.round(1e3 * times, 1)} ms, {times[2] / times[0]:.1f}x for 5.3x as many"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=20_261_221)
    parser.add_argument("--drops", type=int, default=8, help="of each channel and antenna count")
    arguments = parser.parse_args()
    rng, few = np.random.default_rng(arguments.seed), max(arguments.drops // 4, 1)
    for detector in ("lmmse", "kbest32"):
        quality(detector, arguments.drops, rng, "12 users")
        quality(detector, few, rng, "3 users of 4 ports", ports=4)
        sounded = {"sounding_error": 0.05, "correlation": 0.9, "dmrs_error": 0.2}
        quality(detector, few, rng, "12 users, from a sounding", **sounded)
        scaling(detector, rng)
        quality(detector, few, rng, "12 users, OCUDU's estimator", **REAL)
