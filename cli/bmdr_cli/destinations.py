"""The files that --out and --plot name."""

import argparse
import importlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.files.channel_file import variable_names
from bmdr.registry.atomic import check_replaceable, replacing
from bmdr.results import USER_FIELDS

_TABLE_TYPES = (".npy", ".mat", ".csv")
_PLOT_TYPES = (".png", ".svg", ".pdf")
_OPENINGS = {
    ".csv": rb"re(,user\d+)+(,skipped)?\n0,[01]\.\d{6}[,\n]|drop,user,(bmdr\n|mcs,tb_size,)",
    ".json": rb'{"bmdr": {',
    ".png": rb"\x89PNG.*Matplotlib",
    ".svg": rb"<\?xml.*Matplotlib",
    ".pdf": rb"%PDF",
}
"""How the files start that the commands write."""
_MAT_NAMES = {"users", "skipped", "rank", "tpmi", *USER_FIELDS}
_NPY_MARK = b"bmdr result\n"


def add_flags(parser: Any, written: str, drawn: str) -> None:
    parser.add_argument("--out", type=Path, help=f"write {written} to a .npy, .mat or .csv")
    add_plot_flag(parser, drawn)


def add_plot_flag(parser: Any, drawn: str) -> None:
    parser.add_argument(
        "--plot",
        type=Path,
        nargs="?",
        const=Path("bmdr.png"),
        help=f"draw {drawn} to a .png, .svg or .pdf (default: bmdr.png)",
    )
    add_overwrite_flag(parser)


def add_overwrite_flag(parser: Any) -> None:
    parser.add_argument(
        "--overwrite", action="store_true", help="also replace what is no earlier result"
    )


def check(arguments: argparse.Namespace) -> None:
    """Those of a command that reads a channel file."""
    inputs = (arguments.file, arguments.covariance, arguments.error_covariance)
    if arguments.out:
        check_destination("--out", arguments.out, _TABLE_TYPES, inputs, arguments.overwrite)
    check_plot(arguments, inputs)


def check_plot(arguments: argparse.Namespace, inputs: Sequence[str | Path | None] = ()) -> None:
    if arguments.plot:
        check_destination("--plot", arguments.plot, _PLOT_TYPES, inputs, arguments.overwrite)
        importlib.import_module("matplotlib")


def check_destination(
    flag: str,
    path: Path,
    types: tuple[str, ...],
    inputs: Sequence[str | Path | None],
    overwrite: bool,
) -> None:
    """Fail before the work is done. Only an earlier result is replaced unasked, and no input."""
    sources = [Path(each) for each in inputs if each and Path(each).exists()]
    if path.suffix.lower() not in types:
        problem = f"must end in {', '.join(types)}"
    elif not Path(os.path.realpath(path)).parent.is_dir() or path.is_dir():
        problem = "is a folder, or is in one that does not exist"
    elif path.exists() and any(map(path.samefile, sources)):
        problem = "is an input file"
    elif path.is_file() and path.stat().st_size and not (overwrite or _is_a_result(path)):
        problem = "exists, and is no earlier result of bmdr's; --overwrite replaces it"
    else:
        return check_replaceable(path)
    raise InvalidArgumentError(f"{flag}: {str(path)!r} {problem}")


def _is_a_result(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(4096)
        file.seek(max(file.seek(0, os.SEEK_END) - len(_NPY_MARK), 0))
        end = file.read()
    suffix = path.suffix.lower()
    if suffix == ".mat":
        with suppress(InvalidArgumentError):
            return {"bmdr", "users"} <= set(variable_names(path, 1)) <= _MAT_NAMES
        return False
    return end == _NPY_MARK if suffix == ".npy" else bool(re.match(_OPENINGS[suffix], head, re.S))


def save(
    path: Path,
    array: NDArray[Any],
    variables: Mapping[str, Any],
    columns: Mapping[str, NDArray[Any]],
    formats: str | Sequence[str],
) -> None:
    """A .npy gets the array, a .mat the variables, and a .csv the columns in these formats."""
    with replacing(path) as file:
        if path.suffix.lower() == ".npy":
            np.save(file, array)
            file.write(_NPY_MARK)  # A result's values could be a channel's too.
        elif path.suffix.lower() == ".mat":
            from scipy.io import savemat

            savemat(file, variables)
        else:
            table = np.column_stack(list(columns.values()))
            np.savetxt(file, table, formats, ",", header=",".join(columns), comments="")


@contextmanager
def plot(path: Path) -> Iterator[Any]:
    """Axes to draw labelled lines on."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4), layout="constrained")
    yield (axes := figure.subplots())
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper")
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
