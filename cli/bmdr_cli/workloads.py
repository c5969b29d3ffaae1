"""The questions that ``bmdr bench`` sends."""

import argparse
from typing import Any

import numpy as np

from bmdr.errors import InvalidArgumentError
from bmdr.request.allocation import MAX_PRBS
from bmdr.request.modulation import parse_modulation
from bmdr.wire.methods import METHODS
from bmdr.wire.questions import encode_question
from bmdr_cli import flags

_SIZES = {"predict": (273, 4), "select_mcs": (273, 4), "choose_group": (51, 16)}
"""The usual REs and users."""
_MAX_VALUES = 2**28
_CELLS, _PATHS, _SOUNDING_ERROR = 12, 8, 0.05


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        choices=list(_SIZES),
        default="predict",
        help="the last two are from noisy, old soundings, with dmrs_error (default: predict)",
    )
    parser.add_argument("--res", type=int, help="REs in each request (273; choose_group: 51)")
    parser.add_argument("--rx", type=int, default=16, help="receive antennas (16)")
    parser.add_argument("--users", type=int, help="single-stream users (4; choose_group: 16)")
    parser.add_argument("--modulation", type=flags.words, default="16qam", help="default: 16qam")
    parser.add_argument("--detector", default="kbest32", help="default: kbest32")
    parser.add_argument("--iq16", action="store_true", help="send 16-bit I/Q")


def requests(arguments: argparse.Namespace) -> tuple[list[Any], int]:
    """Those to send in turn, and the REs of each."""
    given, method = (arguments.res, arguments.users), METHODS[arguments.method]
    res, users = (b if a is None else a for a, b in zip(given, _SIZES[method.name], strict=True))
    shape, rng = (res, arguments.rx, users), np.random.default_rng(0)
    if min(shape) < 1 or res * arguments.rx * users > _MAX_VALUES:
        raise InvalidArgumentError(
            "--res, --rx and --users: expected 1 or more, and under 2 GiB in all"
        )
    if method.name == "predict":
        questions = [_rayleigh(rng, shape, parse_modulation(arguments.modulation, users))]
    else:
        count = min(_CELLS, _MAX_VALUES // (res * arguments.rx * users))
        questions = [
            sounded_question(rng, shape, method.name == "choose_group") for _ in range(count)
        ]
    found = [method.request() for _ in questions]
    for own, request in zip(questions, found, strict=True):
        question = method.question.parse(own | {"detector": arguments.detector})
        encode_question(question, arguments.iq16, request)
    return found, res


def _normal(rng: np.random.Generator, *shape: int) -> Any:
    """Of variance 2."""
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def _rayleigh(
    rng: np.random.Generator, shape: tuple[int, int, int], bits: tuple[int, ...]
) -> dict[str, Any]:
    """With each stream near its modulation's waterfall."""
    h = _normal(rng, *shape)
    h *= np.sqrt(2.0 ** np.array(bits) / shape[1] / 2).astype(np.float32)
    return {"h": h, "modulation": bits}


def sounded_question(
    rng: np.random.Generator, shape: tuple[int, int, int], choosing: bool
) -> dict[str, Any]:
    """A value for each PRB, from a few paths with a delay spread of 100 ns."""
    res, rx, users = shape
    turns = 360e3 * np.arange(res)[:, None] * rng.exponential(100e-9, (users, 1, _PATHS))
    h = np.exp(-2j * np.pi * turns) @ _normal(rng, users, _PATHS, rx) / np.sqrt(2 * _PATHS)
    question = {
        "h": h.transpose(1, 2, 0) + np.sqrt(_SOUNDING_ERROR / 2) * _normal(rng, *shape),
        "prbs": min(res, MAX_PRBS),
        "power": 10 ** rng.uniform(1, 2.5, users) / rx,
        "sounding_error": _SOUNDING_ERROR,
        "correlation": rng.uniform(0.85, 1, users),
        "dmrs_error": 0.2,
    }
    return question | ({"weights": 10 ** rng.random(users), "max_streams": 4} if choosing else {})
