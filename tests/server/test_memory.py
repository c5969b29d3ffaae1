"""Legal load, on a server with its default limits."""

import asyncio
import contextlib
import queue
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import grpc
import numpy as np
import psutil
import pytest
from grpc import StatusCode
from support.certificates import Files, Identity
from support.channels import rayleigh
from support.messages import predict_request
from support.servers import Server, wait_until

from bmdr.v1 import bmdr_pb2 as pb
from bmdr.v1.bmdr_pb2_grpc import BmdrServiceStub
from bmdr_client import Batch, Client
from bmdr_server import intake
from bmdr_server.memory import MIB, Memory, ceiling, container_limit
from bmdr_server.metrics import Metrics
from bmdr_server.settings import Settings

SERVICE = "/bmdr.v1.BmdrService"
CEILING = 750 * MIB
OWN_CONNECTION = [("grpc.use_local_subchannel_pool", 1)]
RETRIED = {StatusCode.OK, StatusCode.RESOURCE_EXHAUSTED, StatusCode.UNAVAILABLE}


@pytest.fixture(scope="module")
def default():
    with Server() as server:
        yield server


@pytest.fixture(scope="module")
def roomy():
    """With more fields, one thread, and connections that last a second."""
    with Server("--max-fields", 2**20, "--max-connection-seconds", 1, "--threads", 1) as server:
        yield server


def large(res, streamed):
    request = predict_request(np.tile(rayleigh(120, 16, 4), (res // 120, 1, 1)))
    return (
        pb.StreamRequest(item={"predict": request}) if streamed else request
    ).SerializeToString()


def used_stream(channel):
    """A stream that has had a small item answered, as a function that sends its last one."""
    items = queue.SimpleQueue()
    replies = channel.stream_stream(f"{SERVICE}/Stream")(iter(items.get, None), timeout=120)
    items.put(large(120, streamed=True))
    next(replies)

    def send(data):
        items.put(data)
        items.put(None)
        try:
            [reply] = replies
        except grpc.RpcError as error:
            return error.code()
        number = pb.StreamResponse.FromString(reply).outcome.code
        return next(code for code in StatusCode if code.value[0] == number)

    return send


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize(("callers", "res"), [(16, 129_000), (64, 32_760)])
def test_a_flood_of_large_requests_stays_under_750_mib(default, callers, res, streamed):
    data = large(res, streamed)

    def send(_):
        with grpc.insecure_channel(default.address, OWN_CONNECTION) as c:
            try:
                if streamed:
                    [reply] = c.stream_stream(f"{SERVICE}/Stream")(iter([data]), timeout=120)
                    return pb.StreamResponse.FromString(reply).outcome.code
                c.unary_unary(f"{SERVICE}/Predict")(data, timeout=120)
            except grpc.RpcError as error:
                return error.code().value[0]
        return 0

    with ThreadPoolExecutor(callers) as pool:
        codes = Counter(pool.map(send, range(callers)))
    assert default.peak_bytes < CEILING
    assert set(codes) <= {code.value[0] for code in RETRIED}
    assert codes[0]
    assert send(0) == 0


def test_a_flood_on_the_used_streams_of_one_connection_leaves_the_others_alone(default):
    data, h = large(129_000, streamed=True), rayleigh(273, 16, 4)
    with (
        grpc.insecure_channel(default.address, OWN_CONNECTION) as channel,
        Client(default.address, timeout=60, retries=0) as client,
        client.stream() as bystander,
        ThreadPoolExecutor(10) as pool,
    ):
        bystander.predict(h, 4)
        floods = [pool.submit(send, data) for send in [used_stream(channel) for _ in range(10)]]
        wait_until(
            lambda: (
                bystander.predict(h, 4) and client.predict(h, 4) and all(f.done() for f in floods)
            )
        )
    assert default.peak_bytes < CEILING
    assert {flood.result() for flood in floods} <= RETRIED


def test_a_flood_of_calls_and_streams_with_tls_on_a_unix_socket(tmp_path):
    identity = Identity("own")
    own = Files(tmp_path, "own", identity)
    flags = ["--listen", f"unix:{tmp_path}/s", *own.flags(mutual=False)]
    credentials = grpc.ssl_channel_credentials(identity.cert)
    options = [*OWN_CONNECTION, ("grpc.ssl_target_name_override", "127.0.0.1")]
    request, item = large(129_000, streamed=False), large(129_000, streamed=True)
    with Server(*flags) as server, contextlib.ExitStack() as stack, ThreadPoolExecutor(4) as pool:
        channels = [
            stack.enter_context(grpc.secure_channel(server.address, credentials, options))
            for _ in range(4)
        ]
        items = [pool.submit(send, item) for send in [used_stream(c) for c in channels]]
        calls = [c.unary_unary(f"{SERVICE}/Predict").future(request, timeout=120) for c in channels]
        codes = {each.result() for each in items} | {each.code() for each in calls}
        assert server.peak_bytes < CEILING
    assert {StatusCode.OK} <= codes <= RETRIED
    assert not (tmp_path / "s").exists()


def test_compressed_messages_are_answered(default):
    with grpc.insecure_channel(default.address, compression=grpc.Compression.Gzip) as channel:
        assert channel.unary_unary(f"{SERVICE}/Predict")(large(1200, streamed=False))
        assert used_stream(channel)(large(32_760, streamed=True)) == StatusCode.OK


def test_no_request_gets_past_the_relay(default):
    sockets = psutil.Process(default.process.pid).net_connections()
    ports = {each.laddr.port for each in sockets if each.status == psutil.CONN_LISTEN}
    [private] = ports - {int(a.split(":")[1]) for a in (default.address, default.metrics_address)}
    with grpc.insecure_channel(f"127.0.0.1:{private}") as channel:
        assert "--listen" in BmdrServiceStub(channel).Predict.future(predict_request()).details()


def test_a_batch_within_every_stated_limit_is_answered(default):
    h, batch = rayleigh(2, 4, 12), Batch()
    for _ in range(800):
        batch.predict_groups(h, [[0, 1, 2, 3]] * 64, 4, "lmmse")
    with Client(default.address, timeout=120) as client:
        assert [len(result.sum_rate) for result in client.send(batch)] == [64] * 800


def test_the_limit_on_fields_names_its_flag_and_can_be_raised(default, roomy):
    request = pb.PredictGroupsRequest(groups=[{"users": [0]}] * 2**18)
    with grpc.insecure_channel(default.address) as channel:
        assert "--max-fields" in BmdrServiceStub(channel).PredictGroups.future(request).details()
    with grpc.insecure_channel(roomy.address) as channel:
        details = BmdrServiceStub(channel).PredictGroups.future(request).details()
    assert "--max-fields" not in details and "channel.shape" in details


@pytest.mark.parametrize(
    ("file", "text", "expected"),
    [
        ("memory.max", "max\n", 750),
        ("memory.max", f"{1024 * MIB}\n", 750),
        ("memory.max", f"{600 * MIB}\n", 510),
    ],
)
def test_the_ceiling_follows_the_containers_limit(tmp_path, file, text, expected):
    (tmp_path / file).write_text(text)
    assert ceiling(Settings(), container_limit(file, tmp_path)) == expected * MIB
    assert ceiling(Settings(max_memory_mib=4000), container_limit(file, tmp_path)) == 4000 * MIB


def test_a_few_large_requests_at_a_time_are_all_answered(default):
    h = rayleigh(32_760, 16, 4)
    with Client(default.address, timeout=60) as client, ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: client.predict(h, 4).bmdr.tolist(), range(24)))
    assert answers == answers[:1] * 24


def test_a_few_large_items_at_a_time_are_all_answered(default):
    data = large(32_760, streamed=True)

    def send(_):
        with grpc.insecure_channel(default.address, OWN_CONNECTION) as channel:
            return used_stream(channel)(data)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(send, range(8))) == [StatusCode.OK] * 8


