"""Checks what a stack tells its cell."""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.cell.setup import Setup
from bmdr.cell.soundings import Report
from bmdr.cell.ue import Rrc
from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.fapi import whole_report
from bmdr.nr.dmrs_ports import MAX_RANK
from bmdr.nr.mcs_tables import HIGHEST_INDEX, TABLES
from bmdr.nr.precoders import PORTS
from bmdr.request.allocated import indices_of
from bmdr.request.allocation import MAX_LAYERS
from bmdr.request.arrays import as_numbers
from bmdr.request.channel import MAX_ANTENNAS
from bmdr.request.phones import parse_codebook
from bmdr.request.scalars import decibels, is_real, switch, whole_number
from bmdr.srs.reports import parse_comb, sounding_from_srs
from bmdr.srs.stacks import by_own_noise

_LATE = 8
"""A slot up to this part of a cycle before the latest is past, and any other is ahead."""
_MOST = sys.float_info.max


class Clock:
    """Counts slots on, whether the stack's count wraps with the frame number or does not."""

    def __init__(self, cycle: int) -> None:
        self._cycle, self._latest = cycle, 0
        self._given: int | None = None

    def read(self, slot: Any) -> int:
        """It moves the clock, so an indication's other arguments are checked first."""
        slot, late = whole_number("slot", slot, 0, 2**48), self._cycle // _LATE
        ahead = 0 if self._given is None else slot - self._given
        ahead = ahead if ahead >= self._cycle else (ahead + late) % self._cycle - late
        found = self._latest + ahead
        if ahead >= 0:
            self._latest, self._given = found, slot
        return found


def by_rnti(name: str, values: Any, endless: bool = False) -> Mapping[Any, Any]:
    if not isinstance(values, Mapping):
        raise InvalidArgumentError(f"{name}: expected a dict by RNTI, got {quoted(values)}")
    for rnti, value in values.items():
        is_number = isinstance(value, float) or is_real(value)
        if not (is_number and (0 <= value < _MOST or (endless and value == math.inf))):
            raise InvalidArgumentError(
                f"{name}: expected 0 or more for RNTI {quoted(rnti)}, got {quoted(value)}"
            )
    return values


def parse_rrc(setup: Setup, given: Mapping[Any, Any]) -> Rrc:
    """What is None is as the cell has it."""
    usual = setup.ue._asdict() | {"ports": None, "comb": 4 if setup.stack == "ocudu" else 2}
    own = usual | {name: value for name, value in given.items() if value is not None}
    ports = None if own["ports"] is None else whole_number("ports", own["ports"], 1, max(PORTS))
    if ports not in (None, *PORTS):
        raise InvalidArgumentError(f"ports: a PUSCH has 1, 2 or 4, not {ports}")
    return Rrc(
        whole_number("table", own["table"], 1, len(TABLES)),
        ports,
        (parse_codebook(own["codebook"], (1,)) or [])[0],
        min(whole_number("max_rank", own["max_rank"], 1, MAX_LAYERS), MAX_RANK),
        whole_number("max_mcs", own["max_mcs"], 0, HIGHEST_INDEX),
        switch("full_power", own["full_power"]),
        parse_comb(own["comb"]),
    )


def free_runs(free_prbs: Any, band: int) -> list[tuple[int, int]]:
    """Each one's first PRB, and their number."""
    if free_prbs is None:
        return [(0, band)]
    free = np.zeros(band, np.bool_)
    free[indices_of("free_prbs", free_prbs, (band,), "PRB", least=0)] = True
    return _runs(free)


def reports_of(
    setup: Setup, report: Any, snr_db: Any, comb: int, first_prb: Any, prbs: Any
) -> list[Report]:
    """One for each run of PRBs on which the UE was heard."""
    first = whole_number("first_prb", first_prb, 0, setup.prbs - 1)
    room = setup.prbs - first if prbs is None else whole_number("prbs", prbs, 1, setup.prbs - first)
    is_bytes = isinstance(report, bytes | bytearray | memoryview)
    values = None if is_bytes else as_numbers("report", report, 275 * MAX_ANTENNAS * max(PORTS))
    if values is not None and (values.ndim != 2 or setup.stack != "ocudu"):
        h, error, unseen = _of_array(values, snr_db, room), 1.0, False
    elif setup.stack is None:
        raise InvalidArgumentError("report: is bytes, so give the cell the stack whose they are")
    else:
        if is_bytes and (own := whole_report(0, report)[0]).prbs < room + own.group_prbs:
            room = min(room, own.prbs)
        found = sounding_from_srs([report], room, setup.stack, snr_db=snr_db, comb=comb)
        h, [error], [unseen] = found["h"], found["sounding_error"], found["unseen_fading"]
    if h.shape[2] not in PORTS:
        raise InvalidArgumentError(f"report: has {h.shape[2]} ports, but a PUSCH has 1, 2 or 4")
    heard = [(0, len(h))] if _is_whole(h) else _runs(np.count_nonzero(h, axis=(1, 2)) > 0)
    return [Report(first + at, h[at : at + count], error, unseen) for at, count in heard]


def _of_array(values: NDArray[Any], snr_db: Any, room: int) -> NDArray[np.complex64]:
    """Over its noise."""
    if values.ndim != 3 or not (
        values.size and len(values) <= room and values.shape[1] <= MAX_ANTENNAS
    ):
        raise InvalidArgumentError(
            f"report: has the shape {values.shape}, not [up to {room} PRBs, up to {MAX_ANTENNAS} "
            "antennas, ports]"
        )
    snr = None if snr_db is None else 10 ** (min(decibels("snr_db", snr_db), 60) / 10)
    values = values.astype(np.complex128, order="C")
    if not 1e-200 < (energy := np.vdot(values, values).real) < 1e200:
        if not np.isfinite(values).all():
            raise InvalidArgumentError(
                "report: has a value that is not finite; give 0 where there was no SRS"
            )
        if not (peak := np.abs(values.view(np.float64)).max()):
            return values.astype(np.complex64)
        return _of_array((values.view(np.float64) / peak).view(np.complex128), snr_db, room)
    heard = values if _is_whole(values) else values[values.any(axis=(1, 2))]
    if snr is None:
        if (found := by_own_noise(heard, 1.0, rounding=0.0)) is None:
            raise InvalidArgumentError("snr_db: needed, as this report does not show its noise")
        snr = np.vdot(found.values, found.values).real / found.values.size - 1
    values *= math.sqrt((1 + snr) * heard.size / energy)
    return values.astype(np.complex64)


def _is_whole(values: NDArray[Any]) -> bool:
    """A quick sign that every PRB was sounded."""
    return bool(np.count_nonzero(values[:, 0, 0]) == len(values))


def _runs(marked: NDArray[Any]) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return [(first, end - first) for first, end in zip(edges[::2], edges[1::2], strict=True)]
