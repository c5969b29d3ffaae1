"""The one reader of channel files."""

import itertools
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.axes import RE_AXES, Axes, axis_words, parse_axes, sizes
from bmdr.files.axes_rule import infer_axes
from bmdr.files.choice import choose_variable
from bmdr.files.container import blaming, list_variables
from bmdr.files.raw import parse_shape
from bmdr.files.re_order import ReOrder
from bmdr.files.variable import DEFAULT_MAX_GIB, Variable, check_signed, combine, format_shape
from bmdr.request.scalars import as_path, is_real, switch, whole_number
from bmdr.request.users import as_list

_CHUNK_VALUES = 2**21
_MAX_CHUNK_RES = 2**17
_MAX_COLUMNS = 2**16
_AFTER_RES = ("receiver", "rx", "user", "stream", "iq")


def open_channels(
    path: str | os.PathLike[str],
    *,
    var: str | None = None,
    axes: str | Sequence[str] | None = None,
    shape: str | Sequence[int] | None = None,
    users: Sequence[int] | None = None,
    receiver: int | None = None,
    candidates: bool = False,
    max_gib: float = DEFAULT_MAX_GIB,
    warn: bool = True,
) -> "ChannelFile":
    """Open a NumPy, MATLAB, HDF5, NetCDF, CSV, FAPI or raw file for a ``with`` block.

    Args:
        var: the variable, such as ``"H"`` or ``"sim.H"``, or its two parts as ``"re,im"``.
        axes: the meaning of each axis, such as ``"rx,stream,re"``, or a layout: ``"sionna"``,
            ``"sionna-rt"``, ``"deepmimo"`` or ``"5g-toolbox"``.
        shape: the sizes of a raw dump of complex64 or 16-bit I/Q samples; one may be -1.
        users: the users to keep, counted from 0, in this order.
        receiver: which receiver, in a file that has several.
        candidates: the users are for pairing, so they may outnumber the antennas.
        max_gib: the largest array to accept, as complex64.
        warn: also issue each of the file's ``warnings`` as a ``UserWarning``.

    Raises:
        InvalidArgumentError: the file is unreadable or ambiguous; the message says what to do.
    """
    path, candidates = as_path("path", path), switch("candidates", candidates)
    warn = switch("warn", warn)
    if not (is_real(max_gib) and max_gib > 0):
        raise InvalidArgumentError(f"max_gib: expected GiB above 0, got {quoted(max_gib)}")
    kept = None if isinstance(users, Mapping) else as_list("--users", users, _MAX_COLUMNS)
    if users is not None and kept is None:
        raise InvalidArgumentError(f"--users: expected a list of positions, got {quoted(users)}")
    if not isinstance(axes, str | None):
        axes = list(map(str, as_list("--axes", axes) or [axes]))
    raw_shape = None if shape is None else parse_shape(shape)
    with ExitStack() as stack:
        with blaming(path):
            variables = list_variables(path, stack, max_gib, var, raw_shape)
            variable = choose_variable(variables, var, max_gib)
            if variable.size == 0:
                raise InvalidArgumentError(f"{variable} is empty: no REs, antennas or streams")
            if axes is None:
                order = infer_axes(variable, candidates or users is not None)
                names = [variable.name] if variable.stacked else list(variable.dims)
            else:
                order, names = parse_axes(axes, variable), axis_words(axes)
            channels = ChannelFile(path, variable, order, kept, receiver, names)
        for warning in channels.warnings if warn else ():
            warnings.warn(warning, stacklevel=2)
        channels._stack = stack.pop_all()
        return channels


