"""The Monte-Carlo estimate of each stream's rate and other statistics: send, detect, score."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.statistics import MEASURED
from bmdr_training.detectors.protocol import Detector
from bmdr_training.monte_carlo import correction, scoring
from bmdr_training.monte_carlo.observation import Observation, pilot_estimated_channel

Metric: TypeAlias = Literal["bmdr", "gmi", "corrected"]
Counter: TypeAlias = Callable[[int], object]
"""Is told of received vectors as they are detected."""

VECTORS_PER_TASK = 16384
_SAMPLES_PER_ESTIMATE = 16


class Estimation(NamedTuple):
    """A receiver that estimates each RE's channel from DM-RS, anew for every 16 samples."""

    dmrs_error: NDArray[np.floating]
    """[REs]."""
    antennas: NDArray[np.integer]
    """[REs]."""


def simulate(
    observation: Observation,
    bits: NDArray[np.integer],
    detector: Detector,
    samples: int,
    seed: Sequence[int],
    metric: Metric = "bmdr",
    users: Sequence[int] | None = None,
    threads: int = 1,
    estimation: Estimation | None = None,
    count: Counter | None = None,
) -> NDArray[np.float64]:
    """[REs, streams, measured statistics] for modulations ``bits`` [REs, streams].

    An inactive stream gets 0 and is hidden from the detector. The work is cut into tasks that
    depend on the input alone, each with its own random stream, so ``threads`` cannot change the
    result.
    """
    owners = np.arange(bits.shape[1]) if users is None else np.array(users)
    kinds, kind_of = np.unique(bits * observation.r.any(axis=1), axis=0, return_inverse=True)
    size = max(1, VECTORS_PER_TASK // samples)
    tasks = []
    for number, kind in enumerate(kinds):
        if kind.any():
            res = np.flatnonzero(kind_of.ravel() == number)
            tasks += [(kind, res[i : i + size]) for i in range(0, len(res), size)]
    found = np.zeros((*bits.shape, MEASURED))

    def run(task: tuple[NDArray[np.integer], NDArray[np.intp]]) -> int:
        kind, res = task
        active = kind > 0
        found[np.ix_(res, active)] = _measure(
            observation[res] if active.all() else observation[res].without(~active),
            tuple(kind[active].tolist()),
            detector,
            samples,
            np.random.Generator(np.random.SFC64([*seed, int(res[0])])),
            metric,
            owners[active].tolist(),
            estimation and Estimation(estimation.dmrs_error[res], estimation.antennas[res]),
        )
        return len(res) * samples

    with ThreadPoolExecutor(threads) as pool:
        try:
            for vectors in pool.map(run, tasks):
                if count:
                    count(vectors)
        finally:
            pool.shutdown(cancel_futures=True)
    return found


def transmit(
    observation: Observation,
    modulations: tuple[int, ...],
    detector: Detector,
    samples: int,
    rng: np.random.Generator,
) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
    """The detector's LLRs [REs, samples, bits] for random symbols [REs, streams, samples]."""
    index = rng.integers(0, 256, (len(observation.r), len(modulations), samples), np.uint8)
    sent = index & (2 ** np.array(modulations, np.int32)[:, None] - 1)
    return detector(observation.receive(sent, modulations, rng), observation.r, modulations), sent


def _transmit_with_estimates(
    r: NDArray[np.complex64],
    estimation: Estimation,
    modulations: tuple[int, ...],
    detector: Detector,
    samples: int,
    rng: np.random.Generator,
) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
    """As :func:`transmit`, with a fresh estimate of ``r`` for each run of samples."""
    runs = -(-samples // _SAMPLES_PER_ESTIMATE)
    error, antennas = (np.repeat(values, runs) for values in estimation)
    estimates = pilot_estimated_channel(r.repeat(runs, axis=0), error, antennas, rng)
    llr, sent = transmit(estimates, modulations, detector, _SAMPLES_PER_ESTIMATE, rng)
    by_stream = sent.reshape(len(r), runs, len(modulations), -1).swapaxes(1, 2)
    return (
        llr.reshape(len(r), -1, llr.shape[2])[:, :samples],
        np.ascontiguousarray(by_stream.reshape(len(r), len(modulations), -1)[:, :, :samples]),
    )


def _measure(
    observation: Observation,
    modulations: tuple[int, ...],
    detector: Detector,
    samples: int,
    rng: np.random.Generator,
    metric: Metric,
    users: list[int],
    estimation: Estimation | None,
) -> NDArray[np.float64]:
    counts = [min(VECTORS_PER_TASK, samples - i) for i in range(0, samples, VECTORS_PER_TASK)]
    sent = (
        transmit(observation, modulations, detector, count, rng)
        if estimation is None
        else _transmit_with_estimates(observation.r, estimation, modulations, detector, count, rng)
        for count in counts
    )
    run = 1 if estimation is None else _SAMPLES_PER_ESTIMATE
    if metric == "bmdr":
        found = [scoring.stream_statistics(*part, modulations, run) for part in sent]
        return np.asarray(np.average(found, axis=0, weights=counts))
    parts = [correction.signed_llrs(*part, modulations) for part in sent]
    signed = [np.concatenate(stream, axis=1) for stream in zip(*parts, strict=True)]
    if metric == "gmi":
        repaired = correction.scaled_llrs(signed, users)
    else:
        repaired = correction.corrected_llrs(signed)
    return np.stack([scoring.signed_statistics(stream, run) for stream in repaired], axis=1)
