"""The stored form of what a cell has learned: JSON, in dB and Hz, whatever the learner's insides."""

import json
from typing import Annotated, Any, Literal

from pydantic import Field, StrictInt

from bmdr.errors import InvalidArgumentError
from bmdr.registry.schema import Record, check_format_version, explain
from bmdr.request.users import MAX_USERS

FORMAT_VERSION = 1
_MOST_BYTES = 2**20
_Db = Annotated[float, Field(ge=-300, le=300)]
_Doubt = Annotated[float, Field(gt=0, le=300)]
_Count = Annotated[StrictInt, Field(ge=0)]


class SavedUsual(Record):
    mean_db: _Db
    doubt_db: _Doubt
    ues: _Count


class SavedLink(Record):
    measured_db: _Db | None
    mean_db: _Db
    doubt_db: _Doubt
    crcs: _Count


class SavedUe(Record):
    rnti: StrictInt
    rrc: dict[Literal["table", "ports", "codebook", "max_rank", "max_mcs", "full_power", "comb"], Any]
    headroom_prbs: Annotated[float, Field(gt=0)] | None
    doppler_hz: Annotated[float, Field(gt=0, le=1e4)] | None
    unsounded: SavedLink
    sounded: SavedLink


class Saved(Record):
    format_version: Literal[1]
    pairing: Annotated[float, Field(ge=-1, le=1)]
    usual: dict[Literal["sounded, measured", "sounded", "measured", "unknown"], SavedUsual]
    ues: Annotated[list[SavedUe], Field(max_length=MAX_USERS)]


def read_saved(state: Any) -> Saved:
    try:
        if not isinstance(state, str | bytes | bytearray) or len(state) > _MOST_BYTES:
            raise ValueError(f"expected what save() gave, which is under {_MOST_BYTES} bytes")
        if not isinstance(table := json.loads(state), dict):
            raise ValueError("it is not a JSON object")
        check_format_version(table.get("format_version"), FORMAT_VERSION)
        return Saved.model_validate(table)
    except (ValueError, RecursionError) as error:
        cause = explain(error, Saved) if isinstance(error, ValueError) else "it is nested too deep"
        raise InvalidArgumentError(f"state: {cause}") from None
