"""The deployment, against the real programs on loopback. Run it with ``make deployment``."""

import contextlib
import subprocess
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def deploy():
    return Path(__file__).parents[1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("run")


@pytest.fixture(scope="module")
def start(folder):
    """Runs a program until the module's checks are over. Its log is in the folder."""
    with contextlib.ExitStack() as running:

        def start(*words):
            log = running.enter_context((folder / f"{Path(words[0]).name}.log").open("a"))
            process = subprocess.Popen(list(map(str, words)), cwd=folder, stdout=log, stderr=log)
            running.callback(process.wait)
            running.callback(process.kill)
            return process

        yield start
