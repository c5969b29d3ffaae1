"""``bmdr profiles``."""

import argparse
import json
from collections.abc import Iterator, Mapping
from typing import Any

from bmdr.errors import ModelNotFoundError, quoted
from bmdr_cli import flags, output
from bmdr_cli.printable import one_line


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="show this one alone")
    flags.add_backend(parser)


def run(arguments: argparse.Namespace) -> None:
    with flags.backend(arguments) as backend:
        every = backend.list_profiles()
    shown = [p for p in every if arguments.name is None or p.name == arguments.name.lower()]
    if arguments.name is not None and not shown:
        listed = ", ".join(p.name for p in every) or "none"
        raise ModelNotFoundError(
            f"there is no profile {quoted(arguments.name)}; there are {listed}"
        )
    if arguments.json:
        print(output.to_json({"profiles": [vars(profile) for profile in shown]}))
        return
    for place, profile in enumerate(shown):
        title = f"{profile.name} ({'bundled' if profile.bundled else 'registry'})"
        print("\n" * bool(place) + one_line(f"{title}  {profile.description}".rstrip()))
        for name, value in _flattened(profile.settings):
            print(f"  {name:16} {json.dumps(value)}")


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{name}.")
        else:
            yield prefix + name, value