def test_a_stalled_sender_loses_its_turn_and_one_that_waits_too_long_is_refused(monkeypatch):
    monkeypatch.setattr(intake, "_PATIENCE_SECONDS", 0.3)
    monkeypatch.setattr("bmdr_server.memory._LIBC", None)  # Leaves this process's allocator alone.

    async def scenario():
        memory = Memory(Settings())
        memory.usable, memory.grown = 300 * MIB, lambda: memory.arriving
        gate, events = intake.Intake(memory, Metrics()), asyncio.Queue()
        stalled, waiting, small = (
            gate.open(name, name, partial(events.put_nowait, name), pytest.fail) for name in "abc"
        )
        for sender, size in ((stalled, 50 * MIB), (waiting, 40 * MIB), (small, 1000)):
            sender.reads[lambda status: events.put_nowait(status[0])] = None
            gate.count(sender, size)
        assert [gate.allows(each) for each in (stalled, waiting, small)] == [True, False, True]
        assert await events.get() == "b"
        memory.promised = 200 * MIB
        assert [gate.allows(each) for each in (waiting, small)] == [False, True]
        assert await events.get() == StatusCode.RESOURCE_EXHAUSTED

    asyncio.run(asyncio.wait_for(scenario(), 30))


def test_a_large_answer_outlives_the_age_of_its_connection(roomy):
    batch, groups = Batch(), [[0, 1, 2, 3], [3, 2, 1, 0]] * 32
    for _ in range(1000):
        batch.predict_groups(rayleigh(8, 16, 4), groups, 4)
    with Client(roomy.address, timeout=60, retries=0) as client:
        answers = client.send(batch)
    assert [len(answer.bmdr) for answer in answers] == [64] * 1000
