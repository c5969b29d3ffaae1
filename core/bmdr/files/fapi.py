"""SCF FAPI's sounding report: the normalised channel I/Q matrix of one user."""

import math
import struct
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.files.variable import Index, Variable, combine, mapped

_HEADER_BYTES = 9
_MAX_PORTS = 8
_MAX_GROUPS = 4096
_MAX_USERS = 4096


class Report(NamedTuple):
    start: int
    dtype: np.dtype[Any]
    antennas: int
    ports: int
    group_prbs: int
    groups: int

    @property
    def prbs(self) -> int:
        return self.groups * self.group_prbs

    def groups_of(self, prbs: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.minimum(prbs // self.group_prbs, self.groups - 1)

    @property
    def end(self) -> int:
        values = 2 * self.ports * self.antennas * self.groups
        return self.start + _HEADER_BYTES + values * self.dtype.itemsize

    @property
    def padded_end(self) -> int:
        """FAPI pads the value of a TLV to a multiple of four bytes."""
        return self.end + (self.start - self.end) % 4

    def samples(self, data: Any) -> NDArray[Any]:
        """[groups, antennas, ports, I/Q]."""
        shape = (self.ports, self.antennas, self.groups, 2)
        stored = np.ndarray(shape, self.dtype, data, self.start + _HEADER_BYTES)
        return stored.transpose(2, 1, 0, 3)


def split_reports(data: Any) -> list[Report]:
    """Those that are laid end to end, one for each user."""
    reports, start = list[Report](), 0
    while start < len(data):
        report = _header(data, start)
        if report is None or report.end > len(data) or len(reports) == _MAX_USERS:
            raise InvalidArgumentError(
                f"it starts like FAPI sounding reports, but user {len(reports)}'s, at byte "
                f"{start}, is damaged or cut short; if it is raw samples, give --shape"
            )
        reports.append(report)
        # Reports are an odd number of bytes: padding is 1 or 3 zeros, and a header may start so.
        padded = report.padded_end <= len(data) and not any(data[report.end : report.padded_end])
        unpadded = _header(data, report.end)
        same = unpadded is not None and unpadded.antennas == report.antennas
        start = report.padded_end if padded and not same else report.end
    return reports


def is_fapi(data: Any) -> bool:
    return _header(data, 0) is not None


def read_fapi(path: Path, stack: ExitStack) -> list[Variable]:
    file = stack.enter_context(path.open("rb"))
    reports = split_reports(mapped(file))
    groups, first = _groups(reports), reports[0]
    if len({report.ports for report in reports}) > 1:
        raise InvalidArgumentError("its FAPI reports differ in their ports; read them with --srs")
    shape = (len(groups[0]), first.antennas, len(reports), first.ports)

    def read(index: Index) -> NDArray[Any]:
        data = mapped(file)
        each = [r.samples(data)[own[index[0]]] for r, own in zip(reports, groups, strict=True)]
        samples = np.stack(each, axis=2)[(slice(None), *index[1:])]
        return combine(samples[..., 0], samples[..., 1])

    warning = (
        "unknown_scale: FAPI reports carry no power, and hold their own noise; in mcs, bler and "
        "pair, name the stack with --srs, and give each user's --srs-snr-db and the --comb; in "
        "predict, give --target-snr-db"
    )
    dims = ("subcarrier", "antenna", "user", "stream")
    return [Variable("FAPI reports", shape, np.dtype("c8"), read, warnings=(warning,), dims=dims)]


def _header(data: Any, start: int) -> Report | None:
    if len(data) < start + _HEADER_BYTES:
        return None
    for order in "<>":  # The number of ports is in range in one byte order at most.
        wide, antennas, ports, prbs, groups = struct.unpack_from(order + "B4H", data, start)
        sized = antennas > 0 and 0 < ports <= _MAX_PORTS and 0 < prbs <= 275
        if wide < 2 and sized and 0 < groups <= _MAX_GROUPS:
            return Report(start, np.dtype("<i2" if wide else "i1"), antennas, ports, prbs, groups)
    return None


def whole_report(user: int, report: Any) -> tuple[Report, memoryview]:
    try:
        data = memoryview(report).cast("B")
    except TypeError:
        raise InvalidArgumentError(
            f"reports: user {user}'s is a {type(report).__name__}, not contiguous bytes"
        ) from None
    header = _header(data, 0)
    if header is None:
        raise InvalidArgumentError(
            f"reports: user {user}'s starts with {data[:_HEADER_BYTES].hex(' ') or 'nothing'}, "
            f"which is no FAPI header: representation 0 or 1, antennas, 1 to {_MAX_PORTS} ports, "
            "PRBs in a group, groups"
        )
    if not header.end <= len(data) <= header.padded_end:
        raise InvalidArgumentError(
            f"reports: user {user}'s has {len(data)} bytes, but its {header.antennas} antennas, "
            f"{header.ports} ports and {header.groups} groups take {header.end}"
        )
    return header, data


def _groups(reports: Sequence[Report]) -> list[NDArray[np.intp]]:
    """For each user, its group in each of the finest. Numbers of groups are rounded, so bands may
    differ by less than a group; a user's last one then stands for the rest."""
    widest = max(range(len(reports)), key=lambda user: reports[user].prbs)
    band, finest = reports[widest], math.gcd(*(report.group_prbs for report in reports))
    for user, own in enumerate(reports):
        if own.antennas != band.antennas or band.prbs - own.prbs >= max(
            own.group_prbs, band.group_prbs
        ):
            raise InvalidArgumentError(
                f"reports: user {user}'s has {own.antennas} antennas and {own.prbs} PRBs, but user "
                f"{widest}'s {band.antennas} antennas and {band.prbs} PRBs"
            )
    return [report.groups_of(np.arange(0, band.prbs, finest)) for report in reports]
