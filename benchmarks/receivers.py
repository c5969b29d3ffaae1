"""The losses of a real receiver: against the simulator, and what they cost in time.

``linear`` is the closed form for ``dmrs_error``. ``pilots`` draws estimators, delay spreads and
EVM, and ``doppler`` adds movement. Each compares the predicted and the simulated power at which a
tenth of the first user's blocks fail; a positive difference is careful. ``choices`` decodes what
``select_mcs`` chooses for all those, and ``echoes`` for channels with a late echo.
"""

from timing import side_by_side  # isort: skip

import argparse
import itertools
from functools import partial

import numpy as np

from bmdr import Predictor
from bmdr_training import simulate_blocks
from bmdr_training.decoding.scenarios import KINDS, draw_amplitudes, draw_channel
from waterfall import first_point, measured_point, predicted_point, simulated_point

predictor = Predictor()
SHAPES = [(2, 1), (4, 1), (2, 2), (4, 2), (4, 3), (4, 4), (8, 4), (16, 4), (32, 2), (8, 8), (64, 8)]
ESTIMATORS = ["ocudu", "ocudu", "sionna", {"taps": [3, 2, 1], "edges": "cut", "time": "linear"}]


def one_of(rng, values):
    return values[rng.integers(len(values))]


def multipath(rng, prbs, rx, streams):
    """Twelve paths for each user, with an exponential profile of 30 to 1,000 ns."""
    delays = rng.exponential(30e-9 * 33 ** rng.random(), (streams, 12))
    turns = np.exp(-2j * np.pi * 30e3 * np.arange(12 * prbs)[:, None, None] * delays)
    gains = rng.standard_normal((streams, 12, rx, 2)) @ [1, 1j] / 24**0.5
    return np.einsum("fsp,spr->frs", turns, gains)


def draw(part, detector, rng):
    given = {"mcs": int(rng.integers(27)), "detector": detector}
    given["decoder"] = one_of(rng, ("sum-product-20", "layered-min-sum-6"))
    if part == "linear":
        h = draw_channel(one_of(rng, KINDS), np.arange(48), *one_of(rng, SHAPES), rng, 0)
        return h, given | {"prbs": 4, "dmrs_error": one_of(rng, (0.03, 0.1, 0.2, 0.4))}
    given |= {"prbs": one_of(rng, (2, 4, 8, 16)), "estimator": one_of(rng, ESTIMATORS)}
    given |= {"symbols": 14, "dmrs_symbols": one_of(rng, ([2], [2, 11], [2, 7, 11]))}
    given["evm"] = one_of(rng, (0, 0.035, 0.08))
    given["doppler_hz"] = one_of(rng, arguments.doppler_hz) * (part == "doppler")
    return multipath(rng, given["prbs"], *one_of(rng, SHAPES[:8])), given


def points(h, given, rng):
    """Simulated; predicted; and predicted from one sample for each PRB."""

    def predicted(own, db, **other):
        return predictor.predict_bler(own, noise_var_db=-db, **given | other).bler[0]

    def simulated(db, slots=16):
        seed = int(rng.integers(2**32))
        return simulate_blocks(h * 10 ** (db / 20), **given, blocks=2 * slots, seed=seed)[0].mean()

    if "dmrs_error" in given:
        ours = predicted_point(partial(predicted, h, family="table"))
        return simulated_point(simulated, ours, 0.25), ours
    ideal = predicted_point(partial(predicted, h, estimator=None, evm=0, doppler_hz=0))
    ours = [first_point(partial(predicted, own), ideal, 0.05) for own in (h, h[6::12])]
    return measured_point(simulated, ideal), *ours


def accuracy(part, cases):
    for detector in ("zf", "lmmse", "kbest32")[: 2 if part == "linear" else 3]:
        rng = np.random.default_rng(20_261_225)
        true, *ours = np.array([points(*draw(part, detector, rng), rng) for _ in range(cases)]).T
        for name, own in zip(("every subcarrier", "each PRB"), ours, strict=False):
            miss, said, floors = own - true, np.isnan(own), np.isnan(true)
            print(
                f"{detector:8} {name:17} off by {np.nanmean(abs(miss)):.2f} dB on average, from "
                f"{np.nanmin(miss):+.1f} to {np.nanmax(miss):+.1f}; {sum(said & floors)} of "
                f"{sum(floors)} floors, {sum(said & ~floors)} false",
                flush=True,
            )


