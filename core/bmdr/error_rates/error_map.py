"""The map from a codeword's LLR statistics to its error rate, one for each LDPC decoder.

It has three parts: the decoder's :mod:`waterfalls <bmdr.error_rates.waterfalls>` on AWGN, how
slowly they end, and a small network that moves and widens them for LLRs of another shape
(``kernels/error_rates/llr_shape.py``). ``error_map`` and ``tails`` of ``bmdr_training.decoding``
fit those of the built-in decoders.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bmdr.error_rates.waterfalls import CodeShape
from bmdr.errors import ModelNotFoundError, quoted
from bmdr.registry.decoders import DecoderEntry

PATH = Path(__file__).with_name("error_map.json")
TAILS_PATH = PATH.with_name("tails.json")


@dataclass(frozen=True, eq=False)
class ErrorMap:
    waterfalls: NDArray[np.float64]
    """[base graphs, centre and width, terms]."""
    correction: NDArray[np.float64]
    """[hidden units, inputs + outputs]."""
    tail: NDArray[np.float64]
    """The coefficients of the log of :meth:`slowness`."""
    floor: float = 0.0
    """The share of blocks that fail beside the waterfall's, where that is at 10%."""
    floor_decay: float = 0.0
    """By how many nepers it falls from there on, for each unit of logit(BMDR)."""

    def slowness(self, code: CodeShape) -> float:
        """Of the code's tail, as :func:`bmdr.kernels.error_rates.curves.slowed` takes it."""
        return math.exp(self.tail @ code.tail_terms())


@cache
def built_in() -> Mapping[str, ErrorMap]:
    """By the decoder's name."""
    tails = json.loads(TAILS_PATH.read_text())
    return {
        name: ErrorMap(
            np.array(own["waterfalls"]), np.array(own["correction"]), np.array(tails[name])
        )
        for name, own in json.loads(PATH.read_text())["decoders"].items()
    }


def map_of(decoder: str, own: Mapping[str, DecoderEntry]) -> ErrorMap:
    """That of a built-in decoder, or of one of a registry's ``own``."""
    if decoder in own:
        return _from_entry(own[decoder])
    if decoder not in built_in():
        raise ModelNotFoundError(
            f"decoder: no error map for {quoted(decoder)}. There are "
            f"{', '.join([*built_in(), *own])}. For another decoder, run 'bmdr fit-decoder "
            "CURVES.csv --name NAME --out DIR', then load DIR as models"
        )
    return built_in()[decoder]


@lru_cache(64)
def _from_entry(entry: DecoderEntry) -> ErrorMap:
    like, waterfalls = built_in()[entry.like], np.array(entry.waterfalls)
    return replace(like, waterfalls=waterfalls, floor=entry.floor, floor_decay=entry.floor_decay)
