"""The small files of a registry that each hold one named thing: profiles, and decoders' maps."""

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

from bmdr.errors import InvalidArgumentError, RegistryError, quoted
from bmdr.registry.schema import NAME_PATTERN, Record, explain

_MAX_BYTES = 2**16
_T = TypeVar("_T")


def read_named(
    folder: Path, pattern: str, taken: Collection[str], read: Callable[[Path], _T], of: type[Record]
) -> dict[str, _T]:
    """By name, which is not among those ``taken``. ``read`` raises ``ValueError`` to refuse one."""
    found = {}
    for path in sorted(folder.glob(pattern)):
        try:
            check_name(path.stem, taken)
            if not path.is_file() or path.stat().st_size > _MAX_BYTES:
                raise ValueError(f"it is not a file of up to {_MAX_BYTES >> 10} KiB")
            found[path.stem] = read(path)
        except (OSError, ValueError, RecursionError) as error:
            cause = explain(error, of) if isinstance(error, ValueError) else "it cannot be read"
            name = quoted(str(path.relative_to(folder)))
            raise RegistryError(f"registry {str(folder)!r}: cannot use {name}: {cause}") from error
    return found


def check_name(name: object, taken: Collection[str]) -> None:
    if not (isinstance(name, str) and re.fullmatch(NAME_PATTERN, name)):
        raise InvalidArgumentError(
            f"name: use up to 64 of a-z, 0-9, '.', '_' and '-', not {quoted(name)}"
        )
    if name in taken:
        raise InvalidArgumentError(f"name: {quoted(name)} is built in; choose another")
