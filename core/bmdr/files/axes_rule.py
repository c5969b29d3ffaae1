"""The axes of an array that ``--axes`` does not give: by its file's names, or by its shape.

Of the orders that such a file may have, exactly one must fit a base station. Otherwise the user
is asked.
"""

import math
import re
from itertools import permutations, zip_longest

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.axes import LAYOUTS, RE_AXES, Axes, matrix_size, sizes, spelled
from bmdr.files.cells import entry_role
from bmdr.files.names import axis_roles
from bmdr.files.variable import Variable
from bmdr.request.channel import MAX_ANTENNAS, MAX_STREAMS

_Orders = tuple[list[Axes], list[Axes]]
"""Those that may be taken, and those that leave a doubt if they are likely too."""
_PANELS = (4, 8, 16, 32, 64, 128, 256, 512, 1024)
_TOOLBOX = LAYOUTS["5g-toolbox"]
_DOWNLINK = ("user", "stream", "receiver", "rx", "re", "subcarrier")
"""Sionna's ray tracer with the base station as the transmitter, read as the uplink."""
_ENTRIES = [("rx", "subcarrier"), ("subcarrier", "rx"), ("rx", "stream"), _TOOLBOX]
_ENTRIES += [("rx", "stream", "re"), ("stream", "rx", "subcarrier"), ("re", "rx", "stream")]


def infer_axes(variable: Variable, candidates: bool) -> Axes:
    """``candidates``: not all the users send at once, so they may outnumber the antennas."""
    shape, roles = variable.shape, _roles(variable)
    if variable.stacked:
        taken, rivals = _of_a_stack(variable)
    elif {"rx", "user", "stream"} & set(roles) or (any(roles) and roles.count(None) < 2):
        taken, rivals = _by_names(variable, roles)
    else:
        taken, rivals = _by_shape(variable)
        taken = [tuple(r or a for r, a in zip_longest(roles, axes)) for axes in taken]
    usable = [axes for axes in taken if _is_usable(axes, shape, candidates)]
    if len(taken) > 1:
        usable = [axes for axes in usable if _is_likely(axes, shape, candidates)]
    likely = usable + [axes for axes in rivals if _is_likely(axes, shape, candidates)]
    distinct = list({_long_axes(axes, shape): axes for axes in likely}.values())
    problem = "its axes are in doubt"
    if usable and (unknown := _unknown_axis(variable, roles, usable[0])) is not None:
        problem = f"it has an axis of unknown meaning, {quoted(variable.dims[unknown], 30)}"
        distinct += [(*usable[0][:unknown], "drop", *usable[0][unknown + 1 :])]
    elif usable and len(distinct) == 1:
        return usable[0]
    elif len(taken) == 1 and not usable:
        rx, columns = matrix_size(taken[0], shape)
        problem = f"it would have {rx} antennas and {columns} streams (--users chooses some)"
        distinct += [a for a in _plain_orders(len(shape)) if _is_usable(a, shape, False)][:2]
    if any(variable.dims):
        problem += f" (they are called {', '.join(quoted(name, 30) for name in variable.dims)})"
    offers = [spelled(axes, shape) for axes in dict.fromkeys(distinct + taken or rivals)]
    advice = " or ".join(offers[:4]) or "--axes, which takes re, rx, user or stream for each"
    raise InvalidArgumentError(f"{variable}: {problem}; say which axis is which with {advice}")


def _is_usable(axes: Axes, shape: tuple[int, ...], candidates: bool) -> bool:
    rx, columns = matrix_size(axes, shape)
    ports = math.prod(sizes(axes, shape, "stream")) if "user" in axes else 1
    return "rx" in axes and (ports if candidates else columns) <= rx <= MAX_ANTENNAS


def _is_likely(axes: Axes, shape: tuple[int, ...], candidates: bool) -> bool:
    """Small arrays come in any size. Large ones are regular panels, unlike 273 or 1,000 REs."""
    rx, columns = matrix_size(axes, shape)
    if "user" in axes:
        return 1 < rx <= MAX_ANTENNAS and math.prod(sizes(axes, shape, "stream")) <= min(rx, 4)
    return rx in _PANELS or (rx <= 256 and columns <= max(rx, MAX_STREAMS * candidates))


def _long_axes(axes: Axes, shape: tuple[int, ...]) -> Axes:
    return tuple(axis for axis, size in zip(axes, shape, strict=True) if size > 1)


def _unknown_axis(variable: Variable, roles: list[str | None], axes: Axes) -> int | None:
    """One whose name means nothing to us is never taken for REs, or beside ``rx`` for users."""
    doubted = ("re", "stream") if "rx" in roles else ("re",)
    for place, name in enumerate(variable.dims):
        is_unknown = roles[place] is None and not re.fullmatch(r"|(phony_)?dim_?\d+", name)
        if is_unknown and variable.shape[place] > 1 and axes[place] in doubted:
            return place
    return None


