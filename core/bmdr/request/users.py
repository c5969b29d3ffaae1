"""Arguments that are given for each user, or once for all."""

from collections.abc import Iterable, Mapping
from typing import Any

from bmdr.errors import InvalidArgumentError

_SINGLE, _LISTS = {int, float, str}, {list, tuple}


def for_each_user(name: str, value: Any, users: int) -> list[Any]:
    """One value for each user. The values themselves are left for the caller to check."""
    if type(value) in _SINGLE:
        return [value] * users
    if type(value) in _LISTS and len(value) == users:
        return list(value)
    # These have no order of values to go by.
    values = None if isinstance(value, set | frozenset | Mapping) else as_list(value)
    if values is None:
        return [value.item() if hasattr(value, "item") else value] * users
    if len(values) not in (1, users):
        raise InvalidArgumentError(
            f"{name}: {len(values)} values for {users} users; give one for each user or one for "
            "all (streams= groups columns into users)"
        )
    return values * (users // len(values))


def as_list(value: Any) -> list[Any] | None:
    """The items of a list, array or other collection; None for a single value."""
    if type(value) in _LISTS:
        return list(value)
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return None
    return list(value)
