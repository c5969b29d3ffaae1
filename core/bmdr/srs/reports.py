"""Checks the SRS reports of some UEs, and joins them into one sounding."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.fapi import whole_report
from bmdr.request.arrays import as_numbers
from bmdr.request.channel import MAX_ANTENNAS, MAX_CANDIDATE_STREAMS
from bmdr.request.scalars import is_real, whole_number
from bmdr.request.sounding import parse_stack
from bmdr.request.users import for_each_user
from bmdr.results import Sounding
from bmdr.srs import stacks
from bmdr.srs.stacks import BLOCK_PRBS, Sounded

_Bytes = bytes | bytearray | memoryview
_COMBS = (2, 4, 8)
_MOST_DB = 64


def sounding_from_srs(
    reports: Sequence[bytes | bytearray | memoryview | ArrayLike | None],
    prbs: int,
    stack: str,
    *,
    snr_db: ArrayLike | Sequence[float | None] | None = None,
    comb: ArrayLike = 2,
    power_offset_db: ArrayLike = 0.0,
    antennas: int | None = None,
) -> Sounding:
    """What a question needs of its users' SRS reports, at the power of their PUSCH.

    The question then allows for the stack's receiver and for a report's usual age, unless it is
    given a ``profile`` or a ``correlation``.

    Args:
        reports: for each user, FAPI's normalised channel I/Q matrix from its first header byte; for
            "ocudu", the complex wideband matrix [rx, ports]; or None if there is only an SNR.
        prbs: the PRBs of the band, from the SRS's first one on; 1 to 275.
        stack: whose reports they are: "aerial", "oai" or "ocudu".
        snr_db: the wideband SNR that the stack gives with a report, in dB, which is FAPI's
            code / 2 - 64; [users] or one for all. Default, or None: found from the report, as it
            always is from one of OAI's that is large enough.
        comb: the SRS's transmission comb, 2, 4 or 8; [users] or one for all.
        power_offset_db: by how many dB a user's SRS is above its PUSCH, in power on a PRB; [users]
            or one for all.
        antennas: the number of receive antennas; default: the reports'.

    Raises:
        InvalidArgumentError: a report is malformed, or does not fit the band or the others.

    >>> header = b"\\0" + np.array([4, 1, 2, 12], "<u2").tobytes()  # antennas, ports, PRBs, groups
    >>> reports = [header + bytes(range(96)), None]
    >>> sounding = bmdr.sounding_from_srs(reports, 24, "aerial", snr_db=[20, 3], comb=4)
    >>> sounding["h"].shape, predictor.choose_group(prbs=24, max_users=1, **sounding).users
    ((24, 4, 2), [0])
    """
    (prbs, rx, _), count = shape_of(reports, prbs, stack, antennas), len(reports)
    stack, columns, errors, unseen = parse_stack(stack), [], [], []
    options = {"snr_db": snr_db, "comb": comb, "power_offset_db": power_offset_db}
    given = [for_each_user(name, value, count) for name, value in options.items()]
    for user, (report, own_db, own_comb, offset_db) in enumerate(zip(reports, *given, strict=True)):
        snr, own_comb = None if own_db is None else _linear("snr_db", own_db), parse_comb(own_comb)
        # A comb puts the power of so many subcarriers on one.
        gain, group_prbs = 1 / (own_comb * _linear("power_offset_db", offset_db)), prbs
        if report is None:
            if snr is None:
                raise InvalidArgumentError(f"snr_db: user {user} has neither a report nor an SNR")
            found = Sounded(np.full((1, rx, 1), math.sqrt(snr), np.complex128), 0.0)
        elif stack == "ocudu":
            found = stacks.of_ocudu(_matrix(user, report), prbs, own_comb, snr)
        else:
            found, group_prbs = _by_group(user, report, stack, own_comb, snr)
        groups = np.minimum(np.arange(prbs) // group_prbs, len(found.values) - 1)
        columns.append((found.values * math.sqrt(gain)).astype(np.complex64)[groups])
        errors.append(found.error * gain)
        unseen.append(found.unseen)
    return Sounding(
        h=np.concatenate(columns, axis=2),
        streams=[own.shape[2] for own in columns],
        sounding_error=errors,
        unseen_fading=unseen,
        stack=stack,
    )


def shape_of(reports: Any, prbs: Any, stack: Any, antennas: Any) -> tuple[int, int, int]:
    """That of the sounding, if the reports fit together and are within the limits."""
    if not isinstance(reports, Sequence) or isinstance(reports, str | _Bytes):
        raise InvalidArgumentError("reports: expected a list with each user's report")
    if not 0 < (count := len(reports)) <= MAX_CANDIDATE_STREAMS:
        raise InvalidArgumentError(f"reports: expected 1 to {MAX_CANDIDATE_STREAMS}, got {count}")
    prbs, is_wideband = whole_number("prbs", prbs, 1, 275), parse_stack(stack) == "ocudu"
    shapes = {
        user: _matrix(user, report).shape if is_wideband else _fapi_shape(user, report, prbs)
        for user, report in enumerate(reports)
        if report is not None
    }
    if antennas is None and not shapes:
        raise InvalidArgumentError("antennas: needed where every user has only an SNR")
    first = next(iter(shapes.values()))[0] if antennas is None else antennas
    rx = whole_number("antennas", first, 1, MAX_ANTENNAS)
    for user, (own, _) in shapes.items():
        if own != rx:
            raise InvalidArgumentError(f"reports: user {user}'s has {own} antennas, not {rx}")
    if (columns := count + sum(ports - 1 for _, ports in shapes.values())) > MAX_CANDIDATE_STREAMS:
        raise InvalidArgumentError(
            f"reports: they have {columns} ports, and the limit is {MAX_CANDIDATE_STREAMS}"
        )
    return prbs, rx, columns


def _fapi_shape(user: int, report: Any, prbs: int) -> tuple[int, ...]:
    header, _ = whole_report(user, report)
    if not -header.group_prbs < prbs - header.prbs < header.group_prbs + BLOCK_PRBS - 1:
        raise InvalidArgumentError(
            f"reports: user {user}'s has {header.groups} groups of {header.group_prbs} PRBs, which "
            f"are not a band of {prbs}; give the sounded band as prbs"
        )
    return header.antennas, header.ports


def _by_group(
    user: int, report: Any, stack: str, comb: int, snr: float | None
) -> tuple[Sounded, int]:
    """And the PRBs of a group."""
    header, data = whole_report(user, report)
    values = header.samples(data).astype(np.float64, order="C").view(np.complex128)[..., 0]
    if not values.any():
        found: Sounded | None = Sounded(values, 0.0)
    elif stack == "oai":
        found = stacks.of_oai(values, comb, snr)
    else:
        found = stacks.of_aerial(values, comb, snr, header.group_prbs)
    if found is None:
        raise InvalidArgumentError(
            f"snr_db: needed for user {user}, whose report of {len(values)} groups does not show "
            "its noise" + "; OAI's own figure will not do" * (stack == "oai")
        )
    return found, header.group_prbs


def _matrix(user: int, report: Any) -> NDArray[np.complex128]:
    name = f"reports: user {user}'s"
    if isinstance(report, _Bytes):
        raise InvalidArgumentError(f"{name} is bytes, but OCUDU's is a matrix [rx, ports]")
    matrix = as_numbers(name, report, MAX_ANTENNAS**2).astype(np.complex128)
    if matrix.ndim != 2 or not 0 < matrix.shape[1] <= 8 or not 0 < len(matrix) <= MAX_ANTENNAS:
        raise InvalidArgumentError(f"{name} has the shape {matrix.shape}, not [rx, up to 8 ports]")
    if not (np.abs(matrix) < 1e6).all():
        raise InvalidArgumentError(
            f"{name} has a value that is not finite, or is not over the noise's standard deviation"
        )
    return matrix


def _linear(name: str, decibels: Any) -> float:
    if not (is_real(decibels) and -_MOST_DB <= decibels < _MOST_DB - 0.5):
        raise InvalidArgumentError(
            f"{name}: expected -64 to 63 dB, got {quoted(decibels)}; of FAPI's SNR code, give "
            "code / 2 - 64, or None for 255"
        )
    return float(10 ** (decibels / 10))


def parse_comb(value: Any) -> int:
    if not (is_real(value) and value in _COMBS):
        raise InvalidArgumentError(
            f"comb: expected 2, 4 or 8 subcarriers, not FAPI's code for them; got {quoted(value)}"
        )
    return whole_number("comb", value, 2, 8)
