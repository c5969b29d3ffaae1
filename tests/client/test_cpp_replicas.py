"""The C++ client's queue, and the client among replicas that are held, full, frozen or down."""

import contextlib
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import cpp
from support.channels import rayleigh
from support.cpp import CppClient
from support.messages import H
from support.servers import Server, free_address, gated, wait_until

from bmdr_client import Client

pytestmark = cpp.needs_toolchain

HELD = rayleigh(3000, 4, 2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cpp")


@pytest.fixture(scope="module")
def small(folder):
    listen = ["--listen", f"127.0.0.1:0,unix:{folder}/socket"]
    limits = ["--max-in-flight", 1, "--threads", 1, "--max-message-mib", 4]
    with gated(folder / "gate", *listen, *limits) as server:
        yield server


@pytest.fixture
def holding(small, folder):
    """A context in which the question that a function asks is held in the small server."""

    @contextlib.contextmanager
    def hold(ask):
        before = len(small.events("held"))
        (folder / "gate").touch()
        try:
            asked = ask()
            wait_until(lambda: len(small.events("held")) > before)
            yield asked
        finally:
            (folder / "gate").unlink()

    return hold


def submit(client, key=0, h=H, **options):
    return client.submit("predict", h, key, modulation=4, **options)


def status(client, **options):
    return client.outcome(submit(client, **options)).last_status


def answered(server):
    return server.metric("bmdr_requests_total", code="OK")


def test_a_newer_question_supersedes_one_that_waits(small, holding):
    with CppClient(small.address, max_in_flight=1) as client:
        with holding(lambda: submit(client, 1, HELD, detector="hold")):
            waiting = [submit(client, key) for key in (1, 2, 1, 1)]
            assert client.look_up(1).freshness == cpp.MISSING
            assert client.counts() == [5, 2, 0, 0]
            time.sleep(0.2)
        assert client.outcome(waiting[1]).age_s > 0.2
        assert client.look_up(1).tag == waiting[3].tag  # It kept the turn of the first.
        assert client.counts() == [5, 2, 3, 0]


def test_a_slow_key_holds_up_no_other_and_keeps_its_own_order(server, small, holding):
    with CppClient(small.address, server.address) as client:
        with holding(lambda: submit(client, 1, HELD, detector="hold")):
            newer = submit(client, 1)
            assert [status(client, key=key) for key in (2, 3, 2)] == [cpp.OK] * 3
            assert client.look_up(1).freshness == cpp.MISSING
        assert client.outcome(newer).tag == newer.tag
        assert client.counts() == [5, 0, 5, 0]


def test_a_server_that_is_full_of_our_own_questions_is_waited_for(small, holding):
    with CppClient(small.address) as client:
        with holding(lambda: submit(client, 1, HELD, detector="hold")):
            shed, others = small.metric("bmdr_shed_total"), [submit(client, key) for key in (2, 3)]
            wait_until(lambda: small.metric("bmdr_shed_total") >= shed + 2)
        assert [client.outcome(each).last_status for each in others] == [cpp.OK] * 2


def test_the_replicas_share_the_questions(server, small):
    with CppClient(small.address, server.address) as client:
        before = answered(small)
        assert {status(client) for _ in range(20)} == {cpp.OK}
        assert answered(small) - before == 10


def test_the_queue_and_the_keys_are_bounded(small, holding):
    with CppClient(small.address, max_keys=4, max_waiting=2, max_in_flight=1) as client:
        with holding(lambda: submit(client, 1, HELD, detector="hold")):
            *_, full, newer = replies = [submit(client, key) for key in (2, 3, 4, 3)]
            assert [reply.status for reply in replies] == [cpp.OK, cpp.OK, cpp.QUEUE_FULL, cpp.OK]
            assert "max_waiting" in full.error
        client.outcome(newer)
        assert status(client, key=5) == cpp.OK
        assert submit(client, 4).status == cpp.TOO_MANY_KEYS
        client.forget(2)
        assert client.look_up(2).freshness == cpp.MISSING
        assert status(client, key=4) == cpp.OK


def test_a_forgotten_keys_answer_reaches_no_other_key(small, holding):
    with CppClient(small.address, max_keys=1) as client:
        with holding(lambda: submit(client, 1, HELD, detector="hold")):
            submit(client, 1)
            client.forget(1)
            refused = submit(client, 2, detector="unheard-of")
        answer = client.outcome(refused)
        assert (answer.freshness, answer.last_status) == (cpp.MISSING, cpp.NOT_FOUND)
        assert client.counts() == [3, 2, 0, 1]


def test_a_late_answer_is_not_taken_for_the_next_questions(small, holding):
    with CppClient(small.address, timeout_s=1) as client:
        with holding(lambda: submit(client, h=HELD, detector="hold")) as late:
            assert client.outcome(late).last_status == cpp.DEADLINE_EXCEEDED
        wait_until(lambda: status(client) == cpp.OK)
        assert len(client.look_up().users) == 4


def test_a_replica_that_is_down_is_passed_over(server):
    with CppClient(free_address(), server.address, retries=0) as client:
        assert status(client) == cpp.OK


@pytest.mark.parametrize("settings", [{"retries": 1}, {"retries": 1000, "timeout_s": 0.5}])
def test_retries_end(settings):
    with CppClient(free_address(), **settings) as client:
        answer = client.outcome(submit(client))
        assert (answer.freshness, answer.last_status) == (cpp.MISSING, cpp.UNAVAILABLE)


def test_an_outage_is_reported_though_every_question_is_superseded():
    with CppClient(free_address(), retries=3) as client:
        wait_until(lambda: submit(client) and client.look_up().last_status == cpp.UNAVAILABLE)
        assert client.look_up().last_tag > 1


def test_a_frozen_replica_is_shunned_and_taken_back(small):
    with (
        Server("--max-connection-seconds", 1) as restless,
        CppClient(small.address, restless.address, timeout_s=2) as client,
    ):
        wait_until(lambda: status(client) == cpp.OK)
        with small.frozen():
            wait_until(lambda: status(client) == cpp.DEADLINE_EXCEEDED)
            for _ in range(2):  # Each time that its stream ends, the client chooses a replica.
                assert status(client) == cpp.OK
                wait_until(lambda: restless.metric("bmdr_open_streams") == 0)
            assert status(client) == cpp.OK
        before = answered(small)
        wait_until(lambda: status(client) == cpp.OK and answered(small) > before + 3)


def test_a_full_replica_is_passed_over(server, small, holding):
    with Client(small.address, timeout=60) as other, ThreadPoolExecutor(1) as pool:
        with holding(lambda: pool.submit(other.predict, HELD, 4, "hold")) as held:
            with CppClient(small.address) as client:
                assert status(client) == cpp.RESOURCE_EXHAUSTED
            with CppClient(small.address, server.address, retries=0) as client:
                assert status(client) == cpp.OK
        held.result()


def test_a_message_that_is_too_large_goes_to_no_other_replica(server, small):
    with CppClient(small.address, server.address) as client:
        assert status(client, h=rayleigh(33000, 4, 4)) == cpp.RESOURCE_EXHAUSTED
        assert status(client) == cpp.OK


def test_destruction_waits_for_no_frozen_server(small):
    with contextlib.ExitStack() as frozen, CppClient(small.addresses[1], timeout_s=600) as client:
        large = rayleigh(20000, 4, 4)  # More than the socket holds.
        assert status(client, h=large) == cpp.OK
        frozen.enter_context(small.frozen())
        assert submit(client, h=large).status == cpp.OK
        time.sleep(0.1)
        assert client.counts() == [2, 0, 1, 0]


def test_destruction_waits_for_no_retries():
    with CppClient(free_address(), timeout_s=600, retries=1000) as client:
        submit(client)
        assert client.counts() == [1, 0, 0, 0]


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "dns:///LocalHost", "ipv4:127.0.0.1"])
def test_http_proxy_does_not_capture_loopback_calls(server, host):
    with socket.create_server(("127.0.0.1", 0)) as deaf_proxy:
        env = {k: v for k, v in os.environ.items() if "proxy" not in k.lower()}
        env["http_proxy"] = f"http://127.0.0.1:{deaf_proxy.getsockname()[1]}"
        port = server.address.rpartition(":")[2]
        with CppClient(f"{host}:{port}", env=env, timeout_s=20) as client:
            assert status(client) == cpp.OK


@pytest.mark.parametrize(
    "setting",
    [
        {"address": "127.0.0.1:1, "},
        {"address": "127.0.0.1:65536"},
        {"address": "127.0.0.1:1,[::1]:115587"},
        {"address": "dns:///localhost:-1"},
        {"address": "ipv4:127.0.0.1:18446744073709551617"},
        {"timeout_s": 0},
        {"timeout_s": float("nan")},
        {"max_keys": 1025},
        {"max_waiting": 0},
        {"tls_ca": "absent.pem"},
        {"tls_ca": os.devnull},
        {"tls_key": "alone.key"},
        {"tls_server_name": "a b"},
    ],
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        CppClient(free_address(), **setting)
