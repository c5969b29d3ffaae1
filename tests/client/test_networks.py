"""Every client on a slow network, and behind a name whose servers warm up, drain and arrive."""

import contextlib
import socket
import time

import pytest
from support import cpp
from support.askers import KINDS, Asker
from support.messages import H
from support.networks import NameServer, SlowToConnect
from support.servers import Server, free_address, gated, health, wait_until

from bmdr import InvalidArgumentError
from bmdr_client import Client

EVERY = ["call", "stream", "async call", "async stream"]
EVERY += ["c"] * (not cpp.needs_toolchain.args[0])
DETECTORS = dict(zip(EVERY, ["lmmse", "zf", "kbest32", "kbest64", "kbest32-clip5"], strict=False))
"""By which a server's metrics tell the clients apart."""


def succeeds(asker, detector="lmmse"):
    return asker.ask("predict", H, modulation=4, detector=detector)[0] == cpp.OK


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_grpc_proxy", "bmdr.test.")


@pytest.mark.parametrize("kind", KINDS)
def test_a_connection_may_take_longer_than_a_call(server, kind):
    with SlowToConnect(server.address, 0.3) as link, Asker(kind, [link.address], 0.2) as asker:
        assert not succeeds(asker)
        wait_until(lambda: all(succeeds(asker) for _ in range(10)), 20)


def test_behind_a_name_no_call_fails_while_servers_warm_up_arrive_and_drain(tmp_path):
    port, gate = free_address().rpartition(":")[2], tmp_path / "gate"
    first, second, third = (f"127.0.0.{host}:{port}" for host in (1, 2, 3))
    gate.touch()
    with contextlib.ExitStack() as stack:
        warming = stack.enter_context(gated(gate, "--listen", second, wait=False))
        late = stack.enter_context(
            Server("--listen", third, "--drain-delay-seconds", 600, wait=False)
        )
        stack.callback(late.process.kill)
        ready = stack.enter_context(Server("--listen", first))
        wait_until(lambda: listens(second))
        names = stack.enter_context(NameServer("127.0.0.1", "127.0.0.2"))
        askers = {k: stack.enter_context(Asker(k, [names.target(port)], retries=0)) for k in EVERY}

        def all_succeed(times=1):
            return all(succeeds(askers[k], DETECTORS[k]) for k in EVERY for _ in range(times))

        def all_reach(new):
            assert all_succeed()
            return all(new.metric("bmdr_requests_total", detector=d) for d in DETECTORS.values())

        assert health(second) == "NOT_SERVING"
        assert all(asker.is_ready_within(60) for asker in askers.values())
        assert all_succeed(10)
        late.await_ready()
        names.hosts.append("127.0.0.3")
        wait_until(lambda: all_reach(late), 30)

        warming.process.kill()
        assert ready.stop() == 0
        late.process.terminate()
        wait_until(lambda: late.events("draining"))
        time.sleep(0.2)
        assert all_succeed(3)  # The only one left has failed its health check, but still answers.


def listens(address):
    with socket.socket() as probe:
        host, _, port = address.rpartition(":")
        return not probe.connect_ex((host, int(port)))


def test_every_client_and_the_command_wait_until_a_server_is_ready(tmp_path, cli):
    address, gate = free_address(), tmp_path / "gate"
    gate.touch()
    with contextlib.ExitStack() as stack:
        askers = [
            stack.enter_context(Asker(k, [free_address(), address], retries=0)) for k in EVERY
        ]
        assert not any(asker.is_ready_within(0.05) for asker in askers)
        stack.enter_context(gated(gate, "--listen", address, wait=False))
        wait_until(lambda: listens(address))
        assert not any(asker.is_ready_within(0.3) for asker in askers)
        assert cli("health", "--server", address, "--wait", 0.2)[:2] == (1, "NOT_SERVING\n")
        gate.unlink()
        assert cli("health", "--server", address, "--wait", 200)[:2] == (0, "SERVING\n")
        assert all(asker.is_ready_within(60) and succeeds(asker) for asker in askers)


@pytest.mark.parametrize("address", ["127.0.0.1:65536", "ipv4:127.0.0.1:1,127.0.0.1:115587"])
def test_a_port_is_not_wrapped(address):
    with pytest.raises(InvalidArgumentError, match="above 65535"):
        Client([address])
