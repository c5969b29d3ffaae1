"""The second part of the soak: floods, hangs and scaling, while valid requests keep flowing.

Each fault strikes one of two loopback replicas, whose debug log nobody reads.
"""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from bmdr_cli.commands.demo import EXAMPLE
from bmdr_client import Batch, Client, ServerError

h = np.load(EXAMPLE)
rng = np.random.default_rng(0)
MANY = np.concatenate([np.roll(h, 7 * shift, axis=1) for shift in range(8)], axis=2)
LONG = (MANY[:256], [rng.choice(32, 8, replace=False).tolist() for _ in range(4096)], 24)
PAIRING = (MANY[:51, :, :12], [rng.choice(12, 4, replace=False).tolist() for _ in range(64)], 4)


class Replica:
    def __init__(self, environment=None):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.address = f"127.0.0.1:{probe.getsockname()[1]}"
        self.start(environment)

    def start(self, environment=None):
        flags = "--metrics-listen off --threads 1 --log-level debug --drain-seconds 1"
        flags += f" --max-connection-seconds 2 --listen {self.address}"
        command = [sys.executable, "-P", "-m", "bmdr_cli", "serve", *flags.split()]
        self.process = psutil.Popen(command, stderr=subprocess.PIPE, env=environment)
        with Client(self.address) as client:
            client.wait_until_ready(600)

    def client(self, timeout=120):
        return Client(self.address, timeout=timeout, retries=0)

    def cpu(self):
        return sum(self.process.cpu_times()[:2])

    def peak_mb(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def attempt(ask, *arguments, **options):
    try:
        ask(*arguments, **options)
    except ServerError as error:
        return error.code.name
    return "answered"


def timed(ask, *arguments):
    start = time.perf_counter()
    ask(*arguments)
    return 1e3 * (time.perf_counter() - start)


def flood(callers, res, streamed):
    def fault(replica):
        wide = np.resize(h, (res, 16, 4))

        def send(_):
            with replica.client() as client:
                return attempt((client.stream() if streamed else client).predict, wide, 4)

        with ThreadPoolExecutor(callers) as pool:
            outcomes = dict(Counter(pool.map(send, range(callers))))
        return f"{outcomes}, peak {replica.peak_mb():.0f} MB"

    fault.__doc__ = f"{callers} {'streams' if streamed else 'calls'} of {res} REs at once"
    return fault


def abandoned(replica):
    """long work whose deadline passes"""
    with replica.client(1) as client:
        outcome = attempt(client.select_mcs_groups, *LONG)
    before = replica.cpu()
    time.sleep(2)
    burnt, before = replica.cpu() - before, replica.cpu()
    time.sleep(2)
    return f"{outcome}, then {burnt:.2f} s of CPU in 2 s; {replica.cpu() - before:.2f} in the next"


def behind_long_work(replica):
    """pairing requests behind long work"""
    with replica.client(4) as slow, replica.client() as quick, ThreadPoolExecutor(2) as pool:
        for _ in range(2):
            pool.submit(attempt, slow.select_mcs_groups, *LONG)
        time.sleep(1)
        times = [timed(quick.predict_groups, *PAIRING) for _ in range(50)]
    return f"median {np.median(times):.0f} ms, worst {max(times):.0f} ms"


def hidden_cost(replica):
    """small messages that are much work"""
    tall = np.resize(h, (490, 256, 1))
    noise = {"error_covariance": np.eye(256), "noise_var": np.linspace(1, 2, 490)}
    holed = PAIRING[0] * (rng.random((51, 1, 12)) > 0.1)
    with replica.client() as client, ThreadPoolExecutor(2) as pool:
        client.list_models()
        calls = [
            pool.submit(client.predict, tall, 4, "lmmse", **noise),
            pool.submit(client.predict_groups, holed, *PAIRING[1:]),
        ]
        times = [timed(client.list_models)]
        while not all(call.done() for call in calls):
            times.append(timed(client.list_models))
    return f"the event loop answered within {max(times):.0f} ms"


def large_batch(replica):
    """a batch of 800 items of 64 groups"""
    batch = Batch()
    for _ in range(800):
        batch.predict_groups(PAIRING[0][:2], *PAIRING[1:])
    with replica.client() as client:
        return dict(Counter(type(result).__name__ for result in client.send(batch)))


def full_log(replica):
    """3,000 log lines into a full pipe"""
    batch = Batch()
    for _ in range(1000):
        batch.predict(h[:1], 4, "unknown")
    with replica.client() as client:
        return [attempt(client.send, batch) for _ in range(3)]


def dropped_streams(replica):
    """300 streams that are never closed"""
    with replica.client() as client:
        return dict(Counter(attempt(client.stream().predict, h[:1], 4) for _ in range(300)))


def proxied(replica):
    """a health check with http_proxy set"""
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        environment = {k: v for k, v in os.environ.items() if "proxy" not in k.lower()}
        environment["http_proxy"] = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        command = [sys.executable, "-m", "bmdr_cli", "health", "--server", replica.address]
        return subprocess.check_output(command, env=environment, text=True).strip()


def frozen(replica):
    """SIGSTOP for 8 s"""
    replica.process.send_signal(signal.SIGSTOP)
    time.sleep(8)
    replica.process.send_signal(signal.SIGCONT)
    before = replica.cpu()
    time.sleep(3)
    return f"then {replica.cpu() - before:.2f} s of work in 3 s"


def replaced(replica):
    """SIGTERM during long work, and a new replica"""
    with replica.client() as client, ThreadPoolExecutor(1) as pool:
        call = pool.submit(attempt, client.select_mcs_groups, *LONG)
        time.sleep(1)
        replica.process.terminate()
        stopping = timed(replica.process.wait)
    starting, before = timed(replica.start), replica.cpu()
    time.sleep(3)
    return (
        f"{call.result()}; gone in {stopping:.0f} ms of a 1 s drain, ready in {starting:.0f} ms, "
        f"then {replica.cpu() - before:.2f} s of work in 3 s"
    )


FLOODS = [flood(*load, streamed) for load in ((16, 129_000), (64, 32_760)) for streamed in (0, 1)]
FAULTS = [*FLOODS, abandoned, behind_long_work, hidden_cost, large_batch, full_log]
FAULTS += [dropped_streams, proxied, frozen, replaced]


def main():
    replicas, outcomes, stop = [Replica(), Replica()], [], threading.Event()

    def traffic(streamed):
        with Client([replica.address for replica in replicas], timeout=3) as client:
            asker = client.stream() if streamed else client
            while not stop.wait(0.005):
                outcomes.append(attempt(asker.select_mcs, h[:51], 6))

    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(traffic, streamed) for streamed in (False, True)]
        try:
            for fault in FAULTS:
                outcomes.clear()
                print(f"{fault.__doc__}: {fault(replicas[0])}")
                print(f"  two clients meanwhile: {dict(Counter(outcomes))}", flush=True)
        finally:
            stop.set()
            for run in runs:
                run.result()
            for replica in replicas:
                with contextlib.suppress(psutil.NoSuchProcess):
                    replica.process.kill()


if __name__ == "__main__":
    main()
