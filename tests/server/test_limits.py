import queue
import time

import grpc
import pytest
from grpc import StatusCode
from support.channels import rayleigh
from support.messages import predict_request, refusal
from support.servers import gated, gated_stub, health, wait_until

from bmdr.v1 import bmdr_pb2 as pb

HOLD = {"model": {"detector": "hold"}}
SMALL, LARGE = (predict_request(rayleigh(res, 4, 4), **HOLD) for res in (3000, 20000))
LIMITS = (
    "--threads 1 --max-in-flight 8 --max-streams 5 --max-batch 3 --max-groups 2 --max-res 30000"
)


@pytest.fixture(scope="module")
def gate(tmp_path_factory):
    return tmp_path_factory.mktemp("gate") / "closed"


@pytest.fixture(scope="module")
def limited(gate):
    with gated(gate, *LIMITS.split(), "--max-message-mib", 3) as server:
        yield server


@pytest.fixture
def stub(limited, gate):
    with gated_stub(limited, gate) as connected:
        yield connected


def test_stated_limits(stub):
    def over(call, request):
        code, details = refusal(call, request)
        return details if code == StatusCode.INVALID_ARGUMENT else code

    assert (
        over(stub.Predict, predict_request(rayleigh(7000, 16, 4))) == StatusCode.RESOURCE_EXHAUSTED
    )
    assert "--max-res" in over(stub.Predict, predict_request(rayleigh(30001, 1, 1)))
    assert "--max-batch" in over(stub.Batch, pb.BatchRequest(items=[{}] * 4))
    groups = pb.PredictGroupsRequest(
        channel=SMALL.channel, groups=[{"users": [0]}] * 3, modulation=[2]
    )
    assert "--max-groups" in over(stub.PredictGroups, groups)
    items = [{"predict": predict_request(rayleigh(20000, 1, 1))}] * 2
    assert [o.code for o in stub.Batch(pb.BatchRequest(items=items)).outcomes] == [0, 3]


def test_overload_is_refused_while_the_work_is_still_held_wave_after_wave(limited, stub, gate):
    for _ in range(3):
        gate.touch()
        shed, admitted = limited.metric("bmdr_shed_total"), []
        for count in range(1, 9):
            admitted.append(stub.Predict.future(SMALL))
            wait_until(lambda n=count: limited.metric("bmdr_in_flight", lane="small") == n)
        extra = [stub.Predict.future(SMALL) for _ in range(30)]
        assert {call.code() for call in extra} == {StatusCode.RESOURCE_EXHAUSTED}
        assert health(limited.address) == "SERVING"
        gate.unlink()
        assert {call.code() for call in admitted} == {StatusCode.OK}
        assert limited.metric("bmdr_shed_total") == shed + 30


def test_huge_requests_do_not_starve_small_ones(limited, stub, gate):
    gate.touch()
    admitted = [stub.Predict.future(LARGE) for _ in range(2)]
    wait_until(lambda: limited.metric("bmdr_in_flight", lane="large") == 2)
    assert refusal(stub.Predict, LARGE)[0] == StatusCode.RESOURCE_EXHAUSTED
    assert len(stub.Predict(predict_request(), timeout=30).bmdr) == 4
    [reply] = stub.Stream(iter([pb.StreamRequest(item={"id": "big", "predict": LARGE})]))
    assert (reply.outcome.id, reply.outcome.code) == ("big", 8)
    assert not any(call.done() for call in admitted)


def test_expired_requests_are_not_computed(limited, stub, gate):
    gate.touch()
    begun = len(limited.events("held"))
    untimed = predict_request(rayleigh(3001, 4, 4), **HOLD)  # Or some might be refused at once.
    first = stub.Predict.future(untimed)
    wait_until(lambda: len(limited.events("held")) == begun + 1)
    late = [stub.Predict.future(untimed, timeout=0.5) for _ in range(4)]
    assert {call.code() for call in late} == {StatusCode.DEADLINE_EXCEEDED}
    wait_until(lambda: limited.metric("bmdr_in_flight") == 1)
    gate.unlink()
    first.result()
    stub.Predict(SMALL)
    wait_until(lambda: len(limited.events("held")) >= begun + 2)
    assert len(limited.events("held")) == begun + 2


def test_idle_streams_are_limited_and_starve_nothing(limited, stub):
    silence = queue.SimpleQueue()
    streams = [stub.Stream(iter(silence.get, None)) for _ in range(5)]
    wait_until(lambda: limited.metric("bmdr_open_streams") == 5)
    assert stub.Stream(iter([])).code() == StatusCode.RESOURCE_EXHAUSTED
    assert len(stub.Predict(predict_request(), timeout=30).bmdr) == 4
    assert health(limited.address) == "SERVING"
    for _ in streams:
        silence.put(None)
    assert [list(stream) for stream in streams] == [[]] * 5


def test_callers_that_never_send_make_room(limited, stub):
    silence = queue.SimpleQueue()
    with grpc.insecure_channel(limited.address) as channel:
        call = channel.stream_unary("/bmdr.v1.BmdrService/Predict")
        stalled = [call.future(iter(silence.get, None)) for _ in range(11)]
        wait_until(lambda: any(each.done() for each in stalled))
        wait_until(lambda: stub.Predict.future(predict_request()).code() == StatusCode.OK)
        for _ in stalled:
            silence.put(None)
        codes = {each.code() for each in stalled}
    assert codes == {StatusCode.RESOURCE_EXHAUSTED, StatusCode.INVALID_ARGUMENT}


def test_internal_errors_do_not_leak(limited, stub):
    code, details = refusal(stub.Predict, predict_request(model={"detector": "broken"}))
    assert code == StatusCode.INTERNAL
    assert "secret" not in details
    [entry] = wait_until(lambda: limited.events("internal_error"))
    assert entry["reference"] in details
    assert "/secret/path" in entry["exception"]


def test_idle_threads_do_not_spin(limited, stub):
    stub.Predict(LARGE)
    before = limited.cpu_seconds
    time.sleep(1)
    assert limited.cpu_seconds - before < 0.2
