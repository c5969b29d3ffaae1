"""From the SRS reports of a base station's stack to the keywords of a question."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.fapi import whole_report
from bmdr.request.arrays import as_numbers
from bmdr.request.channel import MAX_ANTENNAS, MAX_CANDIDATE_STREAMS
from bmdr.request.scalars import is_real, whole_number
from bmdr.request.users import for_each_user
from bmdr.results import Sounding

STACKS = ("aerial", "oai", "ocudu")
_COMBS = (2, 4, 8)
_MOST_DB = 64
_SRS_PRBS = 4
"""An SRS covers a multiple of so many."""
_FLAT = 0.98
"""A wideband matrix with this share of the SNR has lost next to nothing to fading."""
_CLEAR = 8
"""One with so many times the power of its error shows directions."""
_FEWEST_GROUPS, _FEWEST_VALUES = 8, 48
"""Of a report whose noise is to be found in it."""


class _User(NamedTuple):
    """On the SRS's scale, where the noise on an RE has variance 1."""

    h: NDArray[np.complex128]
    """[PRBs, rx, ports]."""
    error: float
    unseen: bool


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

    Args:
        reports: for each user, FAPI's normalised channel I/Q matrix from its first header byte; for
            "ocudu", the complex wideband matrix [rx, ports]; or None if there is only an SNR.
        prbs: the PRBs of the band, from the SRS's first one on; 1 to 275.
        stack: whose reports they are: "aerial", "oai" or "ocudu".
        snr_db: the wideband SNR of one port on an SRS RE, in dB, which is FAPI's code / 2 - 64;
            [users] or one for all. Default, or None: found from the report, which is careful.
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
    if not isinstance(reports, Sequence) or isinstance(
        reports, str | bytes | bytearray | memoryview
    ):
        raise InvalidArgumentError("reports: expected a list with each user's report")
    if not 0 < (count := len(reports)) <= MAX_CANDIDATE_STREAMS:
        raise InvalidArgumentError(f"reports: expected 1 to {MAX_CANDIDATE_STREAMS}, got {count}")
    if not (isinstance(stack, str) and stack.lower() in STACKS):
        raise InvalidArgumentError(
            f"stack: expected one of {', '.join(STACKS)}, got {quoted(stack)}"
        )
    prbs, stack = whole_number("prbs", prbs, 1, 275), stack.lower()
    snrs = [
        None if s is None else _linear("snr_db", s) for s in for_each_user("snr_db", snr_db, count)
    ]
    offsets = [
        _linear("power_offset_db", o)
        for o in for_each_user("power_offset_db", power_offset_db, count)
    ]
    combs = list(map(_parse_comb, for_each_user("comb", comb, count)))

    users = {}
    for user, (report, snr, own) in enumerate(zip(reports, snrs, combs, strict=True)):
        if report is not None and stack == "ocudu":
            users[user] = _wideband(user, report, prbs, snr, own)
        elif report is not None:
            users[user] = _by_group(user, report, prbs, snr, own if stack == "aerial" else None)
    rx = _antennas(users, antennas)
    for user, snr in enumerate(snrs):
        if user not in users:
            if snr is None:
                raise InvalidArgumentError(f"snr_db: user {user} has neither a report nor an SNR")
            users[user] = _User(np.full((prbs, rx, 1), math.sqrt(snr), np.complex128), 0.0, True)
    # A comb puts the power of so many subcarriers on one.
    gains = [(users[user], 1 / (combs[user] * offsets[user])) for user in range(count)]
    return Sounding(
        h=np.concatenate([own.h * math.sqrt(gain) for own, gain in gains], 2, dtype=np.complex64),
        streams=[own.h.shape[2] for own, _ in gains],
        sounding_error=[own.error * gain for own, gain in gains],
        unseen_fading=[own.unseen for own, _ in gains],
    )


def _by_group(user: int, report: Any, prbs: int, snr: float | None, comb: int | None) -> _User:
    """Each value is averaged over some PRBs of this ``comb``, or else is that of one RE."""
    header, data = whole_report(user, report)
    if not -header.group_prbs < prbs - header.prbs < header.group_prbs + _SRS_PRBS - 1:
        raise InvalidArgumentError(
            f"reports: user {user}'s has {header.groups} groups of {header.group_prbs} PRBs, which "
            f"are not a band of {prbs}; give the sounded band as prbs"
        )
    values = header.samples(data).astype(np.float64, order="C").view(np.complex128)[..., 0]
    averaged = header.group_prbs if header.group_prbs <= _SRS_PRBS else 2
    error, mean = comb / (12 * averaged) if comb else 1.0, float(np.mean(np.abs(values) ** 2))
    if not mean:
        scale = 0.0
    elif snr is None:
        noise, deviation = _noise_in(user, values)
        # A weak signal is a small difference from the noise, so that must not be too low.
        scale, error = error / noise, error * math.exp(deviation)
    else:  # The report's power is that of the signal and of its own noise.
        scale = (snr + error) / mean
    h = values[header.groups_of(np.arange(prbs))] * math.sqrt(scale)
    return _User(h, error + scale / 6, True)  # Rounding adds a sixth of a step squared.


