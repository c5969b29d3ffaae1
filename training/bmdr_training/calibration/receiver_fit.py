"""Fits the constants of a real receiver's losses to decoded blocks, and writes them into bmdr.

These get the most likelihood on random grants near their waterfalls:

``mismatch``
    The share that counts of what one noise variance for the whole band loses.
``drift``, ``drift_aligned``, ``drift_excess``, ``fade``
    Factors on the change within a slot that the estimate misses, on its part in the channel's own
    direction, on how far it varies between slots, and on the fade of a code block.
``drift_order``
    The order of its mean over the symbols.

These get the boldest value with which the chosen MCSs keep their targets:

``drift_care``
    The factor on ``drift_excess`` in a choice.
``hidden_error``
    For each dB of bias that is inferred between samples, the deviation in dB that a choice allows.
``care``
    How fast the spreads of a choice grow as its target falls.

Run ``python -m bmdr_training.calibration.receiver_fit``. It keeps its blocks in work/decoded.
"""

import json
import pickle
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bmdr import Predictor
from bmdr.channel_state.fitted import FITTED, PATH
from bmdr_training.calibration.decoded import Grant, Trial, draw_grant, trials
from bmdr_training.decoding.blocks import simulate_blocks

SEED, GRANTS, CHOICES = 1, 900, 500
_FOLDER = Path("work/decoded")
_STILL = {"mismatch": 0.25}
_MOVING = {"drift": 1.0, "drift_aligned": 0.5, "drift_excess": 2.0, "fade": 1.0, "drift_order": 0.5}
"""Where each starts, and is drawn to."""
_PULL, _STEPS, _LONGEST_STEP, _NUDGE = 10.0, 4, 0.3, 0.1
_OUTLIERS = 0.1
"""The share of the trials that may be either way, so that these do not widen every spread."""
_BOLDEST = {
    "drift_care": ([1.0, 1.5, 2.0, 3.0], 0.1, 0.04),
    "hidden_error": ([0.3, 0.4, 0.5, 0.7], 0.1, 0.04),
    "care": ([0.75, 1.0, 1.25, 1.5], 0.01, 0.015),
}
"""The values to try, the target, and the share of the blocks that may fail. Some of these channels
are longer than the cyclic prefix, and their samples mislead whatever is allowed."""
_predictor = cache(Predictor)


@cache
def _decoded(number: int) -> tuple[Grant, list[Trial]]:
    if not (path := _FOLDER / str(number)).exists():
        rng, unfinished = np.random.default_rng([SEED, number]), path.with_suffix(".part")
        unfinished.write_bytes(pickle.dumps((grant := draw_grant(rng), trials(grant, rng))))
        unfinished.rename(path)
    found: tuple[Grant, list[Trial]] = pickle.loads(path.read_bytes())
    return found


def _predicted(constants: dict[str, float], number: int) -> list[float]:
    FITTED.update(constants)
    grant, tried = _decoded(number)
    h, ask = grant.h().astype(complex), _predictor().predict_bler
    return [ask(h, mcs, noise_var_db=-db, **grant.given).bler[0] for mcs, db, _ in tried]


def _most_likely(pool: Executor, start: dict[str, float], numbers: list[int]) -> None:
    """By Fisher's scoring, on the constants' logs."""
    failed = np.array([each.failed for number in numbers for each in _decoded(number)[1]])

    def said(logs: NDArray[np.float64]) -> NDArray[np.float64]:
        ask = partial(_predicted, FITTED | dict(zip(start, np.exp(logs).tolist(), strict=True)))
        each = np.concatenate([*pool.map(ask, numbers, chunksize=20)])
        return np.asarray(_OUTLIERS + (1 - 2 * _OUTLIERS) * each)

    logs = first = np.log([*start.values()])
    for _ in range(_STEPS):
        now, unit = said(logs), np.eye(len(logs))
        slopes = np.array([said(logs + _NUDGE * own) - now for own in unit]) / _NUDGE
        weighted = slopes / (now * (1 - now))
        score = weighted @ (failed - now) - _PULL * (logs - first)
        step = np.linalg.solve(weighted @ slopes.T + _PULL * unit, score)
        logs = logs + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        print(f"mean square error {np.mean((failed - now) ** 2):.4f}", np.exp(logs).round(2))
    FITTED.update(zip(start, np.exp(logs).round(2).tolist(), strict=True))


@cache
def _failed(number: int, mcs: int, gain_db: float) -> float:
    grant, _ = _decoded(number)
    blocks = min(max(400 // grant.given["prbs"], 8), 32)
    h = grant.h() * 10 ** (gain_db / 20)
    return float(simulate_blocks(h, mcs, **grant.given, blocks=blocks, seed=number).mean())


def _chosen(constants: dict[str, float], target: float, number: int) -> float:
    """The share that fails of what is chosen from one sample for each PRB; NaN for no MCS."""
    FITTED.update(constants)
    (grant, _), gain_db = _decoded(number), np.random.default_rng(number).uniform(0, 35)
    h, ask = grant.h(12).astype(complex), _predictor().select_mcs
    [mcs] = ask(h, target_bler=target, noise_var_db=-gain_db, **grant.given).mcs
    return np.nan if mcs is None else _failed(number, mcs, gain_db)


def main() -> None:
    _FOLDER.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(2) as pool:
        every = pool.map(_decoded, range(GRANTS))
        moves = [bool(grant.given["doppler_hz"]) for grant, _ in every]
        _most_likely(pool, _STILL, [number for number in range(GRANTS) if not moves[number]])
        _most_likely(pool, _MOVING, [number for number in range(GRANTS) if moves[number]])
        FITTED.update({name: values[1] for name, (values, *_) in _BOLDEST.items()})
        for name, (values, target, allowed) in _BOLDEST.items():
            numbers = [n for n in range(CHOICES) if moves[n] or name != "drift_care"]
            for FITTED[name] in values:
                ask = partial(_chosen, dict(FITTED), target)
                failed = np.nanmean([*pool.map(ask, numbers, chunksize=20)])
                print(f"{name} {FITTED[name]}: {failed:.2%} fail", flush=True)
                if failed <= allowed:
                    break
    PATH.write_text(json.dumps(FITTED, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()
