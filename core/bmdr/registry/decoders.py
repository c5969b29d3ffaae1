"""The error maps of a registry's own LDPC decoders, each in ``decoders/NAME.json``."""

import json
from pathlib import Path
from typing import Annotated, Literal, TypeAlias, get_args

from pydantic import Field, StrictFloat

from bmdr.registry.named_files import read_named
from bmdr.registry.schema import Record

FOLDER = "decoders"
FORMAT_VERSION = 3
TERMS = 18
"""Of each polynomial; :mod:`bmdr.error_rates.waterfalls` says what they are."""

BuiltIn: TypeAlias = Literal["sum-product-20", "layered-min-sum-6", "min-sum-8"]
_Coefficient = Annotated[StrictFloat, Field(ge=-100, le=100)]
_Polynomial = Annotated[tuple[_Coefficient, ...], Field(min_length=TERMS, max_length=TERMS)]


class DecoderEntry(Record):
    format_version: Literal[1, 2, 3] = 3
    like: BuiltIn
    """The built-in decoder whose corrections for detectors and fading it takes."""
    waterfalls: tuple[tuple[_Polynomial, _Polynomial], tuple[_Polynomial, _Polynomial]]
    """For base graphs 1 and 2, the coefficients of the centre and of the log of the width."""
    floor: Annotated[float, Field(ge=0, le=1)] = 0.0
    """Since version 2: the share of blocks that fail beside the waterfalls'."""
    floor_decay: Annotated[float, Field(ge=0, le=100)] = 0.0
    """Since version 3: the nepers by which that falls for each unit of logit(BMDR)."""

    def stored(self) -> bytes:
        """In the oldest format that holds it, which older servers can load too."""
        unused = {name for name in ("floor", "floor_decay") if not getattr(self, name)}
        own = self.model_copy(update={"format_version": 3 if self.floor_decay else 3 - len(unused)})
        return own.model_dump_json(indent=1, exclude=unused).encode()


def read_decoders(folder: Path) -> dict[str, DecoderEntry]:
    """By name."""
    return read_named(folder, f"{FOLDER}/[!.]*.json", get_args(BuiltIn), _read, DecoderEntry)


def _read(path: Path) -> DecoderEntry:
    return DecoderEntry.of_file(json.loads(path.read_bytes()), FORMAT_VERSION)
