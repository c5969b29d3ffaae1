"""``bmdr train``."""

import argparse
import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bmdr_cli import open_channels


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recipe", type=Path, metavar="RECIPE.toml", help="see docs/training.md")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the registry to publish into"
    )
    parser.add_argument(
        "--work",
        type=Path,
        metavar="DIR",
        help="where labels are kept, so that a run resumes (default: beside --out, as DIR.work)",
    )
    parser.add_argument("--ray", metavar="ADDRESS", help="label on this Ray cluster")


def run(arguments: argparse.Namespace) -> None:
    import onnx  # noqa: F401  Missing extras should show before the labelling, not after.
    import torch  # noqa: F401

    from bmdr_training.pipeline import train

    work = arguments.work or Path(f"{arguments.out.resolve()}.work")
    entry = train(arguments.recipe, arguments.out, work, read_file, arguments.ray)
    print(
        f"published {entry.name}@{entry.version} for detector {entry.detector} in "
        f"{str(arguments.out)!r}: {len(entry.networks)} network(s), MAE {entry.error.mae:.4f}, "
        f"99th percentile {entry.error.p99:.4f}"
    )


def read_file(path: Path, var: str | None, axes: str | None) -> NDArray[np.complex64]:
    with open_channels(path, var=var, axes=axes, candidates=True) as file:
        print(f"{str(path)!r}: {file.description}", file=sys.stderr)
        h = file.read()
    # Training normalises each column anyway; doing it first keeps any scale within complex64.
    with np.errstate(invalid="ignore"):
        peak = np.abs(h).max(axis=1, keepdims=True)
        return np.asarray(h / np.where((peak > 0) & (peak < np.inf), peak, 1), np.complex64)
