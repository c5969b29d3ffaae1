"""Checks the redundancy versions, and the results of a transport block's earlier transmissions."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.scalars import whole_number
from bmdr.request.users import as_list, in_order, integers
from bmdr.results import LinkPrediction

MAX_TRANSMISSIONS = 16
_ONE_CODEWORD = 4


class Transmission(NamedTuple):
    """What combining needs of one user's result. The names are those of the result's fields."""

    tb_size: int
    code_rate: float
    modulation: int
    coded_bits: int
    rv: int
    mean_sinr_db: float
    spread_db: float
    llr_tail: float
    bler: float


Earlier: TypeAlias = list[list[Transmission]]
"""For each user, from the first on."""

_RANGES = {
    "tb_size": (24, 2**21),
    "code_rate": (0.02, 0.95),
    "modulation": (2, 8),
    "coded_bits": (2, 2**21),
    "rv": (0, 3),
    "mean_sinr_db": (-200, 200),
    "spread_db": (0, 200),
    "llr_tail": (0, 1),
    "bler": (0, 1),
}
_EXPECTED = (
    "earlier: expected a list with the result of each earlier transmission; in place of a result, "
    "a list with None or (result, user) for each user"
)


def parse_rv(rv: Any, streams: tuple[int, ...]) -> list[int] | None:
    """For each user; None if all are 0."""
    if rv is None:
        return None
    versions = integers("rv", rv, len(streams), 0, 3)
    _check_codewords("rv", versions, streams)
    return versions if any(versions) else None


def parse_retransmissions(retransmissions: Any) -> int:
    if retransmissions is None:
        return 0
    return whole_number("retransmissions", retransmissions, 0, MAX_TRANSMISSIONS - 1)


def parse_rv_sequence(sequence: Any) -> tuple[int, ...] | None:
    if sequence is None:
        return None
    listed = in_order("rv_sequence", sequence)
    listed = [sequence] if listed is None else listed
    if not 0 < len(listed) <= MAX_TRANSMISSIONS:
        raise InvalidArgumentError(
            f"rv_sequence: expected 1 to {MAX_TRANSMISSIONS} redundancy versions, such as "
            "[0, 2, 3, 1]"
        )
    versions = tuple([whole_number("rv_sequence", each, 0, 3) for each in listed])
    if versions[0]:
        raise InvalidArgumentError(
            f"rv_sequence: starts with {versions[0]}, but a new block is sent as version 0; list "
            "that first, as in [0, 2, 3, 1]"
        )
    return versions


def parse_earlier(earlier: Any, streams: tuple[int, ...]) -> Earlier | None:
    """None if every user sends a new block."""
    if earlier is None:
        return None
    rounds = (
        [earlier] if isinstance(earlier, LinkPrediction | Mapping) else as_list("earlier", earlier)
    )
    if rounds is None:
        raise InvalidArgumentError(_EXPECTED)
    found: Earlier = [[] for _ in streams]
    for each in rounds:
        for own, source in zip(found, _by_user(each, len(streams)), strict=True):
            own += [] if source is None else [_transmission(source)]
    for user, own in enumerate(found):
        if len(own) >= MAX_TRANSMISSIONS:
            raise InvalidArgumentError(
                f"earlier: user {user} has {len(own)}, but at most {MAX_TRANSMISSIONS} "
                "transmissions are combined, this one included"
            )
        if len(sizes := sorted({sent.tb_size for sent in own})) > 1:
            raise InvalidArgumentError(
                f"earlier: user {user} has blocks of {sizes} bits, so they are not one block; "
                "each result must come from a call that was given those before it"
            )
    _check_codewords("earlier", found, streams)
    return found if any(found) else None


def _by_user(result: Any, users: int) -> list[Any]:
    if isinstance(result, LinkPrediction | Mapping):
        listed = [(result, user) for user in range(len(_column(result, "bler")))]
    elif (listed := as_list("earlier", result)) is None:  # type: ignore[assignment]
        raise InvalidArgumentError(_EXPECTED)
    if len(listed) != users:
        raise InvalidArgumentError(
            f"earlier: a transmission has {len(listed)} users, and h has {users}; if the group has "
            "changed, give a list with None or (result, user) for each user"
        )
    return listed


def _column(result: Any, name: str) -> list[Any]:
    column = result.get(name) if isinstance(result, Mapping) else getattr(result, name)
    if not (values := as_list("earlier", column)):
        raise InvalidArgumentError(f"earlier: a result has no {name} for each user")
    return values


def _transmission(source: Any) -> Transmission:
    if not isinstance(source, Transmission):
        pair = as_list("earlier", source)
        if not pair or len(pair) != 2 or not isinstance(pair[0], LinkPrediction | Mapping):
            raise InvalidArgumentError(_EXPECTED)
        columns = [_column(pair[0], name) for name in Transmission._fields]
        user = whole_number("earlier: user", pair[1], 0, min(map(len, columns)) - 1)
        source = [column[user] for column in columns]
    for (name, kind), value in zip(Transmission.__annotations__.items(), source, strict=True):
        low, high = _RANGES[name]
        sound = type(value) in (kind, int) and low <= value <= high
        if not sound or (name == "modulation" and value % 2):
            raise InvalidArgumentError(f"earlier: no result has a {name} of {quoted(value)}")
    return Transmission(*source)


def _check_codewords(name: str, used: list[Any], streams: tuple[int, ...]) -> None:
    for user, (value, count) in enumerate(zip(used, streams, strict=True)):
        if value and count > _ONE_CODEWORD:
            raise InvalidArgumentError(
                f"{name}: user {user} has {count} streams, and each of its two codewords is "
                f"retransmitted on its own; list them as users of {count // 2} and "
                f"{count - count // 2} streams"
            )
