import json
import queue
import shutil
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import psutil
import pytest
from grpc import StatusCode
from support.channels import rayleigh
from support.messages import H, predict_request, refusal
from support.registries import STRONG, constant_network, publish_constant
from support.servers import (
    Server,
    free_address,
    gated,
    health,
    healthcheck,
    metric,
    probe,
    wait_until,
)

from bmdr import BmdrError, InvalidArgumentError
from bmdr.v1.bmdr_pb2_grpc import BmdrServiceStub
from bmdr_client import Client
from bmdr_server import listeners
from bmdr_server.settings import load_settings


def test_flags_win_over_variables_and_defaults_are_loopback():
    settings = load_settings(
        {"threads": "3"}, {"BMDR_THREADS": "5", "BMDR_MAX_RES": "7", "BMDR_MODELS": ""}
    )
    assert (settings.threads, settings.max_res, settings.models) == (3, 7, None)
    assert (settings.listen, settings.metrics_listen) == ("127.0.0.1:50051", "127.0.0.1:9464")
    with pytest.raises(InvalidArgumentError, match="max_batch: should be a valid integer"):
        load_settings({}, {"BMDR_MAX_BATCH": "many"})


def test_ready_only_once_warm_then_sigterm_fails_readiness_drains_and_exits_0(cli, tmp_path):
    gate, address, http = tmp_path / "gate", free_address(), free_address()
    flags = "--listen", address, "--metrics-listen", http, "--drain-delay-seconds", 3
    gate.touch()
    with (
        gated(gate, *flags, wait=False) as server,
        grpc.insecure_channel(address) as channel,
    ):
        stub = BmdrServiceStub(channel)
        early = refusal(stub.Predict, predict_request(), wait_for_ready=True, timeout=120)
        assert early == (StatusCode.UNAVAILABLE, "the server is still warming up")
        assert (health(address), health(address, "liveness")) == ("NOT_SERVING", "SERVING")
        assert (probe(http, "readyz"), probe(http, "livez"), healthcheck(http)) == (503, 200, 1)
        assert cli("health", "--server", address, "--liveness")[:2] == (0, "SERVING\n")
        assert metric(http, "bmdr_last_reload_successful") == 1
        gate.unlink()
        wait_until(lambda: health(address) == "SERVING", 240)
        assert (probe(http, "readyz"), probe(http, "livez"), healthcheck(http)) == (200, 200, 0)

        gate.touch()
        held = stub.Predict.future(
            predict_request(rayleigh(3000, 4, 4), model={"detector": "hold"})
        )
        silence = queue.SimpleQueue()
        idle = stub.Stream(iter(silence.get, None))
        wait_until(lambda: server.events("held"))
        server.process.terminate()
        wait_until(lambda: server.events("draining"))
        assert (health(address), health(address, "liveness")) == ("NOT_SERVING", "SERVING")
        assert idle.code() == StatusCode.UNAVAILABLE
        silence.put(None)
        gate.unlink()
        assert len(held.result().bmdr) == 4
        assert server.process.wait(15) == 0
    assert [json.loads(line)["event"] for line in server.lines][-2:] == ["draining", "stopped"]


@pytest.fixture(scope="module")
def watching(tmp_path_factory):
    """A server, and the registry that it reloads."""
    live = tmp_path_factory.mktemp("registries") / "live"
    publish_constant(live, 0.25)
    (live / "profiles").mkdir()
    (live / "profiles/site.toml").write_text("format_version = 1\nmax_mcs = 3")
    with Server("--models", live, "--reload-seconds", 0.05) as server:
        yield server, live


def test_models_reload_roll_back_and_survive_damage(watching, cli, tmp_path):
    (server, live), staging = watching, tmp_path / "staging"
    with Client(server.address) as client:

        def answer(**options):
            result = client.predict(STRONG, 2, "vendor", **options)
            return result.model, round(result.bmdr[0], 3)

        shutil.copytree(live, staging)
        file = publish_constant(staging, 0.75).networks[0].file
        (live / file).parent.mkdir()
        (live / file).write_bytes((staging / file).read_bytes()[:100])
        shutil.copy(staging / "manifest.json", live)
        wait_until(lambda: any("checksum" in e["error"] for e in server.events("reload_failed")))
        wait_until(lambda: server.metric("bmdr_reloads_total", result="failure"))
        assert server.metric("bmdr_last_reload_successful") == 0
        assert answer() == ("site@1", 0.25)

        shutil.copy(staging / file, live / file)
        wait_until(lambda: answer() == ("site@2", 0.75))
        assert answer(model="site@1") == ("site@1", 0.25)
        assert server.metric("bmdr_model_version", model="site@2", active="true") == 2

        publish_constant(live, onnx=constant_network(float("nan")))
        wait_until(lambda: any("not finite" in e["error"] for e in server.events("reload_failed")))
        assert answer() == ("site@2", 0.75)
        for _ in range(2):
            assert cli("models", "--models", live, "--rollback", "site")[0] == 0
        wait_until(lambda: answer() == ("site@1", 0.25))
        assert server.metric("bmdr_last_reload_successful") == 1


