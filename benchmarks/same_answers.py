"""Shows whether a change has moved any answer, over random requests of every kind.

Run ``record FILE`` on one checkout and ``compare FILE`` on another. Only the public interface is
used, so any release can record. Each request is asked three times, and must get one answer.
"""

import timing  # noqa: F401  isort: skip

import argparse
import dataclasses
import pickle
from collections import Counter
from pathlib import Path

import numpy as np

from bmdr import BmdrError, Predictor

METHODS = (
    *("predict", "predict_groups", "predict_bler"),
    *("select_mcs", "select_mcs", "select_mcs", "select_mcs_groups", "choose_group"),
)
RECEIVERS = [
    *[({"detector": "kbest32"}, 8), ({"detector": "kbest32"}, 4)] * 3,
    *[({"detector": "lmmse"}, 10)] * 3,
    ({"detector": "zf"}, 6),
    ({"detector": "kbest64"}, 4),
    ({"detector": "kbest32-clip5"}, 5),
    ({"detector": "ml"}, 2),
]
"""Each with the most streams to ask it about."""


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def channel(rng, res, rx, columns):
    """Some paths, with users that may be alike and REs that may be irregular."""
    paths = int(rng.choice([1, 3, 12]))
    delays = rng.uniform(0, rng.choice([0.5, 8]), paths) * np.arange(res)[:, None] / res
    h = np.tensordot(np.exp(2j * np.pi * delays), gaussian(rng, paths, rx, columns), 1)
    h = (h + rng.choice([0, 0, 1, 4]) * h[:, :, :1]) / (paths * rx) ** 0.5
    h *= 10 ** (rng.uniform(*[(8, 25), (-8, 32)][rng.integers(2)], columns) / 20)
    flaw = rng.integers(30)
    if flaw < 2:
        h[rng.random(res) < [0.3, 1][flaw], :, rng.integers(columns)] = 0
    elif flaw < 4:
        h[rng.random(res) < 0.1] = [0, np.nan][flaw - 2]
    return h.astype(np.complex64)


