"""A channel file together with the flags that describe its users and its noise."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.channel_file import (
    ChannelFile,
    numbered_prbs,
    open_channels,
    re_order,
    read_array,
    variable_names,
)
from bmdr.request.allocated import band_of
from bmdr.request.channel import MAX_STREAMS, parse_streams
from bmdr.request.combs import fill_combs
from bmdr.request.layout import check_one_grant, misordered
from bmdr.request.noise import parse_noise
from bmdr.request.options import ChannelOptions, flags_of
from bmdr.request.power import power_for_snr
from bmdr_cli import flags, output, srs_input

_MAX_COVARIANCE_VALUES = 2**20
_MATRICES = ("covariance", "error_covariance")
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
    group.add_argument(
        "--each-drop", action="store_true", help="answer for each drop of a batch, and summarise"
    )
    group.add_argument(
        "--fill-combs", action="store_true", help="interpolate users that are zero off their comb"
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
    fills_combs: bool
    drop: int | None = None

    def of_drop(self, drop: int) -> "ChannelInput":
        res = self.file.shape[0] // self.file.drops
        return replace(self, options=self._options_of(drop * res, res), drop=drop)

    def whole(self) -> NDArray[Any]:
        h = self.file.read(self.drop)
        return self._usable(h, (self.drop or 0) * len(h))

    def chunks(self) -> Iterator[tuple[int, NDArray[Any], dict[str, Any]]]:
        """Each chunk's first RE, its channels and its keywords."""
        most = _MAX_COVARIANCE_VALUES // self.file.shape[1] ** 2 if self._per_re() else None
        first = 0
        for h in self.file.chunks(most):
            yield first, self._usable(h, first), self._options_of(first, len(h))
            first += len(h)

    def _options_of(self, first: int, res: int) -> dict[str, Any]:
        return self.options | {n: self.options[n][first : first + res] for n in self._per_re()}

    def _per_re(self) -> list[str]:
        return [n for n in _MATRICES if self.options[n] is not None and len(self.options[n]) > 1]

    def _usable(self, h: NDArray[Any], first: int) -> NDArray[Any]:
        if not self.options["skip_invalid"] and not np.isfinite(h).all():
            re, antenna, column = map(int, np.unravel_index(np.isfinite(h).argmin(), h.shape))
            raise InvalidArgumentError(
                f"h: the value at {self.file.locate(first + re, antenna, column)} is not finite "
                "(NaN or infinity); --skip-invalid leaves out such REs"
            )
        return fill_combs(h) if self.fills_combs else h


@contextmanager
def open_input(arguments: argparse.Namespace, candidates: bool = False) -> Iterator[ChannelInput]:
    reading, told = {name: getattr(arguments, name) for name in _READING}, dict[str, Any]()
    if srs_input.is_wanted(arguments):
        file, sounding = srs_input.read(arguments)
        told = {name: value for name, value in sounding.items() if name not in ("h", "streams")}
        told["band_prbs"] = len(sounding["h"]) if arguments.allocated_prbs else None
    else:
        file = open_channels(arguments.file, candidates=candidates, warn=False, **reading)
    with file:
        _check_scale(arguments, file)
        if arguments.each_drop and not re_order(file).drop_axes:
            raise InvalidArgumentError(
                "--each-drop: no axis is known to count drops; name it, as in --axes "
                "drop,subcarrier,rx,stream"
            )
        if getattr(arguments, "prbs", None) is not None:
            _check_one_grant(arguments, file)
            told = told or _band(arguments, file)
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
        for name in _MATRICES:
            if options[name] is not None:
                own = _read_matrices(name, arguments, res, rx)
                options[name] = own[file.places()] if len(own) > 1 else own
        if (target := options.pop("target_snr_db")) is not None:
            noise_var, covariance, _ = parse_noise(options, (res,), rx)
            chunks = map(fill_combs, file.chunks()) if arguments.fill_combs else file.chunks()
            options["power"] = power_for_snr(target, chunks, streams, noise_var, covariance)
            if noise_var is None and covariance is None:
                options["noise_var"] = 1.0
        regrouped = streams != file.streams
        users = range(len(streams)) if regrouped or arguments.users is None else arguments.users
        options |= told | {"detector": arguments.detector}
        yield ChannelInput(file, options, list(users), arguments.fill_combs)


def _check_scale(arguments: argparse.Namespace, file: ChannelFile) -> None:
    """Only a BMDR can do with an SNR: link adaptation must know a report's own noise."""
    if unknown := [own for own in file.warnings if own.startswith("unknown_scale:")]:
        if arguments.target_snr_db is None or getattr(arguments, "prbs", None) is not None:
            raise InvalidArgumentError(unknown[0].replace("unknown_scale", "FILE", 1))
        file.warnings = tuple(own for own in file.warnings if own not in unknown)


def _check_one_grant(arguments: argparse.Namespace, file: ChannelFile) -> None:
    each = file.shape[0] // file.drops
    drops = {re // each for re in arguments.allocated or (0, file.shape[0] - 1)}
    if len(drops) > 1 and not arguments.each_drop:
        raise InvalidArgumentError(
            f"FILE has {file.drops} drops, and a grant meets only one; --each-drop answers for each"
        )
    count, prbs = re_order(file).frequencies, arguments.prbs
    if 0 < 12 * prbs < count and not (arguments.allocated or arguments.allocated_prbs):
        raise InvalidArgumentError(
            f"FILE has {count} subcarriers, which are more than {prbs} PRBs; say where the grant "
            f"is, as in --allocated-prbs 0-{prbs - 1}"
        )
    if len(sizes := re_order(file).sizes_in_a_drop) > 1:
        check_one_grant(file.read(0), sizes, float(np.mean(arguments.sounding_error or 0)))
        if not count and misordered(sizes, prbs):
            raise InvalidArgumentError(
                f"--axes: say which of FILE's axes {sizes} has the subcarriers, as in --axes "
                "symbol,subcarrier,rx,stream"
            )


def _band(arguments: argparse.Namespace, file: ChannelFile) -> dict[str, Any]:
    """What the library could not find from the REs alone, as they have symbols too, and as a file
    may have its own numbers for its PRBs."""
    wanted, own = arguments.allocated_prbs, numbered_prbs(file)
    if own and own[0] and getattr(arguments, "allocations", None):
        raise InvalidArgumentError(f"--allocations: counts from 0, but FILE's PRBs from {own[0]}")
    if wanted and own:
        steps = set(np.diff(own).tolist()) or {1}
        band = len(own) * min(steps)
        if len(steps) > 1 or not all(own[0] <= prb < own[0] + band for prb in wanted):
            raise InvalidArgumentError(
                f"--allocated-prbs: FILE has {len(own)} PRBs from {own[0]} to {own[-1]}; they must "
                "be evenly spaced, and the grant among them"
            )
        told = {"allocated_prbs": [prb - own[0] for prb in wanted]}
        return told | {"band_prbs": arguments.band_prbs or band}
    if wanted and arguments.band_prbs is None and (count := re_order(file).frequencies):
        return {"band_prbs": band_of(count, wanted)}
    return {}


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
