"""Kernels that are compiled beforehand serve a host with no cache of its own."""

import os
import platform
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support.channels import covariance
from support.messages import H
from support.servers import Server

from bmdr.kernels.cache import shipped, store
from bmdr_client import Client

AVX2 = "+avx,+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe"
LOWEST_LEVEL = """
import sys
from bmdr_server import precompile
precompile.LEVELS = [("x86-64-v3", "")]
precompile.precompile(sys.argv[1], sys.argv[2:])
"""
SOME = ("factor_covariances", "run_rows", "add_band_means", "plain_exponent")
"""``make container`` ships and runs all the kernels."""


def test_a_host_gets_only_the_levels_that_it_can_run(monkeypatch):
    def levels(features):
        return ["".join(target[1:]) for _, target in shipped.places(("triple", "cpu", features))]

    assert levels(AVX2) == []
    monkeypatch.setenv("BMDR_KERNELS", "kernels")
    assert levels(AVX2.replace("+fma", "-fma")) == []
    assert levels(AVX2 + ",+avx512f,-avx512vl") == ["x86-64-v3"]
    avx512 = ",+avx512f,+avx512bw,+avx512cd,+avx512dq,+avx512vl"
    assert levels(AVX2 + avx512) == ["x86-64-v4", "x86-64-v3"]
    assert levels(AVX2 + avx512 + ",+avx512vnni")[0] == "x86-64-v4+avx512vnni"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="kernels are shipped for x86-64")
def test_a_server_with_shipped_kernels_compiles_nothing(tmp_path, predictor):
    command = [sys.executable, "-P", "-c", LOWEST_LEVEL, tmp_path / "shipped", *SOME]
    subprocess.run(command, check=True, env={**os.environ, "BMDR_KERNELS": ""})
    assert {path.name.partition("-")[0] for path in tmp_path.glob("shipped/*/*")} == {*SOME}
    others = shutil.ignore_patterns(*(f"{name}-*" for name in SOME))
    own = shutil.copytree(store.folders()[-1], tmp_path / "own/bmdr-kernels", ignore=others)
    before = set(own.iterdir())
    places = {"BMDR_KERNELS": str(tmp_path / "shipped"), "NUMBA_CACHE_DIR": str(own.parent)}
    questions = [
        lambda c: c.predict(H, 4, per_re=True, covariance=covariance((len(H),), 8)),
        lambda c: c.predict(H, 4, "zf", noise_var=np.ones(len(H)), dmrs_error=0.2),
        lambda c: c.predict(H, 4, family="cnn"),
        lambda c: c.select_mcs(H * [1, 1, 1, 0], 6),
        lambda c: c.predict_bler(H, 9, 100, model="bundled/kbest32-compact@3"),
    ]
    with Server(env=places) as server, Client(server.address) as client:
        for ask in questions:
            np.testing.assert_allclose(ask(client).bmdr, ask(predictor).bmdr, atol=1e-4)
    assert set(own.iterdir()) == before
