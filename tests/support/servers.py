"""Real server processes on loopback."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import psutil
from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client.parser import text_string_to_metric_families

from bmdr.v1.bmdr_pb2_grpc import BmdrServiceStub

BMDR = [sys.executable, "-m", "bmdr_cli"]
LOOPBACK = {"BMDR_LISTEN": "127.0.0.1:0", "BMDR_METRICS_LISTEN": "127.0.0.1:0"}


@contextlib.contextmanager
def bare_server():
    """The address of one that knows no call, as if all were newer than it."""
    server = grpc.server(ThreadPoolExecutor(1))
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        yield f"127.0.0.1:{port}"
    finally:
        server.stop(0).wait()


def wait_until(condition, seconds=60):
    """It soon looks less often, to leave the cores to what it waits for."""
    deadline, pause = time.monotonic() + seconds, 0.002
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause)
        pause = min(2 * pause, 0.02)
    return result


class Server:
    def __init__(self, *flags, env=None, command=BMDR, wait=True):
        self.process = subprocess.Popen(
            [*command, "serve", *map(str, flags)],
            stderr=subprocess.PIPE,
            text=True,
            env={**os.environ, **LOOPBACK, **(env or {})},
        )
        self.lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        if wait:
            self.await_ready()

    def await_ready(self):
        wait_until(lambda: self.events("ready") or self.process.poll() is not None, 240)
        assert self.events("ready"), self.lines
        [ready] = self.events("ready")
        self.addresses, self.metrics_address = ready["listen"], ready["metrics"]
        self.address = self.addresses[0]

    def _read(self):
        for line in self.process.stderr:
            self.lines.append(line)

    def events(self, name):
        entries = [json.loads(line) for line in list(self.lines) if line.startswith("{")]
        return [entry for entry in entries if entry["event"] == name]

    def scrape(self):
        return scrape(self.metrics_address)

    def metric(self, name, **labels):
        return metric(self.metrics_address, name, **labels)

    @property
    def cpu_seconds(self):
        return sum(psutil.Process(self.process.pid).cpu_times()[:2])

    @property
    def peak_bytes(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])

    @contextlib.contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            wait_until(lambda: psutil.Process(self.process.pid).status() == psutil.STATUS_STOPPED)
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()
            self._reader.join()
            self.process.stderr.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


def scrape(address):
    with urllib.request.urlopen(f"http://{address}/metrics") as reply:
        return reply.read().decode()


def metric(address, name, **labels):
    """Only its own lines are parsed, as a whole page takes far longer than most tests' calls."""
    lines = [line for line in scrape(address).splitlines() if line.startswith(name)]
    return sum(
        sample.value
        for family in text_string_to_metric_families("\n".join(lines))
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )


def health(address, service=""):
    with grpc.insecure_channel(address) as channel:
        request = health_pb2.HealthCheckRequest(service=service)
        status = health_pb2_grpc.HealthStub(channel).Check(request, timeout=30).status
    return health_pb2.HealthCheckResponse.ServingStatus.Name(status)


def gated(gate, *flags, **options):
    """A server from gated_server.py."""
    command = [sys.executable, "-P", Path(__file__).with_name("gated_server.py")]
    return Server(*flags, env={"GATE": str(gate)}, command=command, **options)


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def probe(address, path):
    try:
        with urllib.request.urlopen(f"http://{address}/{path}") as reply:
            return reply.status
    except urllib.error.HTTPError as error:
        return error.code


def healthcheck(metrics_address):
    """The exit status of the image's, with no program to fall back on."""
    script = Path(__file__).parents[2] / "deploy/healthcheck"
    return subprocess.call([script], env={"BMDR_METRICS_LISTEN": metrics_address, "PATH": ""})


@contextlib.contextmanager
def gated_stub(server, gate):
    """Afterwards the gate is open, and the server idle."""
    with grpc.insecure_channel(server.address) as channel:
        yield BmdrServiceStub(channel)
        gate.unlink(missing_ok=True)
    wait_until(lambda: server.metric("bmdr_in_flight") + server.metric("bmdr_open_streams") == 0)
