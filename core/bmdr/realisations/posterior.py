"""Draws what a channel may be when a grant is used, from a noisy sounding of some age.

Each column is taken apart into delays, and into beams: the eigenvectors of its covariance. Those
components are treated as independent and Gaussian, with the powers that the sounding shows beyond
its error. So a realisation keeps a user's directions and delay spread, as a moving user does, while
each component fades. The draws are fixed: the same request gives the same answer.
"""

import json
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bmdr.interruption import checkpoint
from bmdr.kernels.realisations.posterior import REALISATIONS, scale, shrink, variances
from bmdr.kernels.realisations.strata import HALF, power_moments, stratify
from bmdr.realisations.beams import CellBeams, cell_beams
from bmdr.realisations.components import Components
from bmdr.realisations.delay_profile import on_res, roots
from bmdr.request.channel import MAX_CANDIDATE_STREAMS

PATH = Path(__file__).with_name("fitted.json")
FITTED: dict[str, float] = json.loads(PATH.read_text())
"""``bmdr_training.calibration.fit`` says what they are, and rebuilds them."""

_MOST_DELAYS = 32
"""Only so many of a column's strongest delays vary; on as few REs, half as many."""
_DRAWS, _DRAWS_APART = 16_381, 2741


def draw_realisations(
    h: NDArray[np.complex64],
    parts: list[Components],
    correlation: NDArray[np.float64],
    res: NDArray[np.intp],
    alone: bool,
) -> tuple[NDArray[np.complex64], NDArray[np.bool_]]:
    """[realisations, chosen REs, rx, columns], and which columns are no more than noise.

    ``h`` is [REs, rx, columns] in order of frequency, and ``parts`` are its components; a column
    that has none is left at 0. ``correlation`` is for each column. ``res`` is [2, chosen REs]:
    those of the even realisations, and of the odd ones. The columns are ``alone`` if they are all
    one user's.
    """
    _, rx, columns = h.shape
    out, undetected = (
        np.zeros((HALF, *res.shape, rx, columns), np.complex64),
        np.zeros(columns, np.bool_),
    )
    if parts:
        cell, first = cell_beams([each.profile for each in parts], FITTED["sharing"]), 0
        ranks = (
            np.concatenate([each.profile.keys for each in parts]).argsort(kind="stable").argsort()
        )
    for part in parts:
        checkpoint()
        own, values = part.columns, part.profile.powers.shape[1]
        places = res if values == len(h) else np.minimum(res // part.step, values - 1)
        own_ranks, first = ranks[first : first + len(own)].tolist(), first + len(own)
        found = _draw(part, correlation.take(own), places, alone, own_ranks, cell)
        where = slice(own[0], own[-1] + 1) if own[-1] - own[0] < len(own) else own
        out[..., where], undetected[where] = found.transpose(3, 1, 2, 4, 0), ~part.profile.detected
    if not h[res, 0].all():
        out *= h[res].any(axis=2, keepdims=True)  # What is inactive stays so.
        undetected &= h.any(axis=(0, 1))
    return out.reshape(REALISATIONS, -1, rx, columns), undetected


def _draw(
    part: Components,
    correlation: NDArray[np.float64],
    res: NDArray[np.intp],
    alone: bool,
    ranks: list[int],
    cell: CellBeams | None,
) -> NDArray[np.complex64]:
    """[columns, 2, chosen REs, realisations / 2, rx]."""
    own, (beams, shares, gains, signal) = part.profile, part.beams
    columns, count, rx = own.parts.shape
    shrink(parts := own.parts @ beams, own.powers, gains)
    means = on_res(parts, res.ravel())
    most = min(count, _MOST_DELAYS if res.size > _MOST_DELAYS else _MOST_DELAYS // 2)
    delays = np.ascontiguousarray((-own.powers).argsort(kind="stable")[:, :most])
    unsure, totals = np.empty((*delays.shape, rx), np.float32), np.empty((columns, 2))
    variances(own.powers, shares, correlation, delays, unsure, totals)

    # They are drawn on the antennas, so that it does not matter which of equal beams were found.
    draws = np.empty((columns, 2 * most * HALF, rx), np.complex64)
    for rank, basis, out in zip(ranks, beams, draws, strict=True):
        np.dot(_draws(rank, most, rx), basis, out=out)
    scale(draws.view(np.float32).reshape(columns, 2, most, HALF, -1), unsure)
    phases = roots(count)[res[:, :, None] * delays[:, None, None] % count]
    drawn = (phases @ draws.reshape(columns, 2, -1, HALF * rx)).reshape(columns, *res.shape, -1, rx)

    phases = phases.reshape(columns, res.size, -1)
    onto = phases.conj().swapaxes(1, 2)
    overlapping = np.abs(onto @ phases) ** 2 @ unsure
    # The more antennas, the more rays they tell apart, and a ray keeps its power as it turns.
    steadiness, moments = FITTED["steadiness"] * (1 - rx**-0.5), np.empty((columns, 3))
    ceilings = _sounded_share(own.parts, res) if alone else np.full(columns, np.inf)
    found = parts, means, onto @ means, unsure, overlapping, delays, totals
    power_moments(*found, correlation, steadiness, ceilings, moments)
    turns = np.array([_turns(rank, res.tobytes(), count) for rank in ranks])
    stratify(drawn, means, correlation, moments, turns, np.empty(HALF))

    back, size = beams.conj().swapaxes(1, 2), own.size.astype(np.float32)[:, None, None]
    if cell is None:
        return np.asarray(drawn.reshape(columns, -1, rx) @ (back * size)).reshape(drawn.shape)
    overlaps, damping = cell.damping(back, shares, signal)
    shared = (drawn.reshape(columns, -1, rx) @ (overlaps * size)).reshape(drawn.shape)
    shared *= damping[:, None, None]
    return np.asarray(shared.reshape(-1, rx) @ cell.beams.conj().T).reshape(drawn.shape)


def _sounded_share(parts: NDArray[np.complex64], res: NDArray[np.intp]) -> NDArray[np.float64]:
    """Of each column's energy, on these REs.

    A user that is alone gets no more of its power there: it is not counted on to come out of a
    fade, so that it never gains by a sounding's error or age.
    """
    here, everywhere = (
        np.square(np.abs(h), dtype=float).sum(axis=(1, 2))
        for h in (on_res(parts, res.ravel()), parts)
    )
    return np.asarray(here / (everywhere + 1e-300))


@lru_cache(256)
def _turns(rank: int, res: bytes, count: int) -> NDArray[np.complex64]:
    """[2, REs, realisations / 2]: a phase and a small delay for each realisation of a column.

    The sounding's will not last, and a non-linear detector fares differently with each.
    """
    phases, delays = _table()[[-1 - rank, -1 - MAX_CANDIDATE_STREAMS - rank], :, None]
    turns = np.frombuffer(res, np.intp).reshape(2, -1, 1) * np.rint(2 * delays.real).astype(np.intp)
    return np.asarray(
        roots(count)[turns % count] * phases * count**0.5 / np.abs(phases), np.complex64
    )


@lru_cache(32)
def _draws(rank: int, delays: int, rx: int) -> NDArray[np.complex64]:
    """[2 x delays x realisations / 2, rx], for the column of this rank."""
    own = _table()[(rank * _DRAWS_APART + np.arange(delays * rx)) % _DRAWS]
    return own.reshape(delays, rx, 2, HALF).transpose(2, 0, 3, 1).reshape(-1, rx)


@cache
def _table() -> NDArray[np.complex64]:
    """[draws, 2, realisations / 2]: each of variance 1, and each half of mean 0."""
    draws = np.random.default_rng(0).standard_normal((_DRAWS, 2, HALF, 2)) @ [1, 1j]
    draws -= draws.mean(axis=2, keepdims=True)
    draws /= np.sqrt((np.abs(draws) ** 2).mean(axis=(1, 2), keepdims=True))
    return np.asarray(draws, np.complex64)
