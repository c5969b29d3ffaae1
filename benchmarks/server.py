"""A real server on loopback: start-up, latency beside an empty server, capacity and scaling.

The cores in use are kept from sleeping, as on a base station's host. On a virtual machine, waking
one can take milliseconds, which would be all that this measured.
"""

import itertools
import json
import os
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import psutil

from awake import awake
from bmdr import Predictor
from bmdr.v1 import bmdr_pb2 as pb
from bmdr_cli.commands.demo import EXAMPLE
from bmdr_cli.local_server import local_server
from bmdr_cli.workloads import sounded_question
from bmdr_client import Client

h = np.load(EXAMPLE)
CORES = sorted(os.sched_getaffinity(0))[:2]
LATENCY_RUNS = 5
ALLOCATIONS = [(0, 51), (0, 25), (25, 26), (0, 12), (12, 13), (25, 13), (38, 13), (0, 4)]


def start_up():
    times = []
    for _ in range(4):
        start = time.perf_counter()
        with local_server():
            times.append(time.perf_counter() - start)
    print(f"ready in {statistics.median(times[1:]):.2f} s with a warm cache")


def latency():
    """Medians over the runs. Ratios are taken within a run, where both met the same drift."""
    bench = [sys.executable, "-m", "bmdr_cli", "bench", "--baseline", "--json", "--seconds", "5"]
    for name, command in (("unary", bench), ("stream", [*bench, "--stream"])):
        with awake(CORES):
            runs = [json.loads(subprocess.check_output(command)) for _ in range(LATENCY_RUNS)]
        for key in ("p50_ms", "p99_ms"):
            ours, empty = (np.array([run[who][key] for run in runs]) for who in ("bmdr", "empty"))
            ratios = ours / empty
            print(
                f"{name} {key}: {np.median(ours):.3f} against {np.median(empty):.3f}, "
                f"{np.median(ratios):.2f}x ({ratios.min():.2f}-{ratios.max():.2f})"
            )


def capacity():
    """CPU time of the server for each request on a stream, which sizes a deployment.

    The sounded questions are those of ``bmdr bench``, from twelve cells in turn.
    """
    rng = np.random.default_rng(0)
    cells = itertools.cycle([sounded_question(rng, (51, 16, 16), True) for _ in range(12)])
    ocudu = {"profile": "ocudu", "dmrs_error": None}
    cases = {
        "predict, kbest32, 273 REs": lambda s: s.predict(h, 4),
        "predict, lmmse, 273 REs": lambda s: s.predict(h, 4, "lmmse"),
        "select_mcs, kbest32, 273 REs": lambda s: s.select_mcs(h, 273),
        "select_mcs, lmmse, 273 REs": lambda s: s.select_mcs(h, 273, detector="lmmse"),
    }
    for name, own in {
        "kbest32": {},
        "lmmse": {"detector": "lmmse"},
        "OCUDU, one user": ocudu,
        "OCUDU, groups": ocudu | {"max_users": 4},
        "OCUDU, groups, kbest32": ocudu | {"max_users": 4, "detector": "kbest32"},
    }.items():
        cases[f"choose_group, {name}"] = lambda s, own=own: s.choose_group(**next(cells) | own)
        cases[f"choose_grants, {name}"] = lambda s, own=own: s.choose_grants(
            allocations=ALLOCATIONS, **next(cells) | own
        )
    with local_server() as address, Client(address) as client, client.stream() as stream:
        [server] = psutil.Process().children()
        for name, ask in cases.items():
            for _ in range(12):
                ask(stream)
            with awake(CORES):
                before, start, count = sum(server.cpu_times()[:2]), time.perf_counter(), 0
                while (wall := time.perf_counter() - start) < 4:
                    count += bool(ask(stream))
                cpu = sum(server.cpu_times()[:2]) - before
            each = 1e3 / count
            print(
                f"{name}: {cpu * each:.2f} ms of server CPU, {wall * each:.2f} ms round trip; "
                f"{20 / (cpu * each):.1f} cells for each core, at a question every 20 ms"
            )


def calls_a_second(call, seconds):
    call()
    start = time.perf_counter()

    def send(_):
        count = 0
        while time.perf_counter() < start + seconds:
            count += bool(call())
        return count

    with ThreadPoolExecutor(4) as pool:
        return sum(pool.map(send, range(4))) / (time.perf_counter() - start)


def large_requests_a_second(cores, seconds=4):
    """The load generator shares the server's cores, so that both cases pay for it alike."""
    large = np.tile(h, (120, 1, 1))
    channel = {"data": large.tobytes(), "shape": large.shape}
    request = pb.PredictRequest(channel=channel, modulation=[4]).SerializeToString()
    os.sched_setaffinity(0, cores)
    with local_server() as address, grpc.insecure_channel(address) as connection:
        call = connection.unary_unary("/bmdr.v1.BmdrService/Predict")
        return calls_a_second(lambda: call(request, timeout=30), seconds)


def predictions_a_second(cores, seconds=2):
    """The same work in process: the most that the machine's second core can add just now."""
    os.sched_setaffinity(0, cores)
    predictor, large = Predictor(), np.tile(h, (120, 1, 1))
    return calls_a_second(lambda: predictor.predict(large, 4), seconds)


def scaling():
    def measure(count):
        command = [sys.executable, __file__, "on", *map(str, CORES[:count])]
        with awake(CORES[:count]):
            return json.loads(subprocess.check_output(command))

    one, two = np.median([[measure(1), measure(2)] for _ in range(3)], axis=0)
    for name, a, b in zip(("served", "in process"), one, two, strict=True):
        print(f"32,760 REs {name}: {a:.1f}/s on one core, {b:.1f} on two, {b / a:.2f}x")


if sys.argv[1:2] == ["on"]:
    chosen = set(map(int, sys.argv[2:]))
    print([large_requests_a_second(chosen), predictions_a_second(chosen)])
else:
    for part in (start_up, latency, capacity, scaling):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
