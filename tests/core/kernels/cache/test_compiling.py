import logging
import time

import pytest
from numba.core import config

from bmdr import progress
from bmdr.kernels.cache import compiling
from bmdr.kernels.simd import kernel


@pytest.fixture(autouse=True)
def fresh(monkeypatch, tmp_path):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "on_miss", [])
    monkeypatch.setattr(compiling, "_spell", {"began": 0, "ended": -99, "told": 0})


def compile_for(*seconds):
    for each in seconds:
        with compiling.turn("name"):
            time.sleep(each)


def test_a_row_of_short_compilations_is_told_of_once(monkeypatch, caplog):
    monkeypatch.setattr(compiling, "PATIENCE_SECONDS", 0.2)
    compile_for(*[0.1] * 8)
    [record] = caplog.records
    assert (record.name, record.levelname) == ("bmdr.kernels", "WARNING")
    assert "compiling" in record.message and "'bmdr.kernels' to ERROR" in record.message


def test_a_quick_one_is_not(caplog):
    compile_for(0.05)
    assert not caplog.records


def test_the_message_can_be_turned_off_and_yields_to_the_commands(monkeypatch, caplog):
    monkeypatch.setattr(compiling, "PATIENCE_SECONDS", 0)
    with progress.doing("working"):
        compile_for(0.1)
    monkeypatch.setattr(logging.getLogger("bmdr.kernels"), "isEnabledFor", lambda n: n >= 40)
    compile_for(0.1)
    assert not caplog.records


def test_a_kernel_that_is_missing_or_taken_can_be_passed_over(monkeypatch):
    double = kernel(lambda x: 2 * x)
    with compiling.raising("missing"), pytest.raises(compiling.NotCachedError) as missing:
        double(1)
    with compiling.lock(str(missing.value), 0):
        with compiling.raising("taken"), pytest.raises(compiling.NotCachedError):
            double(1)
        monkeypatch.setattr(compiling, "_LONGEST_WAIT_SECONDS", 0.1)
        assert double(1) == 2  # Its holder may have been stopped.


def test_a_failed_compilation_gives_up_its_turn():
    broken = kernel(lambda x: x.nothing)
    for _ in range(2):
        with compiling.raising("taken"), pytest.raises(Exception, match="nothing"):
            broken(1)
