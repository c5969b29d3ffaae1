"""What the stored formats share: strict records, names, format versions and readable errors."""

from difflib import get_close_matches
from typing import Annotated, Any, Self, TypeAlias, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, StringConstraints, ValidationError

from bmdr.errors import quoted

NAME_PATTERN = r"^[a-z0-9][a-z0-9._-]{0,63}$"
Name = Annotated[str, StringConstraints(pattern=NAME_PATTERN)]
"""Safe as a folder name, a metric label and a table cell."""

_SHOWN_ERRORS = 5
_Key: TypeAlias = tuple[str, ...]
_Place: TypeAlias = tuple[str | int, ...]


class Record(BaseModel):
    """An immutable record that refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def of_file(cls, table: object, newest: int) -> Self:
        """From a file's parsed contents, unless their format version is beyond the ``newest``."""
        check_format_version(
            table.get("format_version") if isinstance(table, dict) else None, newest
        )
        return cls.model_validate(table)


def _lowered(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


ANY_CASE = BeforeValidator(_lowered)
"""Annotates a field whose text may be written in any case."""


def check_format_version(found: object, newest: int) -> None:
    """Raise ``ValueError`` unless this release reads format version ``found``."""
    if type(found) is not int or found < 1:
        raise ValueError(f"format_version must be a whole number such as {newest}")
    if found > newest:
        raise ValueError(
            f"it has format version {found}, and this release reads up to {newest}; upgrade bmdr"
        )


def explain(error: ValueError, schema: type[Record] | None = None) -> str:
    """One line that names each bad field and says what is wrong with it.

    Given the ``schema`` that was checked, it also says which key an unknown one may stand for.
    """
    if not isinstance(error, ValidationError):
        return str(error)
    found, known = error.errors(), [] if schema is None else _keys(schema)
    meant = {
        problem["loc"]: guess
        for problem in found
        if problem["type"] == "extra_forbidden" and (guess := _guess(problem["loc"], known))
    }

    def is_echo(kind: str, place: _Place) -> bool:
        """A misspelt key also counts as missing, and a list without its bad items as too short."""
        if kind == "too_short":
            return any(p["loc"][:-1][: len(place)] == place for p in found)
        return kind == "missing" and _without_indices(place) in meant.values()

    problems = [
        _explain_one(dict(problem), meant.get(problem["loc"]))
        for problem in found
        if not is_echo(problem["type"], problem["loc"])
    ]
    more = len(problems) - _SHOWN_ERRORS
    return "; ".join(problems[:_SHOWN_ERRORS]) + (f"; and {more} more" if more > 0 else "")


def _explain_one(problem: dict[str, Any], meant: _Key | None) -> str:
    where = "".join(
        f"[{part}]" if isinstance(part, int) else "." + quoted(part, 40)[1:-1]
        for part in problem["loc"]
    ).lstrip(".")
    value = problem["input"]
    if problem["type"] == "extra_forbidden":
        what = "unknown key" + _advice(_without_indices(problem["loc"]), meant)
    elif problem["type"] == "missing":
        what = "missing"
    elif problem["type"] == "value_error":
        what = str(problem["ctx"]["error"])
    elif problem["type"] == "int_type" and isinstance(value, float) and value.is_integer():
        example = f"{value:.0f}" if abs(value) < 1e15 else "it"
        what = f"should be a whole number; write {example} without a point or an exponent"
    elif problem["type"] == "string_pattern_mismatch" and problem["ctx"]["pattern"] == NAME_PATTERN:
        what = f"use up to 64 of a-z, 0-9, '.', '_' and '-', not {quoted(value)}"
    else:
        what = f"{problem['msg'].replace('Input should', 'should')}, not {quoted(value)}"
    return f"{where}: {what}" if where else what


def _advice(given: _Key, meant: _Key | None) -> str:
    if meant is None:
        return ""
    if meant[:-1] == given[:-1]:
        return f" (did you mean {meant[-1]!r}?)"
    return f" (it belongs in {'.'.join(meant[:-1])!r})" if meant[1:] else " (it belongs at the top)"


def _guess(place: _Place, known: list[_Key]) -> _Key | None:
    """A key of nearly this name in the same table, or of this very name in another."""
    *table, name = _without_indices(place)
    siblings = [key[-1] for key in known if list(key[:-1]) == table]
    elsewhere = sorted((key for key in known if key[-1] == name), key=len)
    if near := get_close_matches(name.lower(), siblings, 1, 0.85 if elsewhere else 0.6):
        return (*table, near[0])
    return elsewhere[0] if elsewhere else None


def _keys(annotation: Any) -> list[_Key]:
    """Every key of the records that a type holds, at any depth."""
    if isinstance(annotation, type) and issubclass(annotation, Record):
        return [
            (name, *rest)
            for name, field in annotation.model_fields.items()
            for rest in [(), *_keys(field.annotation)]
        ]
    return [key for part in get_args(annotation) for key in _keys(part)]


def _without_indices(place: _Place) -> _Key:
    return tuple(part for part in place if isinstance(part, str))
