"""The wire contract, through the generated stubs."""

import contextlib
import random

import grpc
import numpy as np
import pytest
from grpc import StatusCode
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from support.channels import rayleigh
from support.messages import H, predict_request, refusal
from support.servers import health, wait_until

from bmdr.v1 import bmdr_pb2 as pb
from bmdr.v1.bmdr_pb2_grpc import BmdrServiceStub


@pytest.fixture(scope="module")
def channel(server):
    with grpc.insecure_channel(server.address) as opened:
        yield opened


@pytest.fixture(scope="module")
def stub(channel):
    return BmdrServiceStub(channel)


def test_defaults_are_kbest32_and_unit_noise(stub, predictor):
    response = stub.Predict(predict_request(per_re=True))
    expected = predictor.predict(H, 4, per_re=True)
    assert response.bmdr == expected.bmdr.tolist()
    assert response.per_re == expected.per_re.tobytes()
    assert response.provenance.model == "bundled/kbest32-compact@3"
    choice = stub.SelectMcs(
        pb.SelectMcsRequest(channel=predict_request().channel, allocation={"prbs": 6})
    )
    assert [user.mcs for user in choice.users] == predictor.select_mcs(H, 6).mcs


def test_16_bit_iq_with_a_scale(stub, predictor):
    samples = np.rint(H.view(np.float32) * 4096).astype("<i2")
    channel = {"data": samples.tobytes(), "encoding": pb.ENCODING_IQ16, "scale": 2**-12}
    exact = (samples / 4096).view(complex)
    assert (
        stub.Predict(predict_request(channel=channel)).bmdr
        == predictor.predict(exact, 4).bmdr.tolist()
    )


def test_decibels_on_the_wire(stub, predictor):
    response = stub.Predict(predict_request(channel={"noise_var_db": [-3], "target_snr_db": [2]}))
    assert response.bmdr == predictor.predict(H, 4, noise_var_db=-3, target_snr_db=2).bmdr.tolist()


def test_a_wide_carrier_with_a_covariance_for_each_re(client, predictor):
    h = rayleigh(273 * 12 * 14, 8, 4)
    options = {"covariance": np.tile(np.eye(8, dtype="c8") * 2, (len(h), 1, 1)), "per_re": True}
    assert h.nbytes + options["covariance"].nbytes > 32 * 2**20
    np.testing.assert_array_equal(
        client.predict(h, 4, **options).per_re, predictor.predict(h, 4, **options).per_re
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"channel": {"shape": []}}, "channel.shape"),
        ({"channel": {"shape": [1] * 11}}, "channel.shape"),
        ({"channel": {"shape": [20, 8, 3]}}, "needs 3840 bytes"),
        ({"channel": {"shape": [1, 2**32 - 1, 2**32 - 1]}}, "channel.data"),
        ({"channel": {"shape": [2**31, 2**31, 8, 4]}}, "--max-res"),
        ({"channel": {"shape": [0, 2**32 - 1, 2**32 - 1], "data": b""}}, "no empty axis"),
        ({"channel": {"shape": [20, 4, 8]}}, "more streams"),
        ({"channel": {"encoding": 9}}, "channel.encoding"),
        ({"channel": {"scale": 2}}, "channel.scale"),
        ({"channel": {"encoding": pb.ENCODING_IQ16, "shape": [40, 8, 4]}}, "channel.scale"),
        ({"channel": {"noise_var": [0]}}, "noise_var"),
        ({"channel": {"streams": [1] * 21}}, "streams: 21 values"),
        ({"channel": {"covariance": {"data": b"1234"}}}, "covariance.data"),
        ({"modulation": []}, "modulation: missing"),
        ({"modulation": [16]}, "16-QAM pass 4"),
    ],
)
def test_malformed_requests_are_invalid(stub, change, message):
    code, details = refusal(stub.Predict, predict_request(**change))
    assert code == StatusCode.INVALID_ARGUMENT
    assert message in details


