"""The stored form of what a cell has learned: JSON, with its values in dB and Hz."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, StrictInt

from bmdr.cell.beliefs import Belief, Usual
from bmdr.cell.learning import Habits, Link
from bmdr.cell.levels import Level
from bmdr.cell.ue import UeContext
from bmdr.errors import InvalidArgumentError
from bmdr.registry.schema import Record, check_format_version, explain
from bmdr.request.users import MAX_USERS

FORMAT_VERSION = 1
_MOST_BYTES = 2**20
_Db = Annotated[float, Field(ge=-300, le=300)]
_Count = Annotated[StrictInt, Field(ge=0)]


class _Belief(Record):
    mean_db: _Db
    doubt_db: Annotated[float, Field(ge=1e-3, le=300)]


class _Usual(_Belief):
    ues: _Count


class _Link(_Belief):
    measured_db: _Db | None
    crcs: _Count


class _Ue(Record):
    rnti: Annotated[StrictInt, Field(ge=0, lt=2**16)]
    rrc: dict[
        Literal["table", "ports", "codebook", "max_rank", "max_mcs", "full_power", "comb"], Any
    ]
    headroom_prbs: Annotated[float, Field(gt=0)] | None
    doppler_hz: Annotated[float, Field(ge=1e-3, le=1e4)] | None
    unsounded: _Link
    sounded: _Link


class Saved(Record):
    format_version: Literal[1]
    pairing: Annotated[float, Field(ge=-1, le=1)]
    receiver: _Belief
    usual: dict[Literal["sounded", "measured", "unknown"], _Usual]
    ues: Annotated[list[_Ue], Field(max_length=MAX_USERS)]


def written(habits: Habits, ues: Iterable[UeContext]) -> bytes:
    def of_link(link: Link) -> dict[str, Any]:
        return of_belief(link.belief) | {
            "measured_db": link.level and link.level.mean_db,
            "crcs": link.crcs,
        }

    def of_belief(belief: Belief) -> dict[str, Any]:
        return {"mean_db": belief.mean_db, "doubt_db": belief.doubt_db}

    def of_ue(ue: UeContext) -> dict[str, Any]:
        return {
            "rnti": ue.rnti,
            "rrc": ue.rrc._replace(ports=ue.ports)._asdict(),
            "headroom_prbs": ue.headroom_prbs if ue.headroom_prbs < math.inf else None,
            "doppler_hz": ue.motion.doppler_hz,
            "unsounded": of_link(ue.links[0]),
            "sounded": of_link(ue.links[1]),
        }

    state = {
        "format_version": FORMAT_VERSION,
        "pairing": habits.pairing.item(),
        "receiver": of_belief(habits.receiver),
        "usual": {kind: vars(own) for kind, own in habits.usual.items()},
        "ues": list(map(of_ue, ues)),
    }
    return json.dumps(state, indent=1).encode()


def take_in(saved: Saved, habits: Habits, ues: Mapping[int, UeContext]) -> None:
    """The ``ues`` are those that were saved, newly added."""
    habits.pairing[0], habits.receiver = saved.pairing, Belief(**vars(saved.receiver))
    habits.usual |= {kind: Usual(**vars(own)) for kind, own in saved.usual.items()}
    for each in saved.ues:
        ue = ues[each.rnti]
        ue.headroom_prbs = each.headroom_prbs or math.inf
        if each.doppler_hz:
            ue.motion.start_near(each.doppler_hz)
        for link, own in zip(ue.links, (each.unsounded, each.sounded), strict=True):
            link.level = None if own.measured_db is None else Level(own.measured_db, 1 + own.crcs)
            link.belief, link.crcs = Belief(own.mean_db, own.doubt_db), own.crcs
        ue.publish()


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
