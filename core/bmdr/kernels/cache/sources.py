"""A digest of the source that a module's kernels are compiled from."""

import hashlib
import re
import sys
from functools import cache
from pathlib import Path
from types import ModuleType

_IMPORTED_FROM = re.compile(r"^from ([\w.]+) import ", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """Of a module, and of all that it imports from bmdr or from its own package.

    Take it while the module is imported, as an upgrade may replace its files later.
    """
    names = vars(sys.modules[module])
    text = Path(names["__file__"]).read_text("utf-8")
    # A package also holds those of its modules that others have imported.
    held = () if "__path__" in names else names.values()
    whole = [each.__name__ for each in held if isinstance(each, ModuleType)]
    ours = "bmdr.", module.partition(".")[0] + "."
    imported = {name for name in [*_IMPORTED_FROM.findall(text), *whole] if name.startswith(ours)}
    return digest(text, *map(source_digest, sorted(imported)))


def digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()
