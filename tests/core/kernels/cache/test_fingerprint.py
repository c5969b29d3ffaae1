import ast
import importlib
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

from bmdr.kernels.cache.dispatch import KernelCache
from bmdr.kernels.cache.fingerprint import fingerprint
from bmdr.kernels.simd import kernel

ROOT = Path(__file__).parents[4]
SOURCES = {
    ".".join(path.relative_to(ROOT / top).with_suffix("").parts): path.read_text()
    for top in ("core", "training")
    for path in (ROOT / top).rglob("*.py")
}
PRELUDE = """
import dataclasses, enum, functools, types, typing
import numpy as np
from bmdr.kernels.simd import step
from bmdr.kernels.simd.base import intrinsic
"""


def digest(source):
    module = ModuleType("sample")
    exec(PRELUDE + source, vars(module))
    return fingerprint(module.f)


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda: {}",
        "A = {}\nf = lambda: A",
        "A = {}\nf = lambda: lambda: A",
        "A = (0, (1.5, {}))\nf = lambda: A",
        "A = np.zeros(5000); A[2500] = {}\nf = lambda: A",
        "A = np.zeros(4).reshape({}, -1)\nf = lambda: A",
        "A = [0, np.float32, np.int32][{}]\nf = lambda: A",
        "A = [0, np.sin, np.cos][{}]\nf = lambda: A",
        "A = [0, 0.0, -0.0][{}]\nf = lambda: A",
        "A = [0, 1, 1.0][{}]\nf = lambda: A",
        "f = lambda x: x in {{'a', 'b', {}}}",
        "f = lambda x={}: x",
        "f = (lambda a: lambda: a)({})",
        "m = types.ModuleType('m'); m.n = types.ModuleType('n'); m.n.A = {}\nf = lambda: m.n.A",
        "A = {}\ng = step(lambda: A + g())\nf = lambda: g()",
        "A = {}\ng = intrinsic(lambda _: A)\nf = lambda: g()",
        "g = functools.cache(lambda: {})\nf = lambda: g()",
        "g = functools.partial(max, {})\nf = lambda: g(0)",
        "class E(enum.IntEnum): A = {}\nf = lambda: E.A",
        "class T(typing.NamedTuple): a: int = {}\nf = lambda: T()",
        "class C:\n def __init__(self): self.a = {}\nf = lambda: C()",
        "D = dataclasses.make_dataclass('D', ['a']); d = D({})\nf = lambda: d.a",
    ],
)
def test_every_way_to_a_value_is_followed(source):
    assert digest(source.format(1)) == digest("\nUNUSED = 0  # Moved.\n" + source.format(1))
    assert digest(source.format(1)) != digest(source.format(2))


def test_a_kernel_that_cannot_be_followed_is_not_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    module = ModuleType("sample")
    module.size, module.real = object(), 4

    with pytest.warns(UserWarning, match="compiled at every start"):
        assert kernel(lambda x: x.size + module.real)(np.zeros(3)) == 7
    assert not list(tmp_path.rglob("*.kernel"))


def test_every_kernel_can_be_followed():
    modules = [
        importlib.import_module(name)
        for name, text in SOURCES.items()
        if "kernel\ndef " in text and ("import torch" not in text or find_spec("torch"))
    ]
    caches = {getattr(value, "_cache", None) for m in modules for value in vars(m).values()}
    digests = [cache.contents(()) for cache in caches if isinstance(cache, KernelCache)]
    assert len(set(digests)) == len(digests) >= len(modules) > 5


def test_numba_is_extended_only_in_ways_that_are_followed():
    followed = {"cgutils", "intrinsic", "models", "overload", "register_model", "types"}
    followed |= {"AbstractTemplate", "infer_global", "lower_builtin"}  # Together, in lanewise.
    for name, text in SOURCES.items():
        if name.startswith(("bmdr.kernels.cache.", "bmdr.kernels.simd.compiler")):
            continue
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("numba"):
                assert {alias.name for alias in node.names} <= followed, name
            elif isinstance(node, ast.Import) and node.names[0].name.startswith("numba"):
                assert name == "bmdr.kernels.simd.base"
