"""Predicted 10% points, against those measured on a stack's PUSCH receiver.

FILE is a NumPy archive. Its ``cases`` are a JSON list, each with a grant, a ``channel`` N whose
taps are ``gains_N`` [taps, rx, layers] and ``delays_s_N``, and ``measured_db``: the gain at which
10% of blocks fail, or null for an error floor. Nothing is fitted to them.
"""

import argparse
import json

import numpy as np

from bmdr import Predictor
from waterfall import TARGET, predicted_point, simulated_point

MOST_DB = 50
predictor, rng = Predictor(), np.random.default_rng(0)


def keywords(case):
    given = {name: case[name] for name in ("prbs", "table", "dmrs_symbols", "evm", "doppler_hz")}
    if arguments.profile == "ocudu":  # Its equaliser is a setting.
        given["detector"] = {"zf": "zf", "mmse": "lmmse"}[case["equalizer"]]
    return given | {"profile": arguments.profile, "streams": case["layers"]}


def channel(file, case, spacing):
    """One sample in the middle of every so many subcarriers."""
    places = (
        np.arange(spacing // 2, 12 * case["prbs"], spacing) if spacing < 12 * case["prbs"] else [6]
    )
    turns = np.outer(places, 30e3 * file[f"delays_s_{case['channel']}"])
    return np.tensordot(np.exp(-2j * np.pi * turns), file[f"gains_{case['channel']}"], 1)


def predicted(h, case, **sounding):
    def answer(db):
        return predictor.predict_bler(
            h, case["mcs"], noise_var_db=-db, **keywords(case), **sounding
        )

    point = predicted_point(lambda db: answer(db).bler[0])
    return point if point < MOST_DB else np.nan


def sounded(h, case):
    """With an error 20 dB below it."""
    error = np.mean(np.abs(h) ** 2) / 100
    noise = rng.standard_normal((*h.shape, 2)) @ [1, 1j] * np.sqrt(error / 2)
    return predicted(h + noise, case, sounding_error=error)


def simulated(h, case):
    from bmdr_training import simulate_blocks

    def bler(db):
        given = keywords(case) | {"blocks": 48, "seed": int(rng.integers(2**32))}
        return simulate_blocks(h * 10 ** (db / 20), case["mcs"], **given).mean()

    if bler(MOST_DB) > TARGET:
        return np.nan
    start = np.nan_to_num(predicted(h, case), nan=30)
    return simulated_point(bler, start, 0.4)


WAYS = {
    "every subcarrier": (1, predicted),
    "each PRB": (12, predicted),
    "each PRB, noisy": (12, sounded),
    "simulator": (1, simulated),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--profile", default="ocudu")
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=WAYS)
    parser.add_argument("--each", action="store_true", help="print every case")
    arguments = parser.parse_args()
    file = np.load(arguments.file)
    cases = json.loads(str(file["cases"]))
    true = np.array([case["measured_db"] for case in cases], float)
    floors, misses = np.isnan(true), []
    for name in arguments.ways:
        spacing, find = WAYS[name]
        found = np.array([find(channel(file, c, spacing), c) for c in cases])
        miss, said = found - true, np.isnan(found)
        misses.append(np.where(floors, found, miss))
        print(
            f"{name:17} off by {np.nanmean(abs(miss)):.2f} dB on average, from "
            f"{np.nanmin(miss):+.1f} to {np.nanmax(miss):+.1f}; {sum(said & floors)} of "
            f"{sum(floors)} floors, {sum(said & ~floors)} false",
            flush=True,
        )
    for case, row in zip(cases, np.transpose(misses), strict=True) if arguments.each else ():
        print(*(f"{miss:+6.2f}" for miss in row), *list(case.values())[:12])