def request(seed):
    rng = np.random.default_rng(seed)
    method, (receiver, most) = rng.choice(METHODS), RECEIVERS[rng.integers(len(RECEIVERS))]
    rx, res = int(rng.choice([2, 4, 8, 16, 16, 32])), int(rng.choice([1, 6, 24, 51, 106, 273, 700]))
    if rng.random() < 0.01:
        receiver, most, res = {"family": "cnn"}, 4, min(res, 24)
    most, grouped = min(most, rx), "group" in method
    columns = int(rng.integers(most, 14) if grouped else rng.integers(1, most + 1))
    streams = []
    while sum(streams) < columns:
        ports = rng.choice([1, 2, 4] if grouped else [1, 2, 4, 5]) if seed % 3 == 0 else 1
        streams.append(int(min(ports, most, columns - sum(streams))))
    users, given = len(streams), {"h": channel(rng, res, rx, columns), **receiver}

    def sometimes(share, **options):
        given.update({name: value for name, value in options.items() if rng.random() < share})

    def each(values):
        return rng.choice(values, users).tolist()

    def group():
        order = rng.permutation(users)[: rng.integers(1, users + 1)]
        return order[np.cumsum(np.take(streams, order)) <= most].tolist()

    given.update({"streams": streams} if users < columns else {})
    loud = gaussian(rng, res, rx, 1) * (rng.random((res, 1, 1)) < 0.1) * 3
    per_re = np.eye(rx) + loud @ loud.conj().swapaxes(1, 2)
    noises = [{"noise_var": 0.5}, {"noise_var": rng.uniform(0.5, 2, res)}, {"covariance": per_re}]
    sometimes(0.4, **[*noises, {"covariance": np.eye(rx) + 0.2}][rng.integers(4)])
    sometimes(0.2, **[{"power": each([0, 0.5, 1, 1, 2, 3])}, {"target_snr_db": 8}][seed % 2])
    sometimes(0.12, dmrs_error=0.2, skip_invalid=True, skip_empty=True)
    sometimes(0.04, error_covariance=0.1 * np.eye(rx))
    if method.endswith("groups"):
        given["groups"] = [group() for _ in range(rng.choice([1, 3, 8]))]
    if method in ("predict", "predict_groups"):
        sometimes(0.3 * (method == "predict"), per_re=True)
        return method, given | {"modulation": each([2, 4, 6, 8])}

    given["prbs"] = int(rng.choice([1, 4, 6, 12, 24, 51, 106, 273]))
    sometimes(0.25, table=[2, 3, each([1, 2])][rng.integers(3)], offset_db=each([-2, 0, 1.5]))
    sometimes(0.2, sounding_error=each([1e-6, 0.03, 0.3]), correlation=each([0.6, 0.95, 1]))
    sometimes(0.15, allocated=slice(res // 3, res // 2 + 1), symbols=int(rng.integers(2, 15)))
    sometimes(0.1, overhead=12, decoder="layered-min-sum-6")
    if method == "predict_bler":
        sometimes(0.2, rv=2)
        return method, given | {"mcs": each(range(28))}
    sometimes(0.2, target_bler=each([1e-3, 0.01, 0.3, 0.6]), max_mcs=each([5, 15, 22, 28]))
    if method == "choose_group":
        given["max_streams"] = int(rng.integers(1, most + 1))
        sometimes(0.3, weights=each([0, 1, 1, 2, 5]), fixed={0: (int(rng.integers(20)), [0])})
    return method, given


def flattened(value, path=""):
    """Each plain value or array within an answer, by its path."""
    if dataclasses.is_dataclass(value):
        parts = [(f"{path}.{name}", each) for name, each in vars(value).items()]
    elif isinstance(value, list) and value and not isinstance(value[0], int | list | None):
        parts = [(f"{path}[{place}]", each) for place, each in enumerate(value)]
    else:
        return {path: value}
    return {key: leaf for name, each in parts for key, leaf in flattened(each, name).items()}


def differences(one, other):
    if one.keys() != other.keys():
        return ["kind of answer"]
    return [
        key
        for key, value in one.items()
        if not (
            np.shape(value) == np.shape(other[key]) and np.allclose(value, other[key], 1e-3, 2e-3)
            if isinstance(value, np.ndarray | float)
            else value == other[key]
        )
    ]


def answer(predictor, seed):
    (method, given), answers = request(seed), []
    for _ in range(3):
        try:
            answers.append(flattened(getattr(predictor, method)(**given)))
        except BmdrError as error:
            answers.append({type(error).__name__: str(error)})
    assert not differences(answers[0], answers[1]) + differences(answers[0], answers[2]), seed
    return answers[0]


def is_wide_and_sounded(given):
    """Whether the highest MCS may have a code block that crosses the band under four times."""
    bits = 7.41 * 12 * given.get("prbs", 0) * max(given.get("streams", [1]))
    sounded = "sounding_error" in given or "correlation" in given
    return sounded and bits > 8448 / min(4, given.get("symbols", 12))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path)
    parser.add_argument("--requests", type=int, default=5000)
    options, predictor = parser.parse_args(), Predictor()
    if options.action == "record":
        answers = [answer(predictor, seed) for seed in range(options.requests)]
        options.file.write_bytes(pickle.dumps(answers))
        return
    asked, moved = Counter(), Counter()
    for seed, before in enumerate(pickle.loads(options.file.read_bytes())[: options.requests]):
        method, given = request(seed)
        kind = f"{method}{', wide and sounded' * is_wide_and_sounded(given)}"
        asked[kind] += 1
        if found := differences(before, answer(predictor, seed)):
            moved[kind] += 1
            print(f"request {seed}, {kind}: {' '.join(found[:6])}")
    for kind, count in sorted(asked.items()):
        print(f"{kind:40} {moved[kind]:4} of {count:4} moved")


if __name__ == "__main__":
    main()
