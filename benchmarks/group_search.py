"""``choose_group`` and ``choose_grants`` against exhaustive search, and their times."""

from timing import side_by_side  # isort: skip

import argparse
import itertools
import time
from functools import partial

import numpy as np

from bmdr import Predictor
from bmdr.grants.mcs_search import search_mcss
from bmdr.grants.precoding import Precoding, phones_of
from bmdr.kernels.error_rates.links import SERVED
from bmdr.registry.profiles import Profiles
from bmdr.request.questions import GroupChoiceQuestion
from bmdr_training.decoding.scenarios import KINDS, draw_channel
from steps import steps_of

predictor = Predictor()
COLUMNS, STREAMS = 12, 4
BAND = 96
SPANS = [(first, prbs) for prbs in (96, 48, 24, 12) for first in range(0, BAND, prbs)] + [(40, 4)]
SOUNDED = {"sounding_error": 0.05, "correlation": 0.9}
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


def rate(question, channel, groups):
    """The weighted throughput of each group of members, with its best MCSs."""
    places = {m: i for i, m in enumerate(dict.fromkeys(m for group in groups for m in group))}
    weights = [question.weights[member.user] / max(question.weights) for member in places]
    steps = steps_of(predictor, question.among(list(places), channel), weights)
    found = search_mcss(*steps, [tuple(map(places.get, group)) for group in groups])
    return [rated.metric % SERVED * max(question.weights) for rated in found]


def exhaustive(given):
    """The most weighted throughput of any users with any of their precoders."""
    question = GroupChoiceQuestion.parse(Profiles(None, {}).completed(given))
    precoding, groups = Precoding(tuple(phones_of(question))), [()]
    channel = precoding.applied(question.within_headroom(question.channel))
    for options in precoding.options:
        members = [precoding.members(tuple(sorted(own)))[0] for own in options]
        grown = ((*group, member) for group in groups for member in members)
        groups += [
            group
            for group in grown
            if sum(len(m.columns) for m in group) <= STREAMS
            and len(group) <= (question.max_users or STREAMS)
        ]
    size = len(groups) if channel.h.shape[2] == len(precoding.options) else 48
    parts = (groups[first : first + size] for first in range(1, len(groups), size))
    metrics = [metric for part in parts for metric in rate(question, channel, part)]
    # An estimator's losses are exact only among the group's own columns.
    return rate(question, channel, [groups[1 + np.argmax(metrics)]])[0]


def timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def quality(detector, drops, rng, label, ports=1, columns=COLUMNS, **options):
    ratios, times = [], []
    for kind, rx, _ in itertools.product(KINDS, (4, 16, 64), range(drops)):
        given = draw(kind, rx, columns, rng, ports) | options | {"detector": detector}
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


def allocations(detector, drops, rng, label, ports=1, **options):
    """``choose_grants`` on 16 allocations, two of which are also searched exhaustively."""
    ratios, times = [], []
    for kind, rx, _ in itertools.product(KINDS, (4, 16, 64), range(drops)):
        given = draw(kind, rx, COLUMNS, rng, ports) | options | {"detector": detector, "prbs": BAND}
        given["h"] = draw_channel(kind, np.arange(6, 12 * BAND, 12), rx, COLUMNS, rng, 0).astype(
            "c8"
        )
        given |= {"max_streams": STREAMS} | {n: given[n].tolist() for n in ("power", "weights")}
        each = [given | {"prbs": n, "allocated": slice(first, first + n)} for first, n in SPANS]
        together = partial(predictor.choose_grants, allocations=SPANS, **given)
        apart = lambda each=each: [predictor.choose_group(**own) for own in each]  # noqa: E731
        whole = partial(predictor.choose_group, **given)
        times.append(side_by_side(together, apart, whole, rounds=3))
        found = together()
        for place in rng.choice(len(SPANS), 2, replace=False):
            if best := exhaustive(each[place]):
                ratios.append(min(found[place].weighted_throughput / best, 1))
    ours, apart, whole = np.transpose(times)
    calls, wide = len(SPANS) * ours / apart, ours / whole
    print(
        f"{detector}, {label}, 16 allocations: {np.mean(ratios):.2%} on average, {min(ratios):.1%} "
        f"at worst of {len(ratios)}; {1e3 * np.median(times, 0)[0]:.0f} ms, the time of "
        f"{np.median(calls):.1f} calls of choose_group on those ({calls.max():.1f} at worst), "
        f"or {np.median(wide):.1f} on the whole band ({wide.max():.1f})",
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
    parser.add_argument("--detectors", nargs="+", default=["lmmse", "kbest32"])
    parser.add_argument("--parts", nargs="+", default=["groups", "precoders", "allocations"])
    arguments = parser.parse_args()
    rng, few = np.random.default_rng(arguments.seed), max(arguments.drops // 4, 1)
    for detector in arguments.detectors:
        if "groups" in arguments.parts:
            quality(detector, arguments.drops, rng, "12 users")
            quality(detector, few, rng, "3 users of 4 ports", ports=4)
            quality(detector, few, rng, "12 users, from a sounding", **SOUNDED, dmrs_error=0.2)
            quality(detector, few, rng, "12 users, OCUDU's estimator", **REAL)
            scaling(detector, rng)
        if "precoders" in arguments.parts:
            coherent = {"codebook": "coherent", "full_power": False}
            quality(detector, few, rng, "2 coherent users of 4 ports", 4, 8, **coherent)
            quality(detector, few, rng, "4 coherent users of 2 ports", 2, 8, **coherent)
            one = coherent | SOUNDED | {"profile": "ocudu"}
            quality(detector, few, rng, "one of 8 coherent users, sounded, OCUDU", 4, 32, **one)
        if "allocations" in arguments.parts:
            allocations(detector, few, rng, "12 users")
            allocations(detector, few, rng, "12 users, from a sounding", **SOUNDED)
            allocations(
                detector, few, rng, "6 users, sounded, OCUDU", 2, profile="ocudu", **SOUNDED
            )
