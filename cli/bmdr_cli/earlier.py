"""--earlier: a command's JSON, whose users are found by their numbers in the channel file."""

from collections.abc import Sequence
from typing import Any

from bmdr.errors import InvalidArgumentError


def by_name(results: list[dict[str, Any]], names: Sequence[int | None], whose: str) -> list[Any]:
    """The keyword, for users of these ``names``. One that a result lacks did not send then."""
    return [_entry(result, names, whose) for result in results]


def _entry(result: dict[str, Any], names: Sequence[int | None], whose: str) -> Any:
    if "groups" not in result and "users" not in result and None not in names:
        return result  # Written by a program, in the users' order.
    if isinstance(groups := result.get("groups"), list) and len(groups) == 1:
        single = {name: own[0] for name, own in result.items() if isinstance(own, list) and own}
        result = single | {"users": groups[0]}
    if not isinstance(users := result.get("users"), list) or "drops" in result:
        raise InvalidArgumentError("--earlier: expected the --json output for one group of users")
    found = [(result, users.index(n)) if n is not None and n in users else None for n in names]
    if not any(found):
        raise InvalidArgumentError(f"--earlier: a file has none of {whose}")
    return found
