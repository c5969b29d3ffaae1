"""MATLAB's cell and struct arrays, whose entries are stacked into one array."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError
from bmdr.files.axes import RE_AXES
from bmdr.files.names import axis_role, words
from bmdr.files.variable import Index, Variable

_MAX_ARRAYS = 2**19
_MAX_VISITS = 2**22
# As in H_cell or H_freq, these do not say what one entry is.
_ABOUT_THE_WHOLE = ("cell", "cells", "freq", "frequency", "time", "re")


class Place(NamedTuple):
    """Where a value lies in a workspace, and the stack that it would be part of."""

    name: str
    stack: tuple[str, int] | None = None

    def field(self, name: str) -> Self:
        return self._longer(f".{name}")

    def entry(self, number: int, shape: tuple[int, ...], brackets: str) -> Self:
        """Of nested arrays the innermost is stacked, unless an outer one is named for users."""
        count, left, right = math.prod(shape), brackets[0], brackets[1]
        if count == 1 and brackets == "()":
            return self
        place = self._longer(f"{left}{number}{right}")
        if 1 < count == max(shape) and not (self.stack and entry_role(self.stack[0]) == "user"):
            return place._replace(stack=(f"{self.name}{left}:{right}", count))
        return place

    def _longer(self, text: str) -> Self:
        stack = self.stack and (self.stack[0] + text, self.stack[1])
        return self._replace(name=self.name + text, stack=stack)


class Workspace:
    """The arrays found so far. It bounds the work that a small compressed file can cause."""

    def __init__(self) -> None:
        self.variables: list[Variable] = []
        self._visits = 0

    def visit(self) -> None:
        self._visits += 1
        if self._visits > _MAX_VISITS or len(self.variables) > _MAX_ARRAYS:
            raise InvalidArgumentError(
                "its cells and structs hold too many arrays to search; save the channel as one "
                "array, and name it with --var"
            )

    def add(self, variable: Variable, place: Place) -> None:
        if variable.size != 1 or not place.stack:
            self.variables.append(replace(variable, name=place.name, stack=place.stack))


def with_entries_stacked(variables: list[Variable]) -> list[Variable]:
    """Arrays that every entry holds in one shape become one, such as ``ue(:).H``."""
    groups = defaultdict(list)
    for variable in variables:
        if variable.stack:
            groups[variable.stack].append(variable)
    stacks = {
        (name, count): _stacked(name, entries)
        for (name, count), entries in groups.items()
        if len(entries) == count and len({entry.shape for entry in entries}) == 1
    }
    return [*stacks.values(), *(v for v in variables if v.stack not in stacks)]


def entry_role(stack: str) -> str | None:
    """What a stack's name says that its entries are: ``H_users{:}`` or ``sim.runs(:).H``."""
    name = re.split(r"[{(]:", stack)[0].rpartition(".")[2]
    roles = [axis_role(word) for word in words(name) if word not in _ABOUT_THE_WHOLE]
    return next((role for role in ("user", "receiver", *RE_AXES) if role in roles), None)


def _stacked(name: str, entries: list[Variable]) -> Variable:
    dtype = np.result_type(*{entry.dtype for entry in entries})

    def read(index: Index) -> NDArray[Any]:
        return np.stack([entry.read(index[1:]) for entry in entries[index[0]]], dtype=dtype)

    return Variable(name, (len(entries), *entries[0].shape), dtype, read, True, stacked=True)
