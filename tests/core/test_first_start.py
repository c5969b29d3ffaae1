"""Real processes, on a cache that lacks a few small kernels."""

import os
import shutil
import subprocess
import sys
import time

import psutil
import pytest

from bmdr.kernels.cache import store
from bmdr.kernels.cpu import available_cores

ASKING = """
import sys, numpy, bmdr
print(bmdr.Predictor().predict(numpy.eye(2), 2, "lmmse").bmdr[0], flush=True)
sys.stdin.read()
"""


def start(cache, missing, stderr=None):
    ignored = shutil.ignore_patterns(*(f"{name}-*" for name in missing))
    shutil.copytree(store.folders()[-1], cache / "bmdr-kernels", ignore=ignored)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "BMDR_KERNELS": ""}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": stderr}
    return psutil.Popen([sys.executable, "-c", ASKING], env=environment, text=True, **pipes)


@pytest.mark.skipif(available_cores() < 2, reason="a helper needs a second core")
def test_a_helper_compiles_what_comes_next_and_ends_with_the_program(predictor, tmp_path):
    predictor.warm_up()
    with start(tmp_path, ["add_user_bmdrs", "add_band_means", "draw_columns"]) as program:
        assert 0 < float(program.stdout.readline()) < 1
        [helper], end = program.children(), time.monotonic() + 100
        while not list(tmp_path.glob("*/add_band_means-*.kernel")):
            assert time.monotonic() < end
            time.sleep(0.05)
        program.kill()
    while helper.is_running() and helper.status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < end
        time.sleep(0.05)
    assert not list(tmp_path.glob("*/draw_columns-*.kernel"))


def test_with_a_full_cache_there_is_no_helper_and_no_message(predictor, tmp_path):
    predictor.warm_up()
    with start(tmp_path, [], subprocess.PIPE) as program:
        assert 0 < float(program.stdout.readline()) < 1
        assert not program.children()
        assert program.communicate() == ("", "")
