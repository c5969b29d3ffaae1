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
from bmdr.kernels.realisations.draws import Bases, draw_columns
from bmdr.kernels.realisations.posterior import (
    HALF,
    REALISATIONS,
    Varying,
    describe_variation,
    shrink,
)
from bmdr.kernels.simd import LANES, scratch
from bmdr.realisations.beams import CellBeams, cell_beams
from bmdr.realisations.components import Components
from bmdr.realisations.delay_profile import on_res, roots
from bmdr.request.channel import MAX_ANTENNAS, MAX_CANDIDATE_STREAMS

PATH = Path(__file__).with_name("fitted.json")
FITTED: dict[str, float] = json.loads(PATH.read_text())
"""``fit`` and ``receiver_fit`` of ``bmdr_training.calibration`` say what they are, and rebuild
them."""

_MOST_DELAYS = 32
"""Only so many of a column's strongest delays vary; on as few REs, half as many."""
_DRAWS, _DRAWS_APART = 16_381, 2741
_NO_CELL = np.empty((0, 0, 0), np.float32), np.empty((0, 0), np.complex64)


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
        np.zeros((REALISATIONS, res.shape[1], rx, columns), np.complex64),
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
        own_ranks, first = ranks[first : first + len(own)], first + len(own)
        _draw(part, correlation.take(own), places, alone, own_ranks, cell, out)
        undetected[own] = ~part.profile.detected
    if not h[res, 0].all():
        out *= np.tile(h[res].any(axis=2, keepdims=True), (HALF, 1, 1, 1))  # The inactive stay so.
        undetected &= h.any(axis=(0, 1))
    return out, undetected


def _draw(
    part: Components,
    correlation: NDArray[np.float64],
    res: NDArray[np.intp],
    alone: bool,
    ranks: NDArray[np.intp],
    cell: CellBeams | None,
    out: NDArray[np.complex64],
) -> None:
    own, (beams, shares, gains, signal) = part.profile, part.beams
    (columns, count, rx), places = own.parts.shape, res.ravel()
    shrink(parts := own.parts @ beams, own.powers, gains)
    means = on_res(parts, places)
    most = min(count, _MOST_DELAYS if res.size > _MOST_DELAYS else _MOST_DELAYS // 2)
    varying = Varying(
        np.ascontiguousarray((-own.powers).argsort(kind="stable")[:, :most]),
        np.empty((columns, res.size, most), np.complex64),
        np.empty((columns, most, rx + -rx % LANES), np.float32),
        np.empty((columns, 3)),
    )
    # The more antennas, the more rays they tell apart, and a ray keeps its power as it turns.
    steadiness, key = FITTED["steadiness"] * (1 - rx**-0.5), (places.tobytes(), count)
    ceilings = _sounded_share(own.parts, res) if alone else np.full(columns, np.inf)
    sounded = parts, means, own.powers, shares, correlation
    describe_variation(
        *sounded, places, roots(count), _overlaps(*key), steadiness, ceilings, varying
    )

    onwards, beyond = beams.conj(), _NO_CELL
    if cell is not None:
        onwards, damping = cell.damping(onwards, shares, signal)
        beyond = damping, cell.beams.conj()
    onwards *= own.size.astype(np.float32)[:, None, None]
    bases = Bases(beams.swapaxes(1, 2).copy(), onwards, *beyond)
    turns = np.array([_turns(rank, *key) for rank in ranks.tolist()])
    work = np.empty((1 + res.size * rx) * LANES, np.float32)
    drawn = _lanes(), ranks * _DRAWS_APART % _DRAWS, varying, means, correlation, turns
    draw_columns(*drawn, bases, np.array(part.columns), work, out)


@lru_cache(16)
def _overlaps(res: bytes, count: int) -> NDArray[np.float64]:
    """By their difference, the square of two delays' inner product on these REs."""
    return np.abs(np.fft.ifft(np.bincount(np.frombuffer(res, np.intp), minlength=count))) ** 2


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
    """[REs, realisations]: a phase and a small delay for each realisation of a column.

    The sounding's will not last, and a non-linear detector fares differently with each.
    """
    phases, delays = _table()[[-1 - rank, -1 - MAX_CANDIDATE_STREAMS - rank], :, None]
    turns = np.frombuffer(res, np.intp).reshape(2, -1, 1) * np.rint(2 * delays.real).astype(np.intp)
    found = roots(count)[turns % count] * phases * count**0.5 / np.abs(phases)
    return np.ascontiguousarray(found.transpose(1, 2, 0), np.complex64).reshape(-1, REALISATIONS)


@cache
def _lanes() -> NDArray[np.float32]:
    """The table as [draws, 2 parts, realisations]. It starts again, for as long as a column is."""
    table = _table()[np.arange(_DRAWS + _MOST_DELAYS * MAX_ANTENNAS) % _DRAWS].swapaxes(1, 2)
    lanes = scratch(2 * len(table), np.float32).reshape(-1, 2, HALF, 2)
    lanes[:, 0], lanes[:, 1] = table.real, table.imag
    return lanes.reshape(-1, 2, LANES)


@cache
def _table() -> NDArray[np.complex64]:
    """[draws, 2, realisations / 2]: each of variance 1, and each half of mean 0."""
    draws = np.random.default_rng(0).standard_normal((_DRAWS, 2, HALF, 2)) @ [1, 1j]
    draws -= draws.mean(axis=2, keepdims=True)
    draws /= np.sqrt((np.abs(draws) ** 2).mean(axis=(1, 2), keepdims=True))
    return np.asarray(draws, np.complex64)