def _noise_in(user: int, values: NDArray[np.complex128]) -> tuple[float, float]:
    """The power of a report [groups, rx, ports] in the quietest third of its delays, and the
    standard deviation of its log."""
    groups, width = len(values), len(values) // 3
    if groups < _FEWEST_GROUPS or values.size < _FEWEST_VALUES:
        raise InvalidArgumentError(
            f"snr_db: needed for user {user}, whose {groups} groups are too few to show its noise"
        )
    window = np.sin(np.pi * (np.arange(groups) + 0.5) / groups) ** 2
    delays = np.fft.fft(values * window[:, None, None], axis=0)
    powers = (np.abs(delays) ** 2).mean(axis=(1, 2)) / (window @ window)
    quietest = (
        np.convolve(np.r_[powers, powers[: width - 1]], np.ones(width), "valid").min() / width
    )
    # The window halves the independent values, and the least of several means is a deviation low.
    deviation = math.sqrt(2 / (width * values[0].size))
    return max(float(quietest) * math.exp(deviation), 1 / 6), deviation


def _wideband(user: int, report: Any, prbs: int, snr: float | None, comb: int) -> _User:
    """The matrix is the mean over the band, in which what fades cancels. An SNR has that too."""
    name = f"reports: user {user}'s"
    if isinstance(report, bytes | bytearray | memoryview):
        raise InvalidArgumentError(f"{name} is bytes, but OCUDU's is a matrix [rx, ports]")
    matrix = as_numbers(name, report, MAX_ANTENNAS**2).astype(np.complex128)
    if matrix.ndim != 2 or not 0 < matrix.shape[1] <= 8 or not 0 < len(matrix) <= MAX_ANTENNAS:
        raise InvalidArgumentError(f"{name} has the shape {matrix.shape}, not [rx, up to 8 ports]")
    if not (np.abs(matrix) < 1e6).all():
        raise InvalidArgumentError(
            f"{name} has a value that is not finite, or is not over the noise's standard deviation"
        )
    error, mean = comb / (12 * prbs), float(np.mean(np.abs(matrix) ** 2))
    unseen = snr is None or mean - error < _FLAT * snr
    if snr is not None and mean > _CLEAR * error:
        scale = snr / (mean - error)
        matrix, error = matrix * math.sqrt(scale), error * scale
    elif snr is not None and mean:  # It is mostly noise, so only the SNR counts.
        matrix, error, unseen = np.zeros_like(matrix), 0.0, True
        matrix[:, 0] = math.sqrt(snr)
    return _User(np.broadcast_to(matrix, (prbs, *matrix.shape)), error, unseen)


def _antennas(users: dict[int, _User], given: Any) -> int:
    if given is None and not users:
        raise InvalidArgumentError("antennas: needed where every user has only an SNR")
    first = next(iter(users.values())).h.shape[1] if given is None else given
    rx = whole_number("antennas", first, 1, MAX_ANTENNAS)
    for user, own in users.items():
        if own.h.shape[1] != rx:
            raise InvalidArgumentError(
                f"reports: user {user}'s has {own.h.shape[1]} antennas, not {rx}"
            )
    return rx


def _linear(name: str, decibels: Any) -> float:
    is_number = is_real(decibels)
    if not (is_number and -_MOST_DB <= decibels < _MOST_DB - 0.5):
        raise InvalidArgumentError(
            f"{name}: expected -64 to 63 dB, got {quoted(decibels)}; of FAPI's SNR code, give "
            "code / 2 - 64, or None for 255"
        )
    return float(10 ** (decibels / 10))


def _parse_comb(value: Any) -> int:
    if not (is_real(value) and value in _COMBS):
        raise InvalidArgumentError(
            f"comb: expected 2, 4 or 8 subcarriers, not FAPI's code for them; got {quoted(value)}"
        )
    return whole_number("comb", value, 2, 8)
