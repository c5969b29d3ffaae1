"""Clients among replicas that freeze, fill up, arrive and age."""

import asyncio
import contextlib
import gc
import os
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from grpc import StatusCode
from support.channels import rayleigh
from support.messages import H
from support.servers import BMDR, Server, bare_server, free_address, gated, wait_until

from bmdr import InvalidArgumentError
from bmdr_client import AsyncClient, Client, ServerError
from bmdr_client.blocking import _unopened

HELD = rayleigh(3000, 4, 2)


@pytest.fixture(scope="module")
def gate(tmp_path_factory):
    return tmp_path_factory.mktemp("gate") / "closed"


@pytest.fixture(scope="module")
def small(gate):
    with gated(gate, "--max-in-flight", 1, "--threads", 1) as server:
        yield server


def answered(server):
    return server.metric("bmdr_requests_total", code="OK")


def failures(asker, calls):
    count = 0
    for _ in range(calls):
        try:
            asker.predict(H, 4)
        except ServerError:
            count += 1
    return count


def behind_one_name(*servers):
    return "ipv4:" + ",".join(server.address for server in servers)


@pytest.mark.parametrize("named", [False, True])
def test_a_frozen_replica_is_shunned_and_taken_back(server, small, named):
    addresses = [behind_one_name(server, small)] if named else [server.address, small.address]
    with Client(addresses, timeout=2) as client, client.stream() as stream:
        before = answered(small)
        wait_until(lambda: not failures(client, 4) and answered(small) > before + 5)
        with small.frozen():
            assert 1 <= failures(client, 40) + failures(stream, 10) <= 2
        before = answered(small)
        wait_until(lambda: not failures(client, 4) and answered(small) > before + 5)


def test_the_asyncio_client_shuns_it_too(server, small):
    async def run():
        async with AsyncClient([server.address, small.address], timeout=2) as client:

            async def failed():
                [result] = await asyncio.gather(client.predict(H, 4), return_exceptions=True)
                return isinstance(result, ServerError)

            assert not sum([await failed() for _ in range(4)])
            with small.frozen():
                assert 1 <= sum([await failed() for _ in range(40)]) <= 2
            before = answered(small)
            async with asyncio.timeout(60):
                while answered(small) < before + 5:
                    assert not await failed()

    asyncio.run(run())


def test_a_full_replica_is_passed_over(server, small, gate):
    gate.touch()
    with Client(small.address, timeout=60) as alone, ThreadPoolExecutor(1) as pool:
        try:
            held = pool.submit(alone.predict, HELD, 4, "hold")
            wait_until(lambda: small.metric("bmdr_in_flight"))
            with pytest.raises(ServerError, match="RESOURCE_EXHAUSTED"):
                alone.predict(H, 4)
            with Client([small.address, server.address]) as client, client.stream() as stream:
                assert failures(stream, 4) + failures(client, 4) == 0
        finally:
            gate.unlink()
        held.result()


def test_a_replica_that_does_not_know_the_call_is_passed_over(server):
    with bare_server() as older, Client([older, server.address]) as client:
        answers = [client.select_mcs([[5.0]], prbs=4).mcs for _ in range(4)]
    assert answers == [answers[0]] * 4 and answers[0] != [None]


def test_streams_move_to_a_new_replica_with_nothing_lost():
    with Server("--max-connection-seconds", 1) as old:
        later = free_address()
        with Client([old.address, later], timeout=60) as client, contextlib.ExitStack() as stack:
            streams = [stack.enter_context(client.stream()) for _ in range(4)]
            assert not sum(failures(stream, 1) for stream in streams)
            assert old.metric("bmdr_open_streams") >= 1
            with Server("--listen", later) as new:
                wait_until(lambda: sum(failures(s, 5) for s in streams) or answered(new) > 20)
                assert answered(new) > 20


def test_dropped_streams_give_their_slots_back(small):
    async def drop():
        async with AsyncClient(small.address) as client:
            await client.stream().predict(H, 4)
            gc.collect()
            async with asyncio.timeout(60):
                while small.metric("bmdr_open_streams"):
                    await asyncio.sleep(0.02)

    with Client(small.address) as client:
        for _ in range(5):
            client.stream().predict(H, 4)
        gc.collect()
        wait_until(lambda: small.metric("bmdr_open_streams") == 0)
    asyncio.run(drop())


def test_the_wait_for_a_shared_stream_counts_towards_the_timeout(server):
    with Client(server.address, timeout=0.2) as client, client.stream() as stream:
        stream._own.get(_unopened)[0].acquire()
        with pytest.raises(ServerError, match="held the stream") as caught:
            stream.predict(H, 4)
        assert caught.value.code == StatusCode.DEADLINE_EXCEEDED


def test_http_proxy_does_not_capture_loopback_calls(server):
    port = server.address.rpartition(":")[2]
    with socket.create_server(("127.0.0.1", 0)) as deaf_proxy:
        proxy = f"http://127.0.0.1:{deaf_proxy.getsockname()[1]}"
        environment = {k: v for k, v in os.environ.items() if "proxy" not in k.lower()}
        environment |= {"http_proxy": proxy, "BMDR_LISTEN": f"0.0.0.0:{port}"}
        for words in (["health"], ["models", "--server", f"localhost:{port}"]):
            subprocess.run([*BMDR, *words], env=environment, check=True, capture_output=True)


@pytest.mark.parametrize(
    "option",
    [
        {"skip_empty": "yes"},
        {"skip_invalid": "no"},
        {"per_re": "yes"},
        {"dmrs_error": "0.1"},
        {"power": "high"},
        {"streams": 1.5},
        {"family": 1},
        {"model": b"site"},
        {"noise_var": "1"},
    ],
)
def test_local_and_remote_calls_refuse_the_same(predictor, client, option):
    messages = set()
    for backend in (predictor, client):
        with pytest.raises(InvalidArgumentError, match=next(iter(option))) as caught:
            backend.predict(H, 4, **option)
        messages.add(str(caught.value))
    assert len(messages) == 1
