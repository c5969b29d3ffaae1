"""Latency from C++ on loopback, beside an empty server: python benchmarks/cpp_client.py

It builds client/cpp with optimisation first. "bmdr" and "empty" are Predict on a plain grpc++
stream; the others go through the library.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from awake import awake
from bmdr_cli.commands.demo import EXAMPLE
from bmdr_cli.local_server import local_server

ROOT = Path(__file__).parents[1]
BUILD = ROOT / "build/cpp-release"
CORES = sorted(os.sched_getaffinity(0))[:2]
RUNS, SECONDS = 5, 5


def build():
    options = ["-DBMDR_DEVELOP=ON", "-DCMAKE_BUILD_TYPE=Release"]
    for words in (
        ["-S", ROOT / "client/cpp", "-B", BUILD, *options],
        ["--build", BUILD, "--target", "latency", "-j2"],
    ):
        subprocess.run(["cmake", *words], check=True, stdout=subprocess.DEVNULL)


def measure(addresses, h):
    with tempfile.NamedTemporaryFile() as file, awake(CORES):
        h.astype("<c8").tofile(file.name)
        shape = "x".join(map(str, h.shape))
        command = [BUILD / "latency", *addresses, file.name, shape, "4,4,6,2", str(SECONDS)]
        return [json.loads(subprocess.check_output(command)) for _ in range(RUNS)]


def report(runs):
    """Medians over the runs. Ratios are taken within a run, where all met the same drift."""
    for name in ("empty", "bmdr", "submit_to_answer", "submit", "look_up"):
        cells = []
        for key in ("p50", "p99"):
            own, empty = (np.array([r[who][f"{key}_us"] for r in runs]) for who in (name, "empty"))
            ratios = own / empty
            cells.append(
                f"{key} {np.median(own):7.2f} us, {np.median(ratios):.4f}x "
                f"({ratios.min():.4f}-{ratios.max():.4f})"
            )
        print(f"  {name:16}", *cells, sep="  ")


build()
os.sched_setaffinity(0, CORES)
with local_server() as real, local_server(["-m", "bmdr_cli.empty_server"]) as empty:
    for res in (273, 51):
        print(f"{res} REs")
        report(measure([real, empty], np.load(EXAMPLE)[:res]))