def test_profiles_reload_and_a_bad_one_changes_nothing(watching):
    server, live = watching
    file = live / "profiles/site.toml"
    with Client(server.address) as client:

        def answer():
            return client.select_mcs([[30]], 6, profile="site").mcs

        assert answer() == [3]
        file.write_text("format_version = 1\nmax_mcs = 99")
        wait_until(lambda: any("max_mcs" in e["error"] for e in server.events("reload_failed")))
        assert answer() == [3]
        file.write_text("format_version = 1\nmax_mcs = 7")
        wait_until(lambda: answer() == [7])


def test_sighup_reloads_and_unix_sockets_serve_and_are_not_shared(tmp_path):
    publish_constant(tmp_path, 0.25)
    unix = f"unix:{tmp_path}/s"
    flags = ("--models", tmp_path, "--reload-seconds", 0)
    with (
        Server(*flags, env={"BMDR_LISTEN": f"{unix},127.0.0.1:0"}) as server,
        Client(unix) as client,
    ):
        for flag, taken in (
            *(("--listen", a) for a in server.addresses),
            ("--metrics-listen", server.metrics_address),
        ):
            with Server(flag, taken, wait=False) as second:
                assert second.process.wait(120) == 2
            [line] = second.lines
            assert "already in use" in line
        publish_constant(tmp_path, 0.75)
        assert client.predict(STRONG, 2, "vendor").model == "site@1"
        server.process.send_signal(signal.SIGHUP)
        wait_until(lambda: client.predict(STRONG, 2, "vendor").model == "site@2")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--models", "absent"), "is not a folder"),
        (("--listen", "50051"), "expected HOST:PORT"),
        (("--tls-cert", __file__, "--tls-key", __file__), "expected PEM"),
    ],
)
def test_a_server_that_cannot_start_says_why(flags, message):
    with Server(*flags, wait=False) as server:
        assert server.process.wait(120) == 2
    [line] = server.lines
    assert message in line


def test_restarting_one_of_two_replicas_loses_no_request(server):
    steady, address, stop = server, free_address(), threading.Event()
    before = steady.metric("bmdr_requests_total")

    def load(asker):
        count = 0
        while not stop.wait(0.002):
            count += len(asker.predict(H, 4).bmdr) == 4
        return count

    with (
        Server("--listen", address) as first,
        Client([address, steady.address], timeout=60) as client,
        client.stream() as one,
        client.stream() as other,
        ThreadPoolExecutor(4) as pool,
    ):
        one.predict(H, 4), other.predict(H, 4)
        runs = [pool.submit(load, asker) for asker in (client, client, one, other)]
        try:
            wait_until(lambda: first.metric("bmdr_requests_total") > 50)
            wait_until(lambda: steady.metric("bmdr_requests_total") > before + 50)
            assert first.stop() == 0
            with Server("--listen", address) as second:
                wait_until(lambda: second.metric("bmdr_requests_total", code="OK") > 20)
                second.process.kill()
            done = steady.metric("bmdr_requests_total")
            wait_until(lambda: steady.metric("bmdr_requests_total") > done + 50)
        finally:
            stop.set()
        assert min(run.result() for run in runs) > 0


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="needs IPv6")
def test_a_wildcard_is_bound_for_ipv6_too():
    """Tried on the socket alone, as a test's servers stay on loopback."""
    [listener] = listeners._bind_tcp("--metrics-listen", "0.0.0.0:0")
    with listener:
        assert listener.family == socket.AF_INET6
        assert not listener.getsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY)


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="needs IPv6")
def test_over_ipv6_probes_answer_and_a_refusal_names_its_client():
    flags = "--listen", "[::1]:0", "--metrics-listen", "[::1]:0", "--log-level", "debug"
    with Server(*flags) as server, Client(server.address) as client:
        assert probe(server.metrics_address, "readyz") == 200
        for res in 1, 40_000:  # On the event loop, and on a thread.
            with pytest.raises(BmdrError, match="no-such"):
                client.predict(np.ones((res, 4, 2)), 2, "no-such")
        wait_until(lambda: len(server.events("refused")) == 2)
        port = int(server.address.rpartition(":")[2])
        ends = psutil.Process().net_connections()
        [own] = [end.laddr.port for end in ends if end.raddr and end.raddr.port == port]
    assert {event["client"] for event in server.events("refused")} == {f"[::1]:{own}"}