@pytest.mark.parametrize(
    ("rpc", "data"),
    [("Predict", b"\xff\xff"), ("Predict", b"\x0a\xff" * 2**19), ("Batch", b"\x0a\x00" * 2**24)],
    ids=["garbage", "large garbage", "millions of empty items"],
)
def test_hostile_bytes_are_invalid(channel, rpc, data):
    call = channel.unary_unary(f"/bmdr.v1.BmdrService/{rpc}")
    assert refusal(call, data)[0] == StatusCode.INVALID_ARGUMENT


def test_mutated_requests_never_cause_an_internal_error(channel):
    call, rng = channel.unary_unary("/bmdr.v1.BmdrService/Predict"), random.Random(0)
    valid = predict_request(
        H[:1, :2, :2], channel={"noise_var": [1], "power": [1, 2]}
    ).SerializeToString()
    codes = set()
    for _ in range(400):
        data = bytearray(valid)
        data[rng.randrange(len(data))] = rng.randrange(256)
        codes.add(call.future(bytes(data)).code())
    assert {StatusCode.OK, StatusCode.INVALID_ARGUMENT} <= codes
    assert StatusCode.INTERNAL not in codes


ITEMS = [
    pb.Item(id="first", predict=predict_request()),
    pb.Item(id="bad", predict=predict_request(modulation=[3])),
    pb.Item(id="unknown", predict=predict_request(model={"detector": "other"})),
    pb.Item(id="empty"),
    pb.Item(id="x" * 300, predict=predict_request()),
    pb.Item(
        id="last ✓", select_mcs={"channel": predict_request().channel, "allocation": {"prbs": 2}}
    ),
]


@pytest.mark.parametrize("call", ["batch", "stream"])
def test_one_bad_item_fails_alone(stub, call):
    if call == "batch":
        outcomes = stub.Batch(pb.BatchRequest(items=ITEMS)).outcomes
    else:
        outcomes = [r.outcome for r in stub.Stream(pb.StreamRequest(item=item) for item in ITEMS)]
    assert [(o.id, o.code, o.WhichOneof("response")) for o in outcomes] == [
        ("first", 0, "predict"),
        ("bad", 3, None),
        ("unknown", 5, None),
        ("empty", 3, None),
        ("", 3, None),
        ("last ✓", 0, "select_mcs"),
    ]
    assert outcomes[0].predict == stub.Predict(predict_request())
    assert "modulation" in outcomes[1].message


def test_a_large_batch_keeps_each_items_own_channel(stub):
    requests = [predict_request(rayleigh(1000, 8, 4, 5 + i, i)) for i in range(5)]
    outcomes = stub.Batch(pb.BatchRequest(items=[{"predict": r} for r in requests])).outcomes
    assert [o.predict for o in outcomes] == [stub.Predict(r) for r in requests]


def test_health_and_reflection(server, channel):
    assert {health(server.address, s) for s in ("", "bmdr.v1.BmdrService", "liveness")} == {
        "SERVING"
    }
    database = ProtoReflectionDescriptorDatabase(channel)
    assert set(database.get_services()) == {"bmdr.v1.BmdrService", "grpc.health.v1.Health"}
    assert database.FindFileContainingSymbol("bmdr.v1.Channel").name == "bmdr/v1/bmdr.proto"


def test_metrics_count_requests_and_hold_no_client_text(server, stub):
    labels = {"method": "Predict", "call": "unary", "detector": "lmmse", "code": "OK"}
    before = server.metric("bmdr_requests_total", **labels)
    res = server.metric("bmdr_resource_elements_total", detector="lmmse")
    for name in ('evil"}\n' + "é" * 100_000, "lmmse"):
        with contextlib.suppress(grpc.RpcError):
            stub.Predict(predict_request(model={"detector": name}))
    wait_until(lambda: server.metric("bmdr_requests_total", **labels) == before + 1)
    assert server.metric("bmdr_resource_elements_total", detector="lmmse") == res + len(H)
    assert server.metric("bmdr_requests_total", detector="unknown", code="NOT_FOUND") >= 1
    assert "evil" not in server.scrape()
    assert 'le="5e-05",stage="compute"' in server.scrape()
