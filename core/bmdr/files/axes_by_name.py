"""The axes of an array from what its file calls them. Its shape settles only what is left."""

import math
from itertools import permutations

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.axes import RE_AXES, Axes, matrix_size, sizes
from bmdr.files.axes_by_shape import axes_by_shape
from bmdr.files.names import axis_roles
from bmdr.files.readings import Reading, ask, assume, obstacle, sensible
from bmdr.files.variable import Variable

_COLUMNS = ("user", "stream")


def axes_by_name(variable: Variable, candidates: bool) -> Reading:
    shape, roles = variable.shape, _roles(variable)
    if not any(roles):
        return axes_by_shape(variable, candidates)
    unknown = [place for place, role in enumerate(roles) if role is None]
    missing = ["rx"] * ("rx" not in roles) + ["stream"] * (not set(roles) & set(_COLUMNS))
    if variable.dtype.kind != "c" and "iq" not in roles and len(shape) > 2:
        missing += ["iq"] * any(shape[place] == 2 for place in unknown)
    if not unknown and "rx" in roles:
        missing = []  # One user.
    options = _completions(roles, unknown, missing, shape)
    named = f"its axes are called {', '.join(quoted(name, 30) for name in variable.dims)}"
    if len(options) != 1 or (len(missing) > 1 and len(unknown) > 1):
        return _by_shape_if_it_agrees(variable, roles, candidates, named, options)
    axes = options[0]
    rx, columns = matrix_size(axes, shape)
    # In a downlink's names, rx is the user's end. Only the word "user" may outnumber the antennas.
    if math.prod(sizes(axes, shape, "stream")) > rx and (not candidates or "user" in axes):
        turned = tuple({"rx": "stream", "stream": "rx"}.get(axis, axis) for axis in axes)
        doubt = f"{named}, which gives {rx} antennas and {columns} streams"
        doubt += " (--users chooses some of them)" * ("user" not in axes)
        raise ask(variable, doubt, [a for a in (axes, turned) if sensible(a, shape)])
    if not candidates and (problem := obstacle(axes, shape, candidates)):
        if unknown:
            raise ask(variable, problem, [axes] * sensible(axes, shape))
        raise InvalidArgumentError(f"{variable}: {problem}")
    as_res = [tuple(role or "re" for role in roles)] * ("rx" in roles)
    for place in (place for place in unknown if shape[place] > 1):
        if name := variable.dims[place]:
            doubt = f"has an axis of unknown meaning, {quoted(name, 30)}"
            if axes[place] == "re" and set(roles) & set(RE_AXES):
                apart = [(*axes[:place], own, *axes[place + 1 :]) for own in ("drop", "symbol")]
                raise ask(variable, f"it {doubt}", apart)
            return assume(variable, axes, doubt, as_res)
        if axes[place] == "stream" and place < axes.index("rx"):
            return assume(variable, axes, "does not say what its rows are", as_res)
    if len(missing) > len(unknown) and rx > 1:
        return assume(variable, axes, "names neither its antennas nor its users", [])
    return Reading(axes)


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


def _completions(
    roles: list[str | None], unknown: list[int], missing: list[str], shape: tuple[int, ...]
) -> list[Axes]:
    """Each way to give the missing roles to unnamed axes. The other unnamed ones are REs."""
    if missing == ["stream", "iq"] and len(unknown) == 1:
        return [axes for role in missing for axes in _completions(roles, unknown, [role], shape)]
    if missing == ["rx", "stream"] and len(unknown) == 1:
        missing = ["rx"]
    found = []
    for places in permutations(unknown, len(missing)):
        given = dict(zip(places, missing, strict=True))
        axes = tuple(role or given.get(place, "re") for place, role in enumerate(roles))
        if sizes(axes, shape, "iq") in ([], [2]):
            found.append(axes)
    return found


def _by_shape_if_it_agrees(
    variable: Variable, roles: list[str | None], candidates: bool, named: str, options: list[Axes]
) -> Reading:
    def agree(role: str | None, axis: str) -> bool:
        return role in (None, axis) or any({role, axis} <= set(k) for k in (RE_AXES, _COLUMNS))

    try:
        reading = axes_by_shape(variable, candidates)
    except InvalidArgumentError:
        pass
    else:
        if all(map(agree, roles, reading.axes)):
            return reading
    offered = [axes for axes in options if sensible(axes, variable.shape)][:3]
    raise ask(variable, f"{named}, which leaves its antennas or its users in doubt", offered)
