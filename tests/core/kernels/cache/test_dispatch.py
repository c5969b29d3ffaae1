"""Real processes, on a copy of the kernel machinery and a few tiny kernels."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bmdr

FILES = {
    "constants.py": "GAIN = 2.0\n",
    "unrelated.py": "PORT = 1\n",
    "steps.py": """
from bmdr.kernels.simd import step
from tiny import constants

@step
def amplify(x):
    return x * constants.GAIN
""",
    "kernels.py": """
from typing import NamedTuple
from bmdr.kernels.simd import kernel, rows
from tiny.steps import amplify

class Pair(NamedTuple):
    a: float
    b: float

@kernel
def inlining(x):
    rows(x)[0] = amplify(rows(x)[0])

@kernel
def first(pair):
    return pair.a
""",
}
RUN = """
import json, sys
import numpy as np
{before}
from tiny import kernels
{after}
def inlining():
    x = np.full(16, 5, np.float32)
    kernels.inlining(x)
    return float(x[0])
value = {call}
compiled = sum(len(k.stats.cache_misses) for k in (kernels.inlining, kernels.first))
print(json.dumps([value, compiled]))
"""


class Installation:
    def __init__(self, root):
        self.root, self.cache = root, root / "cache"

    def start(self, call="inlining()", before="", after="", **variables):
        environment = {
            **os.environ,
            "PYTHONPATH": str(self.root),
            "NUMBA_CACHE_DIR": str(self.cache),
            "XDG_CACHE_HOME": str(self.root / "home"),
            **variables,
        }
        # Python's own cache trusts a file's time and size, so the copy does without it.
        command = [sys.executable, "-B", "-c", RUN.format(call=call, before=before, after=after)]
        return subprocess.Popen(command, env=environment, cwd=self.root, stdout=subprocess.PIPE)

    def run(self, *arguments, **options):
        """The call's value, and how many kernels were compiled for it."""
        return finish(self.start(*arguments, **options))

    def edit(self, name, old, new):
        """Change a file, but neither its size nor its time."""
        path = self.root / name
        before, text = path.stat(), path.read_text()
        assert old in text and len(old) == len(new)
        path.write_text(text.replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def finish(process):
    output, _ = process.communicate(timeout=300)
    assert process.returncode == 0
    return tuple(json.loads(output))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    root = tmp_path_factory.mktemp("original")
    ignored = shutil.ignore_patterns("__pycache__", "models")
    shutil.copytree(Path(bmdr.__file__).parent, root / "bmdr", ignore=ignored)
    (root / "tiny").mkdir()
    for name, text in FILES.items():
        (root / "tiny" / name).write_text(text)
    assert Installation(root).run() == (10, 1)
    return root


@pytest.fixture
def installed(original, tmp_path):
    """In a folder of its own, with the cache that the original filled."""
    return Installation(shutil.copytree(original, tmp_path / "copy"))


def test_a_change_that_no_kernel_reaches_compiles_nothing(installed):
    installed.edit("tiny/unrelated.py", "1", "2")
    installed.edit("bmdr/predictor.py", "warm_up", "warm_it")
    assert installed.run(PYTHONHASHSEED="7") == (10, 0)


@pytest.mark.parametrize(
    ("name", "old", "new", "value"),
    [
        ("tiny/constants.py", "2.0", "3.0", 15),
        ("tiny/steps.py", "x * constants", "x - constants", 3),
        ("bmdr/kernels/simd/arithmetic.py", '"fmul"', '"fadd"', 7),
    ],
)
def test_a_change_in_another_file_is_compiled_in(installed, name, old, new, value):
    installed.edit(name, old, new)
    assert installed.run() == (value, 1)


def test_reordering_an_arguments_fields_is_compiled_in(installed):
    call = "kernels.first(kernels.Pair(a=1.0, b=2.0))"
    assert installed.run(call) == (1, 1)
    installed.edit("tiny/kernels.py", "a: float\n    b: float", "b: float\n    a: float")
    assert installed.run(call) == (1, 1)


def test_a_process_that_outlives_an_upgrade_leaves_nothing_for_the_new_version(installed):
    shutil.rmtree(installed.cache)
    assert installed.run(after="open('tiny/constants.py', 'w').write('GAIN = 3.0')") == (10, 1)
    assert installed.run() == (15, 1)


@pytest.mark.parametrize(
    "change",
    [
        {"before": "import numba; numba.__version__ += '.1'"},
        {"before": "import numba, llvmlite; llvmlite.__version__ += '.1'"},
        {"NUMBA_CPU_NAME": "generic"},
        {"NUMBA_BOUNDSCHECK": "1"},
    ],
    ids=["numba", "llvmlite", "cpu", "settings"],
)
def test_another_compiler_or_cpu_compiles_afresh(installed, change):
    assert installed.run(**change) == (10, 1)


def test_one_of_several_concurrent_starts_mends_an_empty_file(installed):
    (entry,) = installed.cache.rglob("*.kernel")
    entry.write_bytes(b"")
    values, compiled = zip(*map(finish, [installed.start() for _ in range(3)]), strict=True)
    assert (values, sum(compiled)) == ((10, 10, 10), 1)
    assert list(entry.parent.iterdir()) == [entry]
    assert installed.run() == (10, 0)


def test_kernels_run_where_no_folder_can_be_made(installed):
    shutil.rmtree(installed.cache)
    for blocked in ("cache", "home", "bmdr/kernels/__pycache__"):
        (installed.root / blocked).touch()
    assert installed.run() == (10, 1)
    assert not list(installed.root.rglob("*.kernel"))


def test_every_import_that_a_kernel_could_use_is_of_a_form_that_the_digest_follows():
    for path in Path(bmdr.__file__).with_name("kernels").rglob("*.py"):
        text = path.read_text()
        assert not re.search(r"^ +(from|import) bmdr|^import bmdr|^from \.", text, re.M), path