def _roles(variable: Variable) -> list[str | None]:
    roles = axis_roles(variable.dims)
    for place, role in enumerate(roles):
        if role == "delay" and variable.shape[place] > 1:
            raise InvalidArgumentError(
                f"{variable}: its axis {quoted(variable.dims[place])} makes it an impulse "
                "response; save its Fourier transform along that axis, or overrule it with --axes"
            )
        if role == "delay" or (role == "subcarrier" and role in roles[:place]):
            roles[place] = "re"
        elif role == "iq" and (variable.dtype.kind == "c" or variable.shape[place] != 2):
            roles[place] = None
    repeated = {role for role in roles if role not in ("re", "rx") and roles.count(role) > 1}
    return [None if role in repeated else role for role in roles]


def _by_names(variable: Variable, roles: list[str | None]) -> _Orders:
    """The axes with no known name take the roles that are missing, in every way."""
    shape, blank = variable.shape, [place for place, role in enumerate(roles) if role is None]
    missing = ["rx"] * ("rx" not in roles) + ["stream"] * {"user", "stream"}.isdisjoint(roles)
    if variable.dtype.kind != "c" and "iq" not in roles and len(shape) > 2:
        missing += ["iq"] * any(shape[place] == 2 for place in blank)
    orders = list[Axes]()
    for places in permutations([*blank, *[-1] * (len(missing) - len(blank))], len(missing)):
        given = dict(zip(places, missing, strict=True))
        axes = tuple(role or given.get(place, "re") for place, role in enumerate(roles))
        if "rx" in axes and sizes(axes, shape, "iq") in ([], [2]) and axes not in orders:
            orders.append(axes)
    if orders == [("stream", "rx")] and blank == [0]:  # Rows of antennas may as well be REs.
        return orders, [("re", "rx")]
    if len(orders) == 1 and not _is_usable(orders[0], shape, True):  # A downlink's names.
        return orders, [tuple({"rx": "stream", "stream": "rx"}.get(a, a) for a in orders[0])]
    return orders, orders


def _by_shape(variable: Variable) -> _Orders:
    shape = variable.shape
    if variable.dtype.kind == "c" or len(shape) < 3 or 2 not in (*shape[:2], shape[-1]):
        return _usual_orders(shape, variable.matlab)
    place = len(shape) - 1 if shape[-1] == 2 else shape.index(2)
    taken, rivals = (
        [(*axes[:place], "iq", *axes[place:]) for axes in orders]
        for orders in _usual_orders(shape[:place] + shape[place + 1 :], variable.matlab)
    )
    if place > 2:
        return taken, rivals
    return [], taken + _usual_orders(shape, variable.matlab)[0]


def _usual_orders(shape: tuple[int, ...], matlab: bool) -> _Orders:
    count, long = len(shape), [place for place, size in enumerate(shape) if size > 1]

    def matrix_at(rx: int, stream: int) -> Axes:
        return tuple({rx: "rx", stream: "stream"}.get(place, "re") for place in range(count))

    if count < 2:
        return [], [("rx",)] * count
    last, is_slot = matrix_at(count - 2, count - 1), shape[0] % 12 == 0 and shape[1] == 14
    if count == 7 or (count == 4 and is_slot):
        return [LAYOUTS["sionna"] if count == 7 else _TOOLBOX], []
    if not matlab or count == 2:
        if count == 2 and shape[0] > shape[1] > MAX_STREAMS and shape[0] not in _PANELS:
            return [last], [matrix_at(1, 0)]  # Many users, a row for each.
        known = [LAYOUTS["deepmimo"], LAYOUTS["sionna-rt"], _DOWNLINK]
        may_be_subcarriers = count == 6 or not 1 < shape[-1] <= min(shape[-2], 8)
        return [last], [axes for axes in known if len(axes) == count and may_be_subcarriers]
    rivals = [matrix_at(0, 1), *[matrix_at(1, 0)] * (shape[0] == shape[1])]
    rivals += [matrix_at(*long[:2])] if len(long) > 2 else []  # Indexing leaves axes of 1.
    rivals += [_TOOLBOX[:3]] * (is_slot and count == 3)
    if shape[-2] > MAX_STREAMS and shape[-2] not in _PANELS:
        return rivals[:1], rivals + [last] * (shape[-1] <= shape[-2])
    return [rivals[0], last], rivals


def _plain_orders(count: int) -> list[Axes]:
    res = ("re",) * (count - 2)
    return [("rx", "stream", *res), (*res, "stream", "rx"), ("stream", "rx", *res)] * (count > 1)


def _of_a_stack(variable: Variable) -> _Orders:
    """Each entry is a user, unless the array's name says that it is an RE."""
    shape, role = variable.shape, entry_role(variable.name)
    as_res = ("re", "rx", "stream", *["re"] * (len(shape) - 3))
    if variable.name.endswith(".user{:}.channel") and shape[1:2] + shape[3:] != (1,):
        return [LAYOUTS["deepmimo"] if len(shape) == 4 else ("user", "rx", "subcarrier")], []
    if role in RE_AXES:
        return [as_res], []
    orders = [("user", *order) for order in _ENTRIES if len(order) == len(shape) - 1]
    panels = [axes for axes in orders if matrix_size(axes, shape)[0] in _PANELS]
    if role == "receiver":
        return [], orders
    return panels or orders, [as_res] * (role != "user" and 1 < shape[2] <= shape[1])
