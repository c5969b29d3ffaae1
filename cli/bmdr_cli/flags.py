"""Flags that several commands share."""

import argparse
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.axes import LAYOUTS
from bmdr.files.variable import DEFAULT_MAX_GIB
from bmdr.request.options import (
    DEFAULT_DETECTOR,
    BlerOptions,
    ChannelOptions,
    Flag,
    GroupChoiceOptions,
    LinkArguments,
    ModelOptions,
    SelectionArguments,
    SelectionOptions,
    flags_of,
)

if TYPE_CHECKING:
    from bmdr import Predictor
    from bmdr_client import Client, Tls

Backend: TypeAlias = "Predictor | Client"
_ON, _OFF = ("on", "true", "yes", "1"), ("off", "false", "no", "0")
_MAX_LISTED = 4096
_MAX_RESULT_BYTES = 2**20


def words(text: str) -> list[str]:
    return [word for word in re.split(r"[\s,]+", text) if word]


def numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in words(text) or [""]]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers, got {quoted(text)}") from None


def limits(text: str) -> list[float | None]:
    """Numbers, some of which may be ``none``."""
    return [None if word.lower() == "none" else numbers(word)[0] for word in words(text) or [""]]


def positive(text: str) -> float:
    values = numbers(text)
    if len(values) != 1 or not 0 < values[0] < float("inf"):
        raise argparse.ArgumentTypeError(f"expected a number above 0, got {quoted(text)}")
    return values[0]


def on_or_off(text: str) -> bool:
    """In the words that the server's settings take."""
    if text.lower() not in (*_ON, *_OFF):
        raise argparse.ArgumentTypeError(f"expected on or off, got {quoted(text)}")
    return text.lower() in _ON


def switches(text: str) -> list[bool]:
    return list(map(on_or_off, words(text) or [""]))


def indices(text: str) -> list[int]:
    """Whole numbers, with ranges such as ``0-3``."""
    found: list[int] = []
    for word in words(text) or [""]:
        if not (match := re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", word)):
            raise argparse.ArgumentTypeError(f"expected a list such as 0,2,5-7, got {quoted(text)}")
        span = range(int(match[1]), int(match[2] or match[1]) + 1)
        if not 0 < len(span) <= _MAX_LISTED:
            raise argparse.ArgumentTypeError(f"the range {word} is backwards or too long")
        found += span
    return found


def description(text: str) -> Any:
    """A name, or a JSON object."""
    try:
        return json.loads(text) if text.lstrip().startswith("{") else text
    except (ValueError, RecursionError):
        raise argparse.ArgumentTypeError(
            f'expected a name, or JSON such as {{"taps": [3, 2, 1]}}; got {quoted(text)}'
        ) from None


def result_file(path: str) -> dict[str, Any]:
    """What a command printed with ``--json``, in whichever Unicode encoding the shell saved it."""
    try:
        with Path(path).open("rb") as file:
            result = json.loads(file.read(_MAX_RESULT_BYTES))
    except OSError as error:
        raise argparse.ArgumentTypeError(f"{quoted(path)}: {error.strerror}") from None
    except (ValueError, RecursionError):
        result = None
    if not isinstance(result, dict):
        raise argparse.ArgumentTypeError(f"{quoted(path)} is not the output of a --json command")
    return result


def add_file(parser: argparse.ArgumentParser, text: str, optional: bool = False) -> Any:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help=text, nargs="?" if optional else None
    )
    group = parser.add_argument_group("reading the file")
    group.add_argument("--var", metavar="NAME", help="the variable, such as H, sim.H or Hre,Him")
    group.add_argument(
        "--axes", help=f"what each axis is, such as rx,stream,re; or one of {', '.join(LAYOUTS)}"
    )
    group.add_argument(
        "--max-gib",
        type=positive,
        default=DEFAULT_MAX_GIB,
        metavar="X",
        help="the largest array to accept (default: %(default)g)",
    )
    return group


def add_model(parser: argparse.ArgumentParser, default: str) -> None:
    """``default`` tells the help which detector answers if none is named."""
    group = _add_declared(parser, flags_of(ModelOptions))["model"]
    group.add_argument("--detector", help=f"default: {default}")


def add_channel(parser: argparse.ArgumentParser) -> None:
    """The flags of every option that all questions take."""
    _add_declared(parser, _without(flags_of(ChannelOptions), ModelOptions))
    add_model(parser, f"{DEFAULT_DETECTOR}, unless a profile has another")


