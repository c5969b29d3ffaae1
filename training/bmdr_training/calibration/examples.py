"""Examples for the model of uncertainty: what it is told of a member, and what the grant met."""

import pickle
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from bmdr import Predictor
from bmdr.engine import Engine
from bmdr.kernels.rates.outlooks import BITS, MEASURED
from bmdr.nr.mcs_tables import TABLES
from bmdr.prepared.links import PredictBler
from bmdr.request.questions import BlerQuestion
from bmdr_training.calibration.drops import Drop, draw
from bmdr_training.calibration.sites import FAMILIES, HELD_OUT

DROPS, _GROUPS = 100, 2
"""In a batch, and of a drop."""
_SEEDS = 4
_LOWEST_DB = -15
"""No MCS works below it."""
_FOLDER = Path("work/uncertainty")
_predictor, _engine = cache(Predictor), cache(Engine)


class Examples(NamedTuple):
    """A row for each member."""

    inputs: NDArray[np.float32]
    above_db: NDArray[np.float64]
    """The effective SINR that it met, over the typical channel's."""
    worse: NDArray[np.float32]
    worse_db: NDArray[np.float64]
    """Its inputs with more error or age, and what that adds to the typical channel's SINR."""
    prbs: NDArray[np.int64]


def examples(batch: int) -> Examples:
    """The true SINRs are kept, as they do not depend on the model's inputs."""
    path, families = _FOLDER / str(batch), [name for name in FAMILIES if name != HELD_OUT]
    labels = pickle.loads(path.read_bytes()) if path.exists() else {}
    rows = []
    for number in range(batch * DROPS, (batch + 1) * DROPS):
        drop = draw(1 + batch % _SEEDS, number, families, number % 2 == 0, 0.5, 0.4)
        for group, (users, gain) in enumerate(_groups(drop, np.random.default_rng(number))):
            key, given = (number, group, *users.tolist()), _question(drop, users, gain)
            if _is_known(given):
                continue
            likely = _likely_mcss(given, rng := np.random.default_rng([number, group]))
            if key not in labels:
                labels[key] = _label(drop, users, gain, likely)
            given["mcs"], true_db = labels[key]
            inputs, typical_db = _typical(given)
            worse, worse_db = (inputs, typical_db) if group else _typical(_less_certain(given, rng))
            true_db = np.maximum(true_db, _LOWEST_DB - 5)
            own = (
                inputs,
                true_db - typical_db,
                worse,
                worse_db - typical_db,
                np.full(len(users), given["prbs"]),
            )
            rows.append([np.compress(typical_db > _LOWEST_DB, each, axis=0) for each in own])
    _FOLDER.mkdir(parents=True, exist_ok=True)
    path.with_suffix(".part").write_bytes(pickle.dumps(labels))
    path.with_suffix(".part").rename(path)
    return Examples._make(map(np.concatenate, zip(*rows, strict=True)))


def _groups(drop: Drop, rng: np.random.Generator) -> Iterator[tuple[NDArray[np.intp], float]]:
    """Some of its users, and a factor on their power."""
    ports, users = drop.sounded["streams"], len(drop.sounded["correlation"])
    most = min(drop.factors["streams"] // ports, users)
    for group in range(_GROUPS * (most > 0)):
        count = int(rng.integers(1, most + 1)) if group == 1 else most
        chosen, gain = np.sort(rng.choice(users, count, replace=False)), 10 ** rng.uniform(-1, 1)
        if ports == 1 and count < users and not group:  # Some are picked by their looks.
            given = _question(drop, np.arange(users), gain)
            looks = {name: given[name] for name in ("h", "prbs", "allocated", "power")}
            looks |= {"weights": 4 ** rng.random(users), "max_streams": count, "noise_var": 1}
            chosen = np.array(_predictor().choose_group(**looks, detector="lmmse").users or chosen)
        yield chosen, gain


def _question(drop: Drop, users: NDArray[np.intp], gain: float) -> dict[str, Any]:
    ports, given = drop.sounded["streams"], drop.sounded | drop.impairments
    shared = "streams", "allocated", "covariance"
    own: dict[str, Any] = {name: given[name] for name in shared if name in given}
    own["power"] = gain * (
        np.full(len(users), ports) if given["power"] is None else given["power"][users]
    )
    for name in (
        "sounding_error",
        "correlation",
        "unseen_fading",
        "headroom_prbs",
        *drop.impairments,
    ):
        if name in given:
            own[name] = np.asarray(given[name])[users]
    return drop.receiver | own | {"h": drop.h[:, :, _columns(users, ports)]}


def _columns(users: NDArray[np.intp], ports: int) -> NDArray[np.intp]:
    return (ports * users[:, None] + np.arange(ports)).ravel()


def _is_known(given: dict[str, Any]) -> bool:
    """Or nearly, so that the model is not asked."""
    error = given["sounding_error"].min() / (np.abs(given["h"]) ** 2).mean(axis=(0, 1)).max()
    is_fresh = given["correlation"].min() > 0.9999 and not np.any(given.get("unseen_fading"))
    return bool(is_fresh and error < 1e-4)


def _typical(given: dict[str, Any]) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    question = BlerQuestion.parse(_engine(None).completed(given))
    h = question.channel.h
    return cast(PredictBler, _engine(None).prepare(question)).typical(h)


def _likely_mcss(given: dict[str, Any], rng: np.random.Generator) -> list[int]:
    """From the sounding alone, and the further below its promise, the more is unknown."""
    inputs, _ = _typical(given | {"mcs": 0})
    care = 1 + 10 * inputs[:, MEASURED] ** 2 + 2 * bool(given.get("estimator"))
    lower_db = abs(rng.standard_normal()) * care + rng.normal(1, 2, len(inputs))
    bits = np.log2(1 + (2 ** inputs[:, BITS] - 1) * 10 ** (-lower_db / 10))
    needed = [mcs.bits * mcs.code_rate for mcs in TABLES[given["table"]]]
    return [max(int(np.searchsorted(needed, own)) - 1, 0) for own in bits]


def _label(
    drop: Drop, users: NDArray[np.intp], gain: float, mcs: list[int]
) -> tuple[list[int], NDArray[np.float64]]:
    (h, covariance), ports = drop.met, drop.sounded["streams"]
    own: dict[str, Any] = {name: each[users] for name, each in drop.impairments.items()}
    own |= drop.receiver
    sent = h[:, :, _columns(users, ports)] * gain**0.5
    met = _predictor().predict_bler(sent, mcs, streams=ports, covariance=covariance, **own)
    return mcs, met.sinr_db


def _less_certain(given: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    if rng.random() < 0.5:
        return given | {"correlation": given["correlation"] * (1 - 0.5 * rng.random() ** 2)}
    return given | {"sounding_error": given["sounding_error"] * (1 + 3 * rng.random() ** 2)}
