"""A channel file together with the flags that describe its users and its noise."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.channel_file import ChannelFile, open_channels, read_array, variable_names
from bmdr.request.channel import MAX_STREAMS, parse_streams
from bmdr.request.noise import parse_noise
from bmdr.request.options import ChannelOptions, flags_of
from bmdr.request.power import power_for_snr
from bmdr_cli import flags, output, srs_input

_MAX_COVARIANCE_VALUES = 2**20
_READING = ("var", "axes", "shape", "users", "receiver", "max_gib")


def add_flags(parser: argparse.ArgumentParser, srs: bool = True) -> None:
    text = "channels as .npy, .npz, .mat, HDF5, NetCDF, CSV, FAPI or raw"
    group = flags.add_file(parser, text, optional=srs)
    group.add_argument(
        "--shape", metavar="6,8,4", help="of raw complex64 or 16-bit I/Q samples; one may be -1"
    )
    group.add_argument("--users", type=flags.indices, metavar="0,2,5-7", help="keep only these")
    group.add_argument(
        "--receiver", type=int, metavar="N", help="which receiver, if it has several"
    )
    if srs:
        srs_input.add_flags(parser)
    flags.add_channel(parser)
    flags.add_backend(parser)


@dataclass(frozen=True)
class ChannelInput:
    file: ChannelFile
    options: dict[str, Any]
    """The keywords of a question about the whole file."""
    users: list[int]
    """What to call each user: its number in the file."""

    def whole(self) -> NDArray[Any]:
        h = self.file.read()
        self._check_finite(h, 0)
        return h

    def chunks(self) -> Iterator[tuple[int, NDArray[Any], dict[str, Any]]]:
        """Each chunk's first RE, its channels and its keywords."""
        names = ("covariance", "error_covariance")
        per_re = [n for n in names if self.options[n] is not None and len(self.options[n]) > 1]
        first = 0
        for h in self.file.chunks(
            _MAX_COVARIANCE_VALUES // self.file.shape[1] ** 2 if per_re else None
        ):
            self._check_finite(h, first)
            yield (
                first,
                h,
                self.options | {n: self.options[n][first : first + len(h)] for n in per_re},
            )
            first += len(h)

    def _check_finite(self, h: NDArray[Any], first: int) -> None:
        if not self.options["skip_invalid"] and not np.isfinite(h).all():
            re, antenna, column = map(int, np.unravel_index(np.isfinite(h).argmin(), h.shape))
            raise InvalidArgumentError(
                f"h: the value at {self.file.locate(first + re, antenna, column)} is not finite "
                "(NaN or infinity); --skip-invalid leaves out such REs"
            )


@contextmanager
def open_input(arguments: argparse.Namespace, candidates: bool = False) -> Iterator[ChannelInput]:
    reading, told = {name: getattr(arguments, name) for name in _READING}, dict[str, Any]()
    if srs_input.is_wanted(arguments):
        file, sounding = srs_input.read(arguments)
        told = {name: value for name, value in sounding.items() if name not in ("h", "streams")}
    else:
        file = open_channels(arguments.file, candidates=candidates, warn=False, **reading)
    with file:
        if arguments.target_snr_db is not None:
            file.warnings = tuple(w for w in file.warnings if not w.startswith("unknown_scale:"))
        output.warn(file.warnings)  # At once: a misread file may be why the question fails.
        res, rx, columns = file.shape
        if columns > MAX_STREAMS and not candidates:
            raise InvalidArgumentError(
                f"the file has {columns} streams on {rx} antennas, and the limit is {MAX_STREAMS} "
                "streams; choose some users with --users"
            )
        options = {name: getattr(arguments, name) for name in flags_of(ChannelOptions)}
        given = options["streams"] or file.streams
        streams = options["streams"] = parse_streams(
            given[0] if len(given) == 1 else given, columns
        )
        for name in ("covariance", "error_covariance"):
            if options[name] is not None:
                options[name] = _read_matrices(name, arguments, res, rx)
        if (target := options.pop("target_snr_db")) is not None:
            noise_var, covariance, _ = parse_noise(options, (res,), rx)
            options["power"] = power_for_snr(target, file.chunks(), streams, noise_var, covariance)
        regrouped = streams != file.streams
        users = range(len(streams)) if regrouped or arguments.users is None else arguments.users
        yield ChannelInput(file, options | told | {"detector": arguments.detector}, list(users))


def stacked_matrices(
    name: str, values: NDArray[Any], matlab: bool, res: int, rx: int
) -> NDArray[Any]:
    """[1 or REs, rx, rx], from matrices in the last two axes or, as in MATLAB, the first two."""
    first, last = values.shape[:2] == (rx, rx), values.shape[-2:] == (rx, rx)
    if not (first or last) or values.size not in (rx * rx, res * rx * rx):
        raise InvalidArgumentError(
            f"{name}: shape {values.shape} is neither one {rx}x{rx} matrix nor one for each of "
            f"the {res} REs"
        )
    if first and (matlab or not last):
        values = np.moveaxis(values, (0, 1), (-2, -1))
    return values.reshape(-1, rx, rx)


def _read_matrices(name: str, arguments: argparse.Namespace, res: int, rx: int) -> NDArray[Any]:
    source, flag = getattr(arguments, name), "--" + name.replace("_", "-")
    has_variables = arguments.shape is None and arguments.file is not None
    if has_variables and source in variable_names(arguments.file, arguments.max_gib):
        found = read_array(arguments.file, source, arguments.max_gib)
    elif Path(source).exists():
        found = read_array(Path(source), None, arguments.max_gib)
    else:
        raise InvalidArgumentError(f"{flag}: {quoted(source)} is no variable of FILE and no file")
    return stacked_matrices(flag, *found, res, rx)
