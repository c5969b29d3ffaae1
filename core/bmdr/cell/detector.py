"""What a detector gains over a linear one, in a form that a slot has time for.

Its BMDR models rate random groups. For each size and modulation, the gain in effective SINR is then
fitted to the features in :mod:`bmdr.kernels.cell.detector`.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import cast
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from bmdr.cell.table import SeatTable
from bmdr.cell.tracking import known
from bmdr.engine import Engine
from bmdr.errors import ModelNotFoundError
from bmdr.kernels.cell import records as at
from bmdr.kernels.cell.detector import FEATURES, UNCOVERED_DB, detector_gain, doubt_bits
from bmdr.kernels.cell.records import ALIKE, JOINT, MODULATIONS, RES, UNCOVERED, Station
from bmdr.nr.mcs_tables import TABLES
from bmdr.rates import awgn
from bmdr.rates.families.table import is_linear_choice
from bmdr.request.questions import BlerQuestion, GroupChoiceQuestion
from bmdr.results import LinkPrediction

_MEMBERS = 800
"""That are rated for each size."""
_RIDGE = 2.0
_NEEDED_DB = np.array([awgn.snr_db(mcs.bits, mcs.code_rate) + 1 for mcs in TABLES[2]])
_UNITS = np.eye(FEATURES).tolist()
_Fit = tuple[int, NDArray[np.float64]]
_FOUND = WeakKeyDictionary[Engine, dict[object, _Fit]]()


def describe_detector(engine: Engine, question: GroupChoiceQuestion, station: Station) -> None:
    """Give a ``station`` that is linear wherever it has models its true kinds and its gains."""
    if is_linear_choice(question.model):
        return
    fits, joint = _FOUND.setdefault(engine, {}), np.full_like(station.kinds, JOINT)
    plain = station._replace(prbs=RES, dmrs_error=0.0, kinds=joint, detector=0 * station.detector)
    for size in range(1 if question.model.cases else 2, station.max_streams + 1):
        if station.kinds[size] != UNCOVERED:
            if (key := (question.model, question.decoder, size)) not in fits:
                fits[key] = _fitted(engine, question, plain, size)
            station.kinds[size], station.detector[size] = fits[key]


def _fitted(engine: Engine, question: GroupChoiceQuestion, station: Station, size: int) -> _Fit:
    found, lessons = np.zeros((MODULATIONS, FEATURES + 1)), defaultdict(list)
    kind = ALIKE if size > 1 else JOINT
    for rows, links in _ratings(engine, question, station, size):
        kind = JOINT if len(set(links.modulation)) > 1 else kind
        for modulation, row in _members(rows, links):
            lessons[modulation].append(row)
    found[:, 0] = UNCOVERED_DB * (size > 1)
    for modulation, own in lessons.items():
        features, gains = np.array(own)[:, :-1], np.array(own)[:, -1]
        weights = np.linalg.solve(
            features.T @ features + _RIDGE * np.eye(FEATURES), gains @ features
        )
        found[modulation] = *weights, np.median(np.abs(features @ weights - gains))
    return kind, found


def _ratings(
    engine: Engine, question: GroupChoiceQuestion, station: Station, size: int
) -> Iterator[tuple[NDArray[np.float64], LinkPrediction]]:
    """Of random groups, by the table and by the models."""
    rng, table = np.random.default_rng(size), SeatTable(station, size, 1)
    table.resize(2 * size)
    table.bits[:], table.terms[:, [at.POWER, at.HEADROOM, at.TOP_BITS]] = 1, (1, RES, 8)
    asked = [(seat, 1.0, 1.0, 0, 1, 0.0) for seat in range(size)]
    given = {"prbs": 12, "table": 2, "decoder": question.decoder, "noise_var": 1}
    given |= {"detector": question.model.detector, "detector_cases": question.model.cases}
    for _ in range(_MEMBERS // max(size, 3)):
        h = _group(rng, size)
        for seat in range(size):
            table.put(seat, known(h[:, :, seat, None]), np.ones((1, 1), np.complex128))
        rows = np.array(table.share_out(0, asked, size, [(0, RES)], []))
        hoped_db = rows[:, at.GAIN_DB] * rng.uniform(0, 0.8) + rng.normal(-2, 1.5, size)
        suited = (_NEEDED_DB.searchsorted(rows[:, -1] + hoped_db) - 1).clip(0).tolist()
        for mcs in (suited, [min(suited)] * size):  # Some detectors need one modulation for all.
            with suppress(ModelNotFoundError):
                prepared = engine.prepare(BlerQuestion.parse(given | {"h": h, "mcs": mcs}))
                yield rows, cast(LinkPrediction, prepared.answer(h))
                break


def _members(rows: NDArray[np.float64], links: LinkPrediction) -> Iterator[tuple[int, list[float]]]:
    """A member's modulation, and its features followed by its gain."""
    gain, open_bits = detector_gain.py_func, doubt_bits.py_func  # type: ignore[attr-defined]
    rows[:, at.MODULATION] = links.modulation // 2 - 1
    everyone = sum(map(open_bits, rows))
    for row, bmdr, sinr_db in zip(rows.tolist(), links.bmdr, links.sinr_db, strict=True):
        if 0.1 < bmdr < 0.97:
            m, others = int(row[at.MODULATION]), everyone - open_bits(row)
            features = [gain(unit, row, row[at.SINR_DB + m], m, others) for unit in _UNITS]
            yield m, [*features, sinr_db - row[at.SINR_DB + m]]


def _group(rng: np.random.Generator, size: int) -> NDArray[np.complex64]:
    """[RES, 2 x size, size]: from well apart to crowded, and from flat to selective."""
    fading = rng.normal(0, 0.5**0.5, (RES + 1, 2 * size, size, 2)) @ [1, 1j]
    flat = rng.random() ** 2
    h = flat**0.5 * fading[0] + (1 - flat) ** 0.5 * fading[1:]
    h *= np.exp(rng.normal(0, 0.5 * (1 - flat) * rng.random(), (RES, 1, size)))
    beams = np.exp(-np.arange(2 * size) / size * rng.uniform(0, 3))
    snr_db = rng.uniform(0, 32) + rng.normal(0, 5, size)
    return np.asarray(h * np.outer(beams / beams.sum(), 10 ** (snr_db / 10)) ** 0.5, np.complex64)
