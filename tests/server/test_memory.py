"""Legal load, on a server with its default limits."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest
from grpc import StatusCode
from support.channels import rayleigh
from support.messages import predict_request
from support.servers import Server

from bmdr.v1 import bmdr_pb2 as pb
from bmdr.v1.bmdr_pb2_grpc import BmdrServiceStub
from bmdr_client import Batch, Client
from bmdr_server.memory import MIB, ceiling, container_limit
from bmdr_server.settings import Settings

SERVICE = "/bmdr.v1.BmdrService"


@pytest.fixture(scope="module")
def default():
    with Server() as server:
        yield server


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize(("callers", "res"), [(16, 129_000), (64, 32_760)])
def test_a_flood_of_large_requests_stays_under_800_mb(default, callers, res, streamed):
    request = predict_request(np.tile(rayleigh(120, 16, 4), (res // 120, 1, 1)))
    data = (
        pb.StreamRequest(item={"predict": request}) if streamed else request
    ).SerializeToString()

    def send(_):
        with grpc.insecure_channel(default.address, [("grpc.use_local_subchannel_pool", 1)]) as c:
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
    assert default.peak_bytes < 800e6
    retried = (StatusCode.OK, StatusCode.RESOURCE_EXHAUSTED, StatusCode.UNAVAILABLE)
    assert set(codes) <= {code.value[0] for code in retried}
    assert codes[0] or streamed
    assert send(0) == 0


def test_a_batch_within_every_stated_limit_is_answered(default):
    h, batch = rayleigh(2, 4, 12), Batch()
    for _ in range(800):
        batch.predict_groups(h, [[0, 1, 2, 3]] * 64, 4, "lmmse")
    with Client(default.address, timeout=120) as client:
        assert [len(result.sum_rate) for result in client.send(batch)] == [64] * 800


def test_the_limit_on_fields_names_its_flag_and_can_be_raised(default):
    request = pb.PredictGroupsRequest(groups=[{"users": [0]}] * 2**18)
    with grpc.insecure_channel(default.address) as channel:
        assert "--max-fields" in BmdrServiceStub(channel).PredictGroups.future(request).details()
    with Server("--max-fields", 2**20) as roomy, grpc.insecure_channel(roomy.address) as channel:
        details = BmdrServiceStub(channel).PredictGroups.future(request).details()
    assert "--max-fields" not in details


@pytest.mark.parametrize(
    ("file", "text", "expected"),
    [
        ("memory.max", "max\n", 750),
        ("memory.max", f"{1024 * MIB}\n", 750),
        ("memory.max", f"{600 * MIB}\n", 510),
        ("memory/memory.limit_in_bytes", f"{600 * MIB}\n", 510),
    ],
)
def test_the_ceiling_follows_the_containers_limit(tmp_path, file, text, expected):
    (tmp_path / "memory").mkdir()
    (tmp_path / file).write_text(text)
    assert ceiling(Settings(), container_limit(tmp_path)) == expected * MIB
    assert ceiling(Settings(max_memory_mib=4000), container_limit(tmp_path)) == 4000 * MIB


def test_a_few_large_requests_at_a_time_are_all_answered(default):
    h = rayleigh(32_760, 16, 4)
    with Client(default.address, timeout=60) as client, ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: client.predict(h, 4).bmdr.tolist(), range(24)))
    assert answers == answers[:1] * 24