def with_echo(h, rng):
    """One more path for each user, of up to its others' power, from 0.3 µs to the cyclic prefix."""
    (res, rx, streams), share = h.shape, 10 ** rng.uniform(-2, 0, h.shape[2])
    turns = np.exp(-2j * np.pi * 30e3 * np.outer(range(res), rng.uniform(0.3e-6, 2.3e-6, streams)))
    return h + rng.standard_normal((rx, streams, 2)) @ [1, 1j] * (share / 2) ** 0.5 * turns[:, None]


def choices(cases, target, echoes):
    """The share of real blocks that fail with the MCSs of ``select_mcs``."""
    rng, found = np.random.default_rng(20_261_226), {}
    for _, detector in itertools.product(range(cases), ("zf", "lmmse", "kbest32")):
        h, given = draw("pilots" if echoes else one_of(rng, ("pilots", "doppler")), detector, rng)
        h = with_echo(h, rng) if echoes else h
        h *= draw_amplitudes(*h.shape[1:], rng)
        del given["mcs"]
        for name, own in (("every subcarrier", h), ("each PRB", h[6::12])):
            chosen = predictor.select_mcs(own, **given, target_bler=target).mcs
            failed = simulate_blocks(h, [mcs or 0 for mcs in chosen], **given, blocks=16)
            served = failed.mean(axis=1)[[mcs is not None for mcs in chosen]]
            for key, value in (given | {"all": "", "shape": h.shape[1:]}).items():
                found.setdefault((name, key, str(value)), []).extend(served)
    for key, own in sorted(found.items()):
        print("{:17} {:13} {:55}".format(*key), f"{np.mean(own):6.1%} of {len(own)} users' blocks")


def times():
    """A profile against none, with the same detector, decoder and DM-RS."""
    rng, sounded = np.random.default_rng(0), {"sounding_error": 0.05, "correlation": 0.9}
    receivers = [("ocudu", "zf"), ("sionna", "lmmse"), ("ocudu", "kbest32")]
    for (profile, detector), prbs, rx in itertools.product(receivers, (6, 51, 273), (4, 16)):
        [settings] = [own.settings for own in predictor.list_profiles() if own.name == profile]
        plain = {name: settings[name] for name in ("decoder", "symbols", "dmrs_symbols")}
        every = multipath(rng, prbs, rx, 12)[6::12].astype(np.complex64) * 3
        given, h = {"prbs": prbs, "detector": detector}, every[:, :, :4].copy()
        calls = {
            "predict_bler": partial(predictor.predict_bler, h, 12, **given),
            "select_mcs": partial(predictor.select_mcs, h, **given),
            "sounded": partial(predictor.select_mcs, h, **given, **sounded),
            "choose_group": partial(
                predictor.choose_group, every, **given, max_streams=4, max_users=4
            ),
        }
        print(f"{profile:7} {detector:8} {prbs:3} PRBs, {rx:2} antennas:", end="")
        for name, call in calls.items():
            ours, other = side_by_side(partial(call, profile=profile), partial(call, **plain))
            print(f"  {name} {ours / other:.2f}x", end="")
        print(flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "part", choices=("linear", "pilots", "doppler", "choices", "echoes", "time")
    )
    parser.add_argument("--cases", type=int, default=100, help="for each detector")
    parser.add_argument("--target", type=float, default=0.1, help="of the choices")
    parser.add_argument("--doppler-hz", type=float, nargs="+", default=(100, 200, 400))
    arguments = parser.parse_args()
    if arguments.part == "time":
        times()
    elif arguments.part in ("choices", "echoes"):
        choices(arguments.cases, arguments.target, arguments.part == "echoes")
    else:
        accuracy(arguments.part, arguments.cases)
