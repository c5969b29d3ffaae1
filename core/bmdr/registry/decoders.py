"""The error maps of a registry's own LDPC decoders, each in ``decoders/NAME.json``."""

import json
import re
from pathlib import Path
from typing import Annotated, Literal, TypeAlias, get_args

from pydantic import Field, StrictFloat

from bmdr.errors import RegistryError, quoted
from bmdr.registry.schema import NAME_PATTERN, Record, check_format_version, explain

FOLDER = "decoders"
FORMAT_VERSION = 3
TERMS = 18
"""Of each polynomial; :mod:`bmdr.error_rates.waterfalls` says what they are."""
_MAX_BYTES = 2**16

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
    found = {}
    for path in sorted((folder / FOLDER).glob("[!.]*.json")):
        try:
            check_name(path.stem)
            found[path.stem] = _read(path)
        except (OSError, ValueError, RecursionError) as error:
            cause = explain(error) if isinstance(error, ValueError) else "it cannot be read"
            name = quoted(f"{FOLDER}/{path.name}")
            raise RegistryError(f"registry {str(folder)!r}: cannot use {name}: {cause}") from error
    return found


def check_name(name: object) -> None:
    """Raise ``ValueError`` unless a decoder of the user's may have this name."""
    if not (isinstance(name, str) and re.fullmatch(NAME_PATTERN, name)):
        raise ValueError(
            f"use up to 64 of a-z, 0-9, '.', '_' and '-' as a name, not {quoted(name)}"
        )
    if name in get_args(BuiltIn):
        raise ValueError(f"{quoted(name)} is the name of a built-in decoder")


def _read(path: Path) -> DecoderEntry:
    if not path.is_file() or path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"it is not a file of up to {_MAX_BYTES >> 10} KiB")
    table = json.loads(path.read_bytes())
    version = table.get("format_version") if isinstance(table, dict) else None
    check_format_version(version, FORMAT_VERSION)
    return DecoderEntry.model_validate(table)
