"""The axes of an array that says nothing about them, from the habits of whatever saved it."""

from bmdr.errors import InvalidArgumentError
from bmdr.files.axes import LAYOUTS, Axes, matrix_size
from bmdr.files.readings import (
    Reading,
    ask,
    assume,
    likely,
    obstacle,
    possible_array,
    sensible,
    usual_array,
)
from bmdr.files.variable import Variable

_UNNAMED = "does not name its axes"


def axes_by_shape(variable: Variable, candidates: bool) -> Reading:
    shape, tail = _without_iq(variable)
    if len(shape) < 2 and not (shape and possible_array(shape[0])):
        raise InvalidArgumentError(f"{variable} is no matrix; save it as [REs, rx, streams]")
    if len(shape) < 2:
        doubt = "it has too few axes for a matrix; if it is one user's antennas"
        raise ask(variable, doubt, [("rx",)])
    axes = ("re",) * (len(shape) - 2) + ("rx", "stream")
    if len(shape) == len(LAYOUTS["sionna"]):
        axes = LAYOUTS["sionna"]
    elif len(shape) == 4 and _is_slot(shape):
        axes = LAYOUTS["5g-toolbox"]
        if variable.matlab:
            return Reading(axes + tail)
    elif variable.matlab and len(shape) > 2:
        return _matlab(variable, shape, tail, candidates)
    elif problem := obstacle(axes, shape, candidates):
        raise ask(variable, problem, likely(shape, tail))
    if len(variable.shape) < 4:
        return Reading(axes)
    others = _other_iq(variable) + likely(shape, tail)
    others += [each + tail for each in _squeezed(shape, candidates)]
    return assume(variable, axes + tail, _UNNAMED, others)


def _matlab(variable: Variable, shape: tuple[int, ...], tail: Axes, candidates: bool) -> Reading:
    """MATLAB's own habit is to put the matrix first, but many of its files have it last."""
    res = ("re",) * (len(shape) - 2)
    first, last = ("rx", "stream", *res), (*res, "rx", "stream")
    usable = [axes for axes in (first, last) if not obstacle(axes, shape, candidates)]
    if not usable:
        raise ask(variable, str(obstacle(first, shape, candidates)), likely(shape, tail))
    axes, other = (first, last) if usable[0] == first else (last, first)
    (rx, _), (other_rx, other_columns) = matrix_size(axes, shape), matrix_size(other, shape)
    plausible = other_columns <= other_rx
    if other == first and other_rx >= 4:  # Users to choose from may outnumber the antennas.
        plausible |= usual_array(other_rx) or not usual_array(rx)
    options = (
        [first, last] if other in usable or (plausible and possible_array(other_rx)) else [axes]
    )
    if options == [first] and shape[0] == shape[1] > 1:
        options.append(("stream", "rx", *res))
    if len(shape) == 3 and _is_slot(shape):
        options.append(LAYOUTS["5g-toolbox"][:3])
    sizes = {matrix_size(each, shape) for each in options}
    squeezed = [a for a in _squeezed(shape, candidates) if matrix_size(a, shape) not in sizes]
    if len(options) > 1:
        options += squeezed
        raise ask(variable, "it can be read in more than one way", [a + tail for a in options])
    unusual = not usual_array(rx) and usual_array(other_rx) and other_rx >= 8
    if axes == last or squeezed or unusual:
        rivals = [a + tail for a in squeezed + [other] * sensible(other, shape)]
        rivals += likely(shape, tail)
        return assume(variable, axes + tail, _UNNAMED, rivals)
    return Reading(axes + tail)


def _squeezed(shape: tuple[int, ...], candidates: bool) -> list[Axes]:
    """The same two habits among the axes that are longer than 1, as indexing leaves the others."""
    long = [place for place, size in enumerate(shape) if size > 1]
    matrices = [long[:2], long[-2:]] if 2 <= len(long) < len(shape) else []
    named = (dict(zip(places, ("rx", "stream"), strict=True)) for places in matrices)
    found = [tuple(own.get(place, "re") for place in range(len(shape))) for own in named]
    return [a for a in found if sensible(a, shape) and not obstacle(a, shape, candidates)]


def _is_slot(shape: tuple[int, ...]) -> bool:
    return shape[0] % 12 == 0 and shape[1] == 14


def _without_iq(variable: Variable) -> tuple[tuple[int, ...], Axes]:
    shape = variable.shape
    if variable.dtype.kind == "c" or len(shape) < 3 or 2 not in (shape[0], shape[-1]):
        return shape, ()
    if shape[-1] == 2 and len(shape) > 3:
        return shape[:-1], ("iq",)
    if shape[-1] == 2:
        with_iq = likely(shape[:-1], ("iq",))
    else:
        with_iq = [("iq", *axes) for axes in likely(shape[1:])]
    raise ask(variable, "its axis of 2 may be I and Q", with_iq[:2] + likely(shape)[:1])


def _other_iq(variable: Variable) -> list[Axes]:
    """Data for a CNN has I and Q as its second axis."""
    shape = variable.shape
    if variable.dtype.kind == "c" or shape[1] != 2:
        return []
    return [(axes[0], "iq", *axes[1:]) for axes in likely(shape[:1] + shape[2:])[:1]]
