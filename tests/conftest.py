import gc
import os

# Before torch loads: compiling Sionna's helpers takes far longer than the tests run them.
os.environ["TORCHDYNAMO_DISABLE"] = "1"
os.environ["OMP_NUM_THREADS"] = "1"
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"

import pytest
from hypothesis import settings
from support.servers import Server

from bmdr import Predictor, progress
from bmdr_cli.main import main
from bmdr_client import Client

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # With torch and Numba loaded, a full collection is slow.


@pytest.fixture(scope="session")
def predictor():
    return Predictor()


@pytest.fixture(scope="session")
def server():
    with Server() as running:
        yield running


@pytest.fixture(scope="session")
def client(server):
    with Client(server.address, timeout=60) as connected:
        yield connected


@pytest.fixture(params=["predictor", "client"])
def backend(request):
    """Each test that takes this holds both in process and over gRPC."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command, and gives its exit status, output and errors."""
    monkeypatch.setattr(progress, "PATIENCE_SECONDS", 3600)  # A busy machine must not add lines.

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