def add_backend(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("who answers (default: this process)")
    where = group.add_mutually_exclusive_group()
    where.add_argument("--models", type=Path, metavar="DIR", help="also use this registry")
    where.add_argument("--server", metavar="ADDRESS", help="ask a server: HOST:PORT or unix:PATH")
    group.add_argument(
        "--fuse", type=on_or_off, metavar="on|off", help="off: run every network in ONNX Runtime"
    )
    add_connection(group, timeout=60)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def add_connection(group: Any, timeout: float) -> None:
    group.add_argument(
        "--timeout",
        type=positive,
        default=timeout,
        metavar="SECONDS",
        help="the deadline of each call (default: %(default)g)",
    )
    group.add_argument(
        "--tls-ca", type=Path, metavar="PEM", help="use TLS, trusting this authority"
    )
    group.add_argument(
        "--tls-cert", type=Path, metavar="PEM", help="your certificate, for mutual TLS"
    )
    group.add_argument("--tls-key", type=Path, metavar="PEM", help="its private key")
    group.add_argument(
        "--tls-server-name",
        metavar="NAME",
        help="use TLS, and expect this name in the server's certificate (default: the address's)",
    )


def tls(arguments: argparse.Namespace) -> "Tls | None":
    from bmdr_client import Tls

    paths = {"ca": arguments.tls_ca, "cert": arguments.tls_cert, "key": arguments.tls_key}
    name = arguments.tls_server_name
    return Tls(**paths, server_name=name) if any(paths.values()) or name is not None else None


@contextmanager
def backend(arguments: argparse.Namespace) -> Iterator[Backend]:
    if arguments.server is None:
        if any(getattr(arguments, f"tls_{each}") for each in ("ca", "cert", "key", "server_name")):
            raise InvalidArgumentError("the --tls flags go with --server")
        from bmdr import Predictor

        yield Predictor(arguments.models, fuse=arguments.fuse is not False)
    else:
        if arguments.fuse is not None:
            raise InvalidArgumentError(
                "--fuse does not go with --server: a server has its own, 'bmdr serve --fuse off'"
            )
        from bmdr_client import Client

        with Client(arguments.server, timeout=arguments.timeout, tls=tls(arguments)) as client:
            yield client


def add_allocation(
    parser: argparse.ArgumentParser, required: bool, target: bool, group: bool = False
) -> None:
    """The flags that a question about an allocation adds; with ``target``, one that selects, and
    with ``group``, one that chooses the users too."""
    selecting = GroupChoiceOptions if group else SelectionOptions
    declared = (SelectionArguments, selecting) if target else (LinkArguments, BlerOptions)
    own = _without(flags_of(*declared), ChannelOptions)
    _add_declared(parser, own, required=("prbs",) * required)
    parser.set_defaults(allocation_keywords=tuple(own))


def allocation(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords that the flags of :func:`add_allocation` give."""
    values = {name: getattr(arguments, name) for name in arguments.allocation_keywords}
    return {name: value for name, value in values.items() if value is not None}


_READERS: dict[str, dict[str, Any]] = {
    "switch": {"action": "store_true"},
    "name": {"metavar": "NAME"},
    "switches": {"type": switches, "metavar": "on|off,..."},
    "names": {"type": words, "metavar": "NAME,..."},
    "limits": {"type": limits, "metavar": "X|none,..."},
    "integer": {"type": int, "metavar": "N"},
    "number": {"type": float, "metavar": "X"},
    "integers": {"type": indices, "metavar": "N,..."},
    "numbers": {"type": numbers, "metavar": "X,..."},
    "description": {"type": description, "metavar": "NAME|JSON"},
    "results": {"type": result_file, "action": "append", "metavar": "FILE.json"},
}


def _without(flags: dict[str, Flag], declared: type) -> dict[str, Flag]:
    return {name: flag for name, flag in flags.items() if name not in declared.__annotations__}


def _add_declared(
    parser: argparse.ArgumentParser, flags: dict[str, Flag], required: tuple[str, ...] = ()
) -> dict[str, Any]:
    """Add the flags, and return the section of the help that each is in."""
    titles = dict.fromkeys(flag.section for flag in flags.values())
    sections = {title: parser.add_argument_group(title) for title in titles}
    rivals: dict[str, Any] = {}
    for name, flag in flags.items():
        if flag.one_of is not None and flag.one_of not in rivals:
            rivals[flag.one_of] = sections[flag.section].add_mutually_exclusive_group()
        (sections[flag.section] if flag.one_of is None else rivals[flag.one_of]).add_argument(
            "--" + name.replace("_", "-"),
            required=name in required,
            help=flag.help.replace("%", "%%"),
            **_READERS[flag.reads],
        )
    return {name: sections[flag.section] for name, flag in flags.items()}
