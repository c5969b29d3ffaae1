"""A stack's SRS reports in a file, read as ``bmdr.sounding_from_srs`` reads them."""

import argparse
from pathlib import Path
from typing import Any

from bmdr.errors import InvalidArgumentError
from bmdr.files.channel_file import ChannelFile, kept_users, read_array
from bmdr.files.container import blaming
from bmdr.files.fapi import is_fapi, split_reports
from bmdr.files.variable import Variable
from bmdr.request.sounding import STACKS
from bmdr.results import Sounding
from bmdr.srs.reports import sounding_from_srs
from bmdr_cli import flags

_KEYWORDS = {
    "srs_snr_db": "snr_db",
    "comb": "comb",
    "srs_offset_db": "power_offset_db",
    "antennas": "antennas",
}
_TOLD = ("axes", "shape", "receiver", "streams", "target_snr_db", "noise_var", "noise_var_db")
_TOLD_OF_LINKS = ("sounding_error", "unseen_fading")
_MAX_BYTES = 2**28


def add_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("SRS reports in FILE (leave it out if there are only SNRs)")
    group.add_argument(
        "--srs",
        choices=STACKS,
        type=str.lower,
        help="whose they are: FAPI reports end to end, or for ocudu an array [users, rx, ports]",
    )
    group.add_argument(
        "--srs-snr-db",
        type=flags.limits,
        metavar="X,...",
        help="of one port on an SRS RE, for each user or all; 'none' finds it from the report",
    )
    group.add_argument("--comb", type=flags.indices, metavar="N,...", help="2 (default), 4 or 8")
    group.add_argument(
        "--srs-offset-db", type=flags.numbers, metavar="X,...", help="SRS's power over PUSCH's"
    )
    group.add_argument("--antennas", type=int, metavar="N", help="if there are only SNRs")


def is_wanted(arguments: argparse.Namespace) -> bool:
    if getattr(arguments, "srs", None):
        return True
    if given := _given(arguments, tuple(_KEYWORDS)):
        raise InvalidArgumentError(f"{given}: goes with --srs")
    if arguments.file is None:
        raise InvalidArgumentError("FILE: missing; only --srs can do without")
    return False


def read(arguments: argparse.Namespace) -> tuple[ChannelFile, Sounding]:
    """The reports of the users that are to be kept, also as a channel file."""
    if given := _given(arguments, (*_TOLD, *_TOLD_OF_LINKS)):
        raise InvalidArgumentError(f"{given}: does not go with --srs, as the reports tell that")
    if arguments.prbs is None:
        raise InvalidArgumentError("--srs: is for link adaptation; give --prbs")
    own = {name: getattr(arguments, flag) for flag, name in _KEYWORDS.items()}
    reports, covered = _reports(arguments)
    band, allocated = arguments.band_prbs, arguments.allocated_prbs or arguments.allocated
    if band is None:
        band = max(covered, max(allocated) + 1) if allocated else arguments.prbs
    if not allocated and max(band, covered - 15) != arguments.prbs:
        raise InvalidArgumentError(
            f"--allocated-prbs: say which {arguments.prbs} PRBs of the sounded band are meant, "
            f"such as 0-{arguments.prbs - 1}"
        )
    count = len(reports)
    kept = range(count) if arguments.users is None else kept_users(arguments.users, count)
    if arguments.file is None and arguments.users is not None:
        raise InvalidArgumentError("--users: picks from FILE; give only their --srs-snr-db")
    given_own: dict[str, Any] = {name: value for name, value in own.items() if value is not None}
    sounding = sounding_from_srs([reports[user] for user in kept], band, arguments.srs, **given_own)
    h, path = sounding["h"], arguments.file or Path("SNRs")
    variable = Variable("SRS reports", h.shape, h.dtype, h.__getitem__)
    file = ChannelFile(path, variable, ("subcarrier", "rx", "stream"), None, None)
    file.streams = tuple(sounding["streams"])
    file.description = (
        f"SRS reports of {arguments.srs}: {band} PRBs, {h.shape[1]} antennas, {len(kept)} users "
        f"with {', '.join(map(str, file.streams))} ports"
    )
    return file, sounding


def _reports(arguments: argparse.Namespace) -> tuple[list[Any], int]:
    """And the PRBs that they say they cover."""
    if (path := arguments.file) is None:
        return [None] * len(arguments.srs_snr_db or [None]), 0
    with blaming(path), path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if arguments.srs == "ocudu":
        if is_fapi(data):
            raise InvalidArgumentError(
                "--srs ocudu: takes an array of matrices, and FILE is FAPI's"
            )
        values, _ = read_array(path, arguments.var, arguments.max_gib)
        if values.ndim not in (2, 3):
            raise InvalidArgumentError(
                f"--srs ocudu: expected an array [users, rx, ports], got the shape {values.shape}"
            )
        return list(values.reshape(-1, *values.shape[-2:])), 0
    with blaming(path):
        if len(data) > _MAX_BYTES or not is_fapi(data):
            raise InvalidArgumentError(f"it is not up to {_MAX_BYTES >> 20} MiB of FAPI reports")
        found = split_reports(data)
    return [data[own.start : own.end] for own in found], max(own.prbs for own in found)


def _given(arguments: argparse.Namespace, names: tuple[str, ...]) -> str | None:
    """The flag of the first of these that has a value."""
    given = (name for name in names if getattr(arguments, name, None) is not None)
    return next(("--" + name.replace("_", "-") for name in given), None)
