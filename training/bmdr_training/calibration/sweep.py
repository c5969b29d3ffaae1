"""Asks about random drops, and rates each answer on the channel that its grant then meets."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr import Predictor, precoding_matrix
from bmdr_training.calibration.drops import Drop
from bmdr_training.decoding.blocks import simulate_blocks

_BINS = {
    "antennas": (1, 2, 4, 8, 16, 32, 64),
    "prbs": (1, 2, 4, 8, 16, 32, 64, 128),
    "sounding_db": (-15, -10, -5, 0, 5, 10, 20),
    "snr_db": (0, 10, 20),
}
"""Of the factors that have many values: where each range of them starts."""


class Outcome(NamedTuple):
    """Of one drop at one target. The arrays are for the users that were given an MCS."""

    factors: dict[str, Any]
    target: float
    said: NDArray[np.float64]
    met: NDArray[np.float64]
    """The error rates on the true channel."""
    tb_size: NDArray[np.int64]
    decoded: NDArray[np.float64] | None
    """The shares of real blocks that failed."""


def outcomes(
    predictor: Predictor, drop: Drop, targets: Iterable[float], blocks: int = 0
) -> Iterator[Outcome]:
    """With ``blocks``, so many are also really sent."""
    later, covariance = drop.met
    ports, receiver = drop.sounded["streams"], drop.receiver
    for target in targets:
        given: dict[str, Any] = receiver | drop.sounded | drop.impairments
        given["target_bler"] = target
        if "max_streams" in given:
            group = predictor.choose_group(drop.h, **given)
            full_power = given.get("full_power", [False] * len(drop.h[0, 0]))
            links, own = group.links, zip(group.users, group.rank, group.tpmi, strict=True)
            members = {
                user: precoding_matrix(ports, rank, tpmi, full_power=full_power[user])
                for user, rank, tpmi in own
            }
        else:
            links = predictor.select_mcs(drop.h, **given)
            members = dict.fromkeys(range(len(links.mcs)), precoding_matrix(ports, ports, 0))
        if not any(served := [index is not None for index in links.mcs]):
            yield Outcome(
                drop.factors, target, np.empty(0), np.empty(0), np.empty(0, np.int64), None
            )
            continue
        # A user with no MCS sends all the same, as the others' MCSs assume.
        sent: dict[str, Any] = receiver | {
            "mcs": [index or 0 for index in links.mcs],
            "streams": [matrix.shape[1] for matrix in members.values()],
        }
        sent |= {key: each[list(members)] for key, each in drop.impairments.items()}
        true = predictor.predict_bler(_precoded(later, members), **sent, covariance=covariance)
        met, decoded = true.bler, None
        if blocks and covariance is None:  # The simulator's noise is white.
            every = _precoded(drop.later(12), members)
            decoded = simulate_blocks(every, **sent, blocks=blocks).mean(axis=1)[served]
        yield Outcome(
            drop.factors, target, links.bler[served], met[served], links.tb_size[served], decoded
        )


def _precoded(
    h: NDArray[np.complex64], members: dict[int, NDArray[np.complex128]]
) -> NDArray[np.complex64]:
    """The channel of these users' layers, from that of everyone's ports."""
    layers = [
        h[:, :, u * len(w) :][:, :, : len(w)] @ (w * len(w) ** 0.5) for u, w in members.items()
    ]
    return np.concatenate(layers, axis=2, dtype=np.complex64)


class Summary(NamedTuple):
    blocks: int
    said: float
    met: float
    margin: float
    """Half the 95% interval of ``met``."""
    bits: float
    """Delivered for each RE of a drop's allocation, as a mean over the drops."""
    goodput: float
    """Bits delivered in a drop."""


def summary(found: Sequence[Outcome]) -> Summary:
    counts, said, met, bits = np.array(
        [(len(o.met), o.said.sum(), o.met.sum(), o.tb_size @ (1 - o.met)) for o in found]
    ).T
    total = max(counts.sum(), 1)
    margin = 1.96 * np.linalg.norm(met - counts * met.sum() / total) / total
    res = np.array([12 * o.factors["prbs"] * o.factors["symbols"] for o in found])
    return Summary(
        int(counts.sum()),
        said.sum() / total,
        met.sum() / total,
        float(margin),
        float(np.mean(bits / res)),
        float(bits.mean()),
    )


def by_factor(found: Sequence[Outcome]) -> dict[tuple[str, Any], Summary]:
    """For each value of each factor; of a range of values, its start."""
    groups: dict[tuple[str, Any], list[Outcome]] = {}
    for outcome in found:
        for name, value in outcome.factors.items():
            start = max(each for each in _BINS[name] if each <= value) if name in _BINS else value
            groups.setdefault((name, start), []).append(outcome)
    return {key: summary(groups[key]) for key in sorted(groups)}
