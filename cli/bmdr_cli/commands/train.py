"""``bmdr train``."""

import argparse
import faulthandler
from pathlib import Path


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
    if not faulthandler.is_enabled():
        faulthandler.enable(2)  # Shows the line at which a detector's compiled code crashed.
    from bmdr_training.running import run_recipe

    entry = run_recipe(arguments.recipe, arguments.out, arguments.work, arguments.ray)
    print(
        f"published {entry.name}@{entry.version} for detector {entry.detector} in "
        f"{str(arguments.out)!r}: {len(entry.networks)} network(s), MAE {entry.error.mae:.4f}, "
        f"99th percentile {entry.error.p99:.4f}"
    )
