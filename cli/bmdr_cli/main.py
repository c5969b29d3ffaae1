"""The ``bmdr`` command."""

import argparse
import importlib
import os
import re
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib.metadata import version
from typing import NoReturn

from bmdr_cli.printable import one_line

_COMMANDS = {
    "demo": "schedule a simulated cell, then send a server an example channel",
    "simulate": "schedule a simulated cell of your own, beside an SINR table",
    "serve": "run the gRPC server",
    "predict": "the BMDR of each user of a channel file",
    "mcs": "choose each user's MCS",
    "bler": "the block error rate and throughput of given MCSs",
    "pair": "choose a group of candidate users, or compare groups",
    "models": "list models, or roll one back",
    "profiles": "list base stations' profiles, and what each sets",
    "train": "label channels and train a model from a recipe",
    "fit-decoder": "fit an error map to measured curves of your own LDPC decoder",
    "evaluate": "measure the error against a file of true BMDRs",
    "bench": "put a server under open-loop load",
    "health": "exit 0 if a server is ready",
}
_COMPILING = "(a first run also compiles code for this CPU)"
_WAITS = {
    **dict.fromkeys(
        ("predict", "mcs", "bler", "pair", "evaluate", "simulate"), f"working {_COMPILING}"
    ),
    "models": f"checking the networks {_COMPILING}",
    "demo": f"simulating, and starting a server {_COMPILING}",
    "bench": f"measuring {_COMPILING}",
    "train": "starting",
}
"""What a command says when it has been silent for long. The server has its log."""
_EXTRAS = {
    "matplotlib": "plot",
    "torch": "train",
    "sionna": "train",
    "onnx": "train",
    "tqdm": "plot",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {one_line(message)} (see '{self.prog} --help')\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Exit 0 on success, 2 for a mistake in the input, and 1 if a server gave no answer."""
    words = _with_negative_values_attached(sys.argv[1:] if argv is None else argv)
    # gRPC's own log lines would repeat what the error message says.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # Matrices here are tiny, and a BLAS pool sized for the host would ignore a container's limit.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from bmdr.errors import BmdrError
    from bmdr.progress import doing

    parser = _Parser(prog="bmdr", description="Predicts how well MU-MIMO users will decode.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, text in _COMMANDS.items():
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        if words[:1] == [name]:  # Only this command's imports are paid for.
            module = importlib.import_module(f"bmdr_cli.commands.{name.replace('-', '_')}")
            module.configure(command)
            command.set_defaults(run=module.run)
    arguments = parser.parse_args(words)
    try:
        with doing(_WAITS[words[0]]) if words[0] in _WAITS else nullcontext():
            status = int(arguments.run(arguments) or 0)
        sys.stdout.flush()
        return status
    except BmdrError as error:
        return _fail(str(error), 2)
    except ModuleNotFoundError as error:
        if (extra := _EXTRAS.get(str(error.name).partition(".")[0])) is None:
            raise
        return _fail(f"this needs {error.name}; install the '{extra}' extra: bmdr[{extra}]", 2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(f"{error.filename!r}: {error.strerror}" if error.filename else str(error), 2)
    except MemoryError:
        return _fail("out of memory", 2)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except RuntimeError as error:
        from bmdr_client import ServerError

        if not isinstance(error, ServerError):
            raise
        return _fail(f"no answer from the server: {error}", 1)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(f"bmdr {version('bmdr')}")
        parser.exit()


def _with_negative_values_attached(words: Sequence[str]) -> list[str]:
    """argparse takes ``-3,-5`` and ``-1e-3`` for flags unless they follow an equals sign."""
    joined: list[str] = []
    for word in words:
        if re.match(r"-(\.?[0-9]|inf)", word) and joined and re.fullmatch("--[a-z-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _fail(message: str, status: int) -> int:
    print(f"bmdr: error: {one_line(message)}", file=sys.stderr)
    return status
