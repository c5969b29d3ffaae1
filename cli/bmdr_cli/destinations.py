"""The files that --out and --plot name."""

import argparse
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bmdr.errors import InvalidArgumentError
from bmdr.registry.atomic import replacing

TABLE_TYPES = (".npy", ".mat", ".csv")
PLOT_TYPES = (".png", ".svg", ".pdf")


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


def check(arguments: argparse.Namespace) -> None:
    """Those of a command that reads a channel file."""
    inputs = [arguments.file, arguments.covariance, arguments.error_covariance]
    for source in map(Path, filter(None, inputs)):
        if arguments.out:
            check_destination("--out", arguments.out, TABLE_TYPES, source)
        if arguments.plot:
            check_destination("--plot", arguments.plot, PLOT_TYPES, source)
            importlib.import_module("matplotlib")


def check_destination(flag: str, path: Path, types: tuple[str, ...], source: Path) -> None:
    """Fail before the work is done, and never write over the input."""
    if path.suffix.lower() not in types:
        problem = f"must end in {', '.join(types)}"
    elif not path.parent.is_dir() or path.is_dir():
        problem = "is a folder, or is in one that does not exist"
    elif path.exists() and source.exists() and path.samefile(source):
        problem = "is an input file"
    else:
        return
    raise InvalidArgumentError(f"{flag}: {str(path)!r} {problem}")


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
