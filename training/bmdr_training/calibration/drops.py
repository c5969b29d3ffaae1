"""One random question from a noisy, old sounding, and the channel that its grant then meets."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr import correlation_from_soundings, correlation_from_speed
from bmdr.nr.precoders import CODEBOOKS
from bmdr_training.calibration.receivers import IDEAL, draw_receiver
from bmdr_training.calibration.reports import Response, draw_srs, path_phases
from bmdr_training.calibration.sites import MOVED, USERS, WAVELENGTH, site
from bmdr_training.channels.tr38901 import CARRIER_HZ
from bmdr_training.monte_carlo.observation import complex_normal

_SITES = 3
"""For each family and distance moved."""
_ANTENNAS = (1, 2, 4, 4, 8, 8, 16, 16, 32, 64)
_BANDS = (24, 51, 106, 273)
_DETECTORS = {"lmmse": 8, "kbest32": 8, "zf": 8, "kbest32-clip5": 4, "kbest64": 4, "ml": 2}
"""And the most streams that are drawn for each."""
_DETECTOR_SHARES = (0.33, 0.33, 0.1, 0.08, 0.08, 0.08)
_DECODERS = ("sum-product-20", "sum-product-20", "layered-min-sum-6", "min-sum-8")
_MOST_RES = 600
_TIMING_S = 260e-9
_LATER = 2
"""The step at which the grant is used. The two before it are sounded."""


@dataclass(frozen=True)
class Drop:
    factors: dict[str, Any]
    """What was drawn, by name."""
    h: NDArray[np.complex64]
    """The sounding."""
    receiver: dict[str, Any]
    """The keywords that describe the allocation and the receiver."""
    sounded: dict[str, Any]
    """Those that go with the sounding."""
    impairments: dict[str, NDArray[np.float64]]
    """Those that say how far each user is from ideal. With none, the receiver is ideal too."""
    gains: NDArray[np.complex64]
    """[columns, paths, antennas] when the grant is used, with each column's power."""
    delays: NDArray[np.floating]
    first: int
    """The first PRB of the allocation."""
    interferer: tuple[NDArray[np.bool_], NDArray[np.complex128]]
    """The PRBs that it covers, and its channel."""

    @cached_property
    def met(self) -> tuple[NDArray[np.complex64], NDArray[np.complex64] | None]:
        """The channel to rate an answer on, and any covariance that goes with it."""
        if self.impairments:
            return self.as_received()
        return self.later(max(1, min(6, _MOST_RES // self.receiver["prbs"]))), None

    def later(self, res_of_a_prb: int) -> NDArray[np.complex64]:
        """The allocation's true channel, with the power included and the noise made white."""
        h, loud = _response(self.gains, self.delays, self._places(res_of_a_prb)), self.interferer[1]
        size = np.vdot(loud, loud).real
        whitening = (
            np.eye(len(loud)) - np.outer(loud, loud.conj()) * (1 - (1 + size) ** -0.5) / size
        )
        hit = self.interferer[0][self._places(res_of_a_prb).astype(int)]
        h[hit] = whitening @ h[hit]
        return h

    def as_received(self) -> tuple[NDArray[np.complex64], NDArray[np.complex64] | None]:
        """On every subcarrier, as an estimator sees it; and any interferer's covariance."""
        places, (covered, loud) = self._places(12), self.interferer
        h = _response(self.gains, self.delays, places)
        if not covered.any():
            return h, None
        both = np.array([np.eye(len(loud))] * 2, np.complex64)
        both[1] += np.outer(loud, loud.conj())
        return h, both[covered[places.astype(int)].astype(int)]

    def _places(self, res_of_a_prb: int) -> NDArray[np.float64]:
        count = self.receiver["prbs"] * res_of_a_prb
        return np.asarray((np.arange(count) + 0.5) / res_of_a_prb + self.first)


def draw(
    seed: int,
    number: int,
    families: Sequence[str],
    candidates: bool = False,
    impaired: float = 0.5,
    real: float = 0.0,
) -> Drop:
    """With ``candidates``, the columns are those of up to twelve users to choose from.

    ``impaired`` is the share of the drops whose receiver and users are not ideal. ``real`` is
    that of those with a stack's SRS reports, and apart from that, of those with phones' limits.
    """
    rng, apart = np.random.default_rng([seed, number]), np.random.default_rng([seed, number, 1])
    has_reports, has_phones = apart.random(2) < real

    def one_of(values: Sequence[Any], shares: Sequence[float] | None = None) -> Any:
        return values[rng.choice(len(values), p=shares)]

    family, moved, rx, band = map(one_of, (families, (0.0, *MOVED), _ANTENNAS, _BANDS))
    detector = one_of(list(_DETECTORS), _DETECTOR_SHARES)
    most = min(rx, _DETECTORS[detector])
    layers, ports = int(rng.integers(1, most + 1)), 1 + (most > 1 and rng.random() < 0.2)
    if has_phones and candidates:
        ports = int(apart.choice([1, 2, 4]))
    users = int(rng.integers(layers, 13)) if candidates else max(layers // ports, 1)
    prbs = min(round(1.4 * band ** rng.random() - 0.4), band)
    first, sounding_db, snr_db = int(rng.integers(band - prbs + 1)), *rng.uniform([-15, 0], 30)

    gains, delays = site(family, moved or MOVED[0], _SITES * seed + int(rng.integers(_SITES)))
    who = rng.choice(USERS, users, replace=False).repeat(ports)
    # A user's second port has the same paths, with other phases.
    turns = rng.random((len(who), 1, delays.shape[1], 1))
    gains = gains[who] * np.exp(
        2j * np.pi * turns * (np.arange(len(who)) % ports)[:, None, None, None]
    )
    gains, delays = gains.astype(np.complex64) if moved else gains[:, [0] * 3], delays[who]
    alike = np.abs((gains[:, :-1].conj() * gains[:, 1:]).sum(axis=(1, 2, 3)))
    sizes = (np.abs(gains) ** 2).sum(axis=(2, 3))
    true = np.minimum(alike / np.sqrt(sizes[:, :-1].sum(axis=1) * sizes[:, 1:].sum(axis=1)), 1)
    gains = gains[..., :rx] * np.exp(
        2j * np.pi * rng.random((users, *gains.shape[1:2], 1, 1))
    ).repeat(ports, 0)

    res_of_a_prb = one_of((1, 1, 1, 2)) if band * rx < 4000 and not has_reports else 1
    places = (np.arange(band * res_of_a_prb) + 0.5) / res_of_a_prb
    error = 10 ** (-(sounding_db + rng.uniform(-2, 2, users)) / 10)
    timings = rng.uniform(-_TIMING_S, _TIMING_S, (2, users)) * (rng.random() < 0.25)
    older, h = (
        _response(gains[:, step], delays + timing.repeat(ports)[:, None], places)
        + np.sqrt(error.repeat(ports)) * complex_normal(rng, (len(places), rx, len(who)))
        for step, timing in enumerate(timings)
    )
    source = one_of(("the truth", "two soundings", "speed"))
    if source == "speed":
        true = correlation_from_speed(np.ones(len(who)), CARRIER_HZ, moved * WAVELENGTH)
    elif source == "two soundings":
        true = correlation_from_soundings(older, h, 1, 1, error.repeat(ports))

    receiver = {
        "prbs": prbs,
        "symbols": one_of((12, 12, 12, 7, 4)),
        "table": one_of((1, 1, 2, 2, 3)),
        "detector": detector,
        "decoder": one_of(_DECODERS),
        "dmrs_error": one_of((0, 0, 0.2)) if detector in ("lmmse", "kbest32", "zf") else 0,
    }
    power = 10 ** ((snr_db + rng.uniform(-4, 4, users)) / 10) / rx
    sounded = {
        "streams": ports,
        "power": power,
        "allocated": slice(first * res_of_a_prb, (first + prbs) * res_of_a_prb),
        "sounding_error": error,
        "correlation": true.reshape(users, ports).mean(axis=1),
    } | ({"max_streams": layers} if candidates else {})
    report = {"report": "every PRB", "group_prbs": 1}
    if has_reports:
        srs = draw_srs(apart, band, rx, ports, error, power)
        before, sounding = (
            srs.sounding(
                _by_user(gains[:, step], delays + timing.repeat(ports)[:, None], ports), apart
            )
            for step, timing in enumerate(timings)
        )
        h, sounded = sounding["h"], sounded | {"power": None}
        sounded["sounding_error"] = sounding["sounding_error"]
        sounded["unseen_fading"] = sounding["unseen_fading"]
        if source == "two soundings":
            sounded["correlation"] = correlation_from_soundings(before, sounding, 1, 1)
        wideband = not srs.kind.startswith(("aerial", "oai"))
        report = {"report": srs.kind, "group_prbs": 275 if wideband else int(srs.group_prbs.max())}
    phones = _draw_phones(apart, users, prbs, candidates) if has_phones else {}
    sounded |= phones

    covered = np.zeros(band, np.bool_)
    loud = complex_normal(rng, (rx,)).astype(np.complex128) * 10 ** (rng.uniform(5, 25) / 20)
    if rng.random() < 0.25:
        covered[first + rng.integers(prbs) :][: 1 + rng.integers(band // 12)] = True
        each = covered.repeat(res_of_a_prb)[:, None, None]
        sounded["covariance"] = np.eye(rx) + each * np.outer(loud, loud.conj())

    streams, own = layers if candidates else users * ports, IDEAL
    impairments: dict[str, Any] = {}
    factors = (
        receiver
        | report
        | {
            "codebook": phones.get("codebook", CODEBOOKS[0]),
            "headroom": has_phones,
            "family": family,
            "antennas": rx,
            "streams": streams,
            "ports": ports,
            "band": band,
            "sounding_db": sounding_db,
            "snr_db": snr_db,
            "moved": moved,
            "correlation from": source,
            "interferer": bool(covered.any()),
        }
    )
    if rng.random() < impaired:
        estimating, impairments, own = draw_receiver(rng, receiver["symbols"], streams, users)
        receiver = receiver | estimating | ({"dmrs_error": 0} if estimating["estimator"] else {})
        factors["dmrs_error"] = receiver["dmrs_error"]
    later = gains[:, _LATER] * np.sqrt(power / ports).repeat(ports)[:, None, None]
    if has_phones:
        kept = np.minimum(phones["headroom_prbs"] / prbs, 1)
        later *= np.sqrt(kept).repeat(ports)[:, None, None]
    asked = h.astype(np.complex64), receiver, sounded, impairments
    return Drop(factors | own, *asked, later, delays, first, (covered, loud))


def _draw_phones(
    rng: np.random.Generator, users: int, prbs: int, candidates: bool
) -> dict[str, Any]:
    found: dict[str, Any] = {"headroom_prbs": prbs * 10 ** rng.uniform(-0.8, 0.8, users)}
    if candidates:
        found |= {"codebook": str(rng.choice(CODEBOOKS)), "full_power": rng.random(users) < 0.3}
        found["buffer_bits"] = prbs * 10 ** rng.uniform(2, 5, users)
    return found


def _by_user(gains: NDArray[Any], delays: NDArray[np.floating], ports: int) -> list[Response]:
    users = len(gains) // ports
    own = zip(np.split(gains, users), np.split(delays, users), strict=True)
    return [partial(_response, *each) for each in own]


def _response(
    gains: NDArray[Any], delays: NDArray[np.floating], prbs: NDArray[np.float64]
) -> NDArray[np.complex64]:
    """[places in PRBs, antennas, columns]."""
    response = path_phases(delays, prbs) @ gains.astype(np.complex64)
    return np.ascontiguousarray(response.transpose(1, 2, 0))