class ChannelFile:
    """An open channel file, seen as [REs, rx, streams]. Made by :func:`open_channels`.

    Whatever the order of the file's axes, REs are by drop, then by frequency, then by symbol.
    """

    shape: tuple[int, int, int]
    streams: tuple[int, ...]
    """Streams of each user, for ``streams=``."""
    drops: int
    """How many independent channels it holds, such as Sionna's batch. They have equal REs."""
    description: str
    """One line with every size and whatever else was assumed."""
    warnings: tuple[str, ...]
    """Reasons to doubt that it was read as meant. Each starts with its kind."""

    def __init__(
        self,
        path: Path,
        variable: Variable,
        axes: Axes,
        users: Sequence[int] | None,
        receiver: int | None,
        names: Sequence[str] = (),
    ) -> None:
        self._path, self._variable, self._axes = path, variable, axes
        self._stack = ExitStack()
        self._sizes = variable.shape + (1,) * (len(axes) - len(variable.shape))
        self._res = ReOrder(axes, self._sizes, names)
        self._order = self._res.axes + [
            place for name in _AFTER_RES for place, axis in enumerate(axes) if axis == name
        ]
        self.drops = self._res.drops

        def size(*names: str) -> int:
            return math.prod(sizes(axes, self._sizes, *names))

        each = size("stream") if "user" in axes else 1
        self._stored_columns = size("user", "stream")
        stored_users = self._stored_columns // each
        self._columns = None
        if users is not None:
            kept = kept_users(users, stored_users)
            self._columns = [user * each + stream for user in kept for stream in range(each)]
        if receiver is None and size("receiver") > 1:
            raise InvalidArgumentError(
                f"{variable} has {size('receiver')} receivers; choose one with --receiver"
            )
        self._receiver = whole_number(
            "--receiver", 0 if receiver is None else receiver, 0, size("receiver") - 1
        )
        if "iq" in axes:
            check_signed(variable.dtype)
        columns = len(self._columns or range(self._stored_columns))
        if columns > _MAX_COLUMNS:
            raise InvalidArgumentError(f"{variable} would have {columns} streams; check --axes")
        self.shape = (size(*RE_AXES), size("rx"), columns)
        self.streams = (each,) * (columns // each)
        real = variable.dtype.kind != "c" and "iq" not in axes
        self.warnings = variable.warnings
        if real:
            self.warnings += (
                f"real_values: {variable} has no imaginary part, so each column counts as a real "
                "channel. If it holds parts of complex values, name them (re and im, or amplitude "
                "and phase) in a header, with --var A,B or with 'iq' in --axes",
            )
        notes = [
            f"{quoted(variable.name)} {format_shape(variable.shape)} as {','.join(axes)}: "
            f"{self.shape[0]} REs, {self.shape[1]} antennas, {len(self.streams)} users"
            + (f" of {stored_users}" if users is not None else "")
            + (f" with {each} streams each" if each > 1 else ""),
            "real values only" * real,
            "integers, so give the noise in the same units" * (variable.dtype.kind in "iu"),
            variable.note,
        ]
        self.description = "; ".join(filter(None, notes))

    def read(self, drop: int | None = None) -> NDArray[np.complexfloating[Any, Any]]:
        """All the REs, or those of one drop, counted from 0; in the file's precision."""
        chunks = self._chunks(None, drop)
        first = next(chunks)
        res = self.shape[0] // (1 if drop is None else self.drops)
        whole = np.empty((res, *self.shape[1:]), first.dtype)
        start = 0
        for chunk in itertools.chain([first], chunks):
            whole[start : start + len(chunk)] = chunk
            start += len(chunk)
        return whole

    def chunks(self, res: int | None = None) -> Iterator[NDArray[np.complexfloating[Any, Any]]]:
        """The REs in order, at most ``res`` at a time; by default about 16 MiB of them."""
        return self._chunks(res, None)

    def _chunks(self, res: int | None, drop: int | None) -> Iterator[NDArray[Any]]:
        room = min(_CHUNK_VALUES // (self.shape[1] * self._stored_columns), _MAX_CHUNK_RES)
        room = max(1, room if res is None else min(room, whole_number("res", res, 0, 2**62)))
        at = {place: self._receiver for place, axis in enumerate(self._axes) if axis == "receiver"}
        if drop is not None:
            at |= self._unravelled(
                whole_number("drop", drop, 0, self.drops - 1), self._res.drop_axes
            )
        cuts = {place: [slice(i, i + 1)] for place, i in at.items()}
        for place in reversed([place for place in self._res.axes if place not in at]):
            size = self._sizes[place]
            cuts[place] = [slice(i, min(i + room, size)) for i in range(0, size, room)]
            room = max(1, room // size)
        for parts in itertools.product(*(cuts.get(place, [slice(None)]) for place in self._order)):
            index = tuple(parts[self._order.index(p)] for p in range(len(self._variable.shape)))
            with blaming(self._path):
                chunk = self._arrange(self._variable.read(index))
            yield chunk

    def locate(self, re: int, antenna: int, column: int) -> str:
        """The index, in the file's own axes, of a value of [REs, rx, streams]."""
        stored = column if self._columns is None else self._columns[column]
        index = {p: self._receiver * (axis == "receiver") for p, axis in enumerate(self._axes)}
        for names, flat in ((RE_AXES, re), (("rx",), antenna), (("user", "stream"), stored)):
            index |= self._unravelled(flat, [p for p in self._order if self._axes[p] in names])
        shown = [*index.values()][: len(self._variable.shape)]
        in_matlab = f", or {tuple(i + 1 for i in shown)} in MATLAB" * self._variable.matlab
        return f"{shown} (counting from 0{in_matlab})"

    def subcarriers(self) -> NDArray[np.intp] | None:
        """The subcarrier of each RE, if an axis is known to be frequency."""
        if not (count := self._res.frequencies):
            return None
        return np.arange(self.shape[0]) // (self.shape[0] // self.drops // count) % count

    def places(self) -> NDArray[np.intp]:
        """The place of each RE in row-major order of the file's own axes.

        Index an array with it, such as covariances, that lies as the file's REs do.
        """
        return self._res.stored()

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _unravelled(self, flat: int, places: list[int]) -> dict[int, int]:
        found = {}
        for place in reversed(places):
            flat, found[place] = divmod(flat, self._sizes[place])
        return found

    def _arrange(self, values: NDArray[Any]) -> NDArray[Any]:
        values = values.reshape(values.shape + (1,) * (len(self._axes) - values.ndim))
        values = values.transpose(self._order)
        if "iq" in self._axes:
            values = combine(values[..., 0], values[..., 1])
        values = values.reshape(-1, self.shape[1], self._stored_columns)
        if self._columns is not None:
            values = values[:, :, self._columns]
        return np.ascontiguousarray(values, np.result_type(values.dtype, np.complex64).type)


def kept_users(users: Sequence[int], count: int) -> list[int]:
    kept = [whole_number("--users", user, 0, count - 1) for user in users]
    if not kept or len(set(kept)) < len(kept):
        raise InvalidArgumentError(f"--users: name each user once, not {quoted(kept)}")
    return kept


def re_order(file: ChannelFile) -> ReOrder:
    return file._res


def numbered_prbs(file: ChannelFile) -> tuple[int, ...]:
    return file._variable.prbs


def read_array(path: Path, var: str | None, max_gib: float) -> tuple[NDArray[Any], bool]:
    """A whole variable as it is stored, and whether MATLAB's habits of layout apply."""
    with blaming(path), ExitStack() as stack:
        variable = choose_variable(list_variables(path, stack, max_gib, var), var, max_gib)
        return variable.read((slice(None),) * len(variable.shape)), variable.matlab


def variable_names(path: Path, max_gib: float) -> list[str]:
    with blaming(path), ExitStack() as stack:
        return [variable.name for variable in list_variables(path, stack, max_gib, None)]
