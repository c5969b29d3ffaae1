"""Items with deadlines, refusals, fields that are newer than the server, and clients' pings."""

import math
import queue
import socket
import struct
import time

import grpc
import numpy as np
import pytest
from grpc import StatusCode
from support.channels import rayleigh
from support.messages import predict_request, refusal
from support.servers import gated, gated_stub, wait_until

from bmdr.v1 import bmdr_pb2 as pb
from bmdr.v1.bmdr_pb2_grpc import BmdrServiceStub
from bmdr_client import ServerError

HELD = predict_request(rayleigh(3000, 4, 4), model={"detector": "hold"})
LARGE = predict_request(rayleigh(20000, 4, 4), model={"detector": "hold"})


@pytest.fixture(scope="module")
def gate(tmp_path_factory):
    return tmp_path_factory.mktemp("gate") / "closed"


@pytest.fixture(scope="module")
def single(gate):
    with gated(gate, "--threads", 1) as server:
        yield server


@pytest.fixture
def stub(single, gate):
    with gated_stub(single, gate) as connected:
        yield connected


def opened(stub):
    items = queue.SimpleQueue()
    replies = stub.Stream(iter(items.get, None), timeout=60)

    def send(name, request, **fields):
        items.put(pb.StreamRequest(item={"id": name, "predict": request, **fields}))

    return send, ((reply.outcome.id, reply.outcome.code) for reply in replies), items


def test_what_cannot_be_in_time_is_refused_while_the_work_ahead_goes_on(single, stub, gate):
    gate.touch()
    first = stub.Predict.future(HELD)
    wait_until(lambda: single.metric("bmdr_in_flight"))
    time.sleep(1)  # It has overrun its estimate by so much, and is taken to need as much again.
    assert (
        refusal(lambda r, **_: stub.Predict(r, timeout=0.9), HELD)[0]
        == StatusCode.RESOURCE_EXHAUSTED
    )
    [outcome] = stub.Batch(pb.BatchRequest(items=[{"predict": HELD, "timeout_s": -1}])).outcomes
    assert (outcome.code, "timeout_s" in outcome.message) == (3, True)
    send, replies, items = opened(stub)
    send("patient", HELD, timeout_s=50, any_order=True)
    send("hasty", HELD, timeout_s=0.9, any_order=True)
    items.put(None)
    assert next(replies) == ("hasty", 8)
    assert single.metric("bmdr_shed_total", reason="deadline") == 2
    gate.unlink()
    assert (list(replies), first.code()) == ([("patient", 0)], StatusCode.OK)


def test_items_are_read_ahead_but_keep_their_order_unless_they_say_otherwise(single, stub, gate):
    gate.touch()
    send, replies, items = opened(stub)
    send("first", LARGE, timeout_s=50)
    send("second", predict_request(), timeout_s=50)
    send("free", predict_request(), timeout_s=50, any_order=True)
    send("bad", predict_request(), timeout_s=math.nan)
    send("plain", predict_request())
    items.put(None)
    assert next(replies) == ("free", 0)
    gate.unlink()
    assert list(replies) == [("first", 0), ("second", 0), ("bad", 3), ("plain", 0)]


def test_an_item_expires_and_its_stream_goes_on(stub, gate):
    gate.touch()
    send, replies, items = opened(stub)
    send("late", LARGE, timeout_s=0.2)
    assert next(replies) == ("late", 4)
    send("next", predict_request(), timeout_s=50)
    items.put(None)
    assert list(replies) == [("next", 0)]


def test_a_drain_answers_the_item_that_has_begun(tmp_path):
    with gated(tmp_path / "gate") as server, grpc.insecure_channel(server.address) as channel:
        (tmp_path / "gate").touch()
        send, replies, _ = opened(BmdrServiceStub(channel))
        send("begun", HELD, timeout_s=50)
        wait_until(lambda: server.events("held"))
        server.process.terminate()
        wait_until(lambda: server.events("draining"))
        (tmp_path / "gate").unlink()
        assert next(replies) == ("begun", 0)
        with pytest.raises(grpc.RpcError, match="stopping"):
            next(replies)


@pytest.mark.parametrize("field", [b"\x98\x06\x01", b"\x9a\x06\x02ab"])
@pytest.mark.parametrize("res", [2, 20000])
def test_a_field_that_the_server_does_not_know_is_refused_at_any_depth(stub, field, res):
    good = pb.Item(predict=predict_request(rayleigh(res, 4, 2), model={"detector": "lmmse"}))
    stub.Predict(good.predict)  # Nor is a request that has been prepared taken for it.
    for place in ("", "predict", "predict.channel", "predict.model"):
        part = item = pb.Item.FromString(good.SerializeToString())
        for name in filter(None, place.split(".")):
            part = getattr(part, name)
        part.MergeFromString(field)
        outcomes = [*stub.Batch(pb.BatchRequest(items=[item, good])).outcomes]
        outcomes += [r.outcome for r in stub.Stream(iter([pb.StreamRequest(item=item)]))]
        assert [(each.code, each.strict) for each in outcomes] == [
            (12, True),
            (0, True),
            (12, True),
        ]
        assert f"{part.DESCRIPTOR.name} has a field 99" in outcomes[0].message
        if place:
            assert refusal(stub.Predict, item.predict)[0] == StatusCode.UNIMPLEMENTED


def test_a_client_may_ping_every_second_with_no_call_open(single):
    host, _, port = single.address.rpartition(":")
    with socket.create_connection((host, int(port)), 30) as link, link.makefile("rb") as frames:
        link.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0")
        for _ in range(5):  # gRPC forgives three.
            link.sendall(b"\0\0\x08\6\0\0\0\0\0" + bytes(8))
            kind = None
            while kind != (6, 1):
                size, *kind, _ = struct.unpack(">I2BI", b"\0" + frames.read(9))
                kind, payload = tuple(kind), frames.read(size)
                assert kind[0] != 7, payload
            time.sleep(0.8)


def test_an_idle_server_answers_the_largest_legal_choice_or_names_its_limit(client):
    h, given = rayleigh(273, 64, 256) * np.float32(0.3), {"detector": "lmmse", "max_streams": 2}
    with client.stream() as stream:
        for asker in (client, stream, stream):
            assert len(asker.choose_group(h, 273, **given).users) == 2
    with pytest.raises(ServerError, match=r"needs about \d+ MiB.*--max-memory-mib"):
        client.choose_group(h, 273, **given, sounding_error=0.1)
