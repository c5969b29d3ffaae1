"""Arguments that are lists, such as those that are given for each user or once for all."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.request.scalars import is_real, whole_number

MAX_USERS = 256
_SINGLE, _LISTS = {int, float, str}, {list, tuple}


def for_each_user(name: str, value: Any, users: int) -> list[Any]:
    """One value for each user. The values themselves are left for the caller to check."""
    if type(value) in _SINGLE:
        return [value] * users
    if type(value) in _LISTS and len(value) == users:
        return list(value)
    if (values := in_order(name, value)) is None:
        return [value.item() if hasattr(value, "item") else value] * users
    if len(values) not in (1, users):
        raise InvalidArgumentError(
            f"{name}: {len(values)} values for {users} users; give one for each user or one for "
            "all (streams= groups columns into users)"
        )
    return values * (users // len(values))


def integers(name: str, value: Any, users: int, low: int, high: int) -> list[int]:
    """One for each user."""
    return [whole_number(name, each, low, high) for each in for_each_user(name, value, users)]


def caps(name: str, value: Any, users: int, low: int, high: int) -> list[int] | None:
    """For each user, if there are any. One that has None gets the highest."""
    if value is None:
        return None
    own = [high if each is None else each for each in for_each_user(name, value, users)]
    return integers(name, own, users, low, high)


def amounts(name: str, value: Any, users: int, most: float, expected: str) -> list[float] | None:
    """A number from 0 to ``most`` for each user, if there are any."""
    if value is None:
        return None
    values = for_each_user(name, value, users)
    for user, each in enumerate(values):
        if not (is_real(each) and 0 <= each <= most):
            raise InvalidArgumentError(
                f"{name}: {quoted(each)} for user {user}; expected {expected}"
            )
    return [float(each) for each in values]


def in_order(name: str, value: Any, most: int = MAX_USERS) -> list[Any] | None:
    """As :func:`as_list`, but None for the collections that have no order."""
    return None if isinstance(value, set | frozenset | Mapping) else as_list(name, value, most)


def as_list(name: str, value: Any, most: int = MAX_USERS) -> list[Any] | None:
    """The items of a list, array or other collection; None for a single value.

    It may be endless: one more than the ``most`` are read.
    """
    if type(value) not in _LISTS:
        axes = getattr(value, "ndim", None)
        if axes == 0 or isinstance(value, str | bytes) or not isinstance(value, Iterable):
            return None
        if axes == 1 and hasattr(value, "tolist"):
            value = value[: most + 1].tolist()  # type: ignore[index]
    if len(items := list(islice(value, most + 1))) > most:
        raise InvalidArgumentError(f"{name}: has more than {most} values, which is the limit")
    return items
