"""What the C++ client sends for FAPI reports, and what it makes of a server's odd answers."""

import struct
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest
from support import cpp
from support.channels import rayleigh
from support.cpp import CppClient

from bmdr import InvalidArgumentError, channel_from_fapi
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.v1 import bmdr_pb2_grpc

pytestmark = cpp.needs_toolchain

NOBODY = {"choose_group": {}}


class Recorder(bmdr_pb2_grpc.BmdrServiceServicer):
    """Keeps the last question, and gives the outcome that a test has set."""

    def Stream(self, requests, context):
        for request in requests:
            self.item = request.item
            yield pb.StreamResponse(outcome=self.outcome)


@pytest.fixture(scope="module")
def recorder():
    recorder, server = Recorder(), grpc.server(ThreadPoolExecutor(1))
    bmdr_pb2_grpc.add_BmdrServiceServicer_to_server(recorder, server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    with CppClient(f"127.0.0.1:{port}") as recorder.client:
        yield recorder
    server.stop(0).wait()


def report(rng, antennas, prbs):
    wide, ports, group_prbs = rng.integers(2), rng.integers(1, 9), rng.choice([1, 2, 3, 4, 12])
    header = (wide, antennas, ports, group_prbs, prbs // group_prbs)
    size = 2 * (1 + wide) * antennas * ports * header[-1]
    samples = bytes(size) if rng.random() < 0.1 else rng.bytes(size)
    return struct.pack(rng.choice(["<", ">"]) + "B4H", *header) + samples


def damaged(rng, data):
    at = rng.integers(9)
    return [
        data[: rng.integers(10)],
        data[: -rng.integers(1, 5)],
        data + bytes(rng.integers(1, 6)),
        data[:at] + rng.bytes(1) + data[at + 1 :],
        data[:at] + b"\0" + data[at + 1 :],
        report(rng, rng.integers(1, 5), rng.choice([12, 24])),
    ][rng.integers(6)]


def is_read(recorder, reports, codes):
    """Whether Python accepts them. The C++ client must agree, to the last bit of the channel."""
    recorder.outcome = NOBODY
    submitted = recorder.client.submit("choose_group", reports=reports, snr_code=codes, prbs=6)
    try:
        h = channel_from_fapi(reports, snr_code=codes)
    except InvalidArgumentError as error:
        assert submitted.status == cpp.INVALID_ARGUMENT
        assert submitted.error.split()[:3] == str(error).split()[:3]  # The argument and the user.
        return False
    assert recorder.client.outcome(submitted).last_status == cpp.OK
    sent = recorder.item.choose_group.channel
    np.testing.assert_array_equal(np.frombuffer(sent.data, "<c8").reshape(sent.shape), h)
    ports = [data[3] + data[4] for data in reports]
    assert (sent.streams or [1] * h.shape[2]) == ports
    return True


def group(rng):
    users, antennas = rng.integers(1, 5), rng.integers(1, 5)
    return [report(rng, antennas, 24) for _ in range(users)], rng.integers(255, size=users).tolist()


def test_reports_are_read_as_python_reads_them(recorder):
    rng = np.random.default_rng(0)
    for _ in range(40):
        reports, codes = group(rng)
        padded = [data + bytes(-len(data) % 4 * rng.integers(2)) for data in reports]
        assert is_read(recorder, padded, codes)


def test_damaged_reports_are_refused_as_python_refuses_them(recorder):
    rng, accepted = np.random.default_rng(1), 0
    for _ in range(200):
        reports, codes = group(rng)
        user = rng.integers(len(reports))
        reports[user] = damaged(rng, reports[user])
        accepted += is_read(recorder, reports, codes)
    assert 10 < accepted < 100


def test_every_truncation_and_an_invalid_snr_are_refused(recorder):
    whole = struct.pack(">B4H", 1, 2, 1, 4, 3) + bytes(range(24))
    accepted = [n for n in range(42) if is_read(recorder, [(whole + bytes(8))[:n]], [150])]
    assert accepted == [33, 34, 35, 36]
    assert not is_read(recorder, [whole, whole], [150, 255])


@pytest.mark.parametrize(
    ("kind", "outcome"),
    [
        ("select_mcs", None),
        ("select_mcs", NOBODY),
        ("select_mcs", {"select_mcs": {"users": [{}]}}),
        ("select_mcs", {"select_mcs": {"users": [{}] * 3}}),
        ("choose_group", {"select_mcs": {}}),
        ("choose_group", {"choose_group": {"members": [{"dmrs_ports": [40]}]}}),
        ("choose_group", {"choose_group": {"members": [{"user": 2}]}}),
        ("choose_group", {"choose_group": {"members": [{"ports": [40]}]}}),
        ("choose_group", {"choose_group": {"members": [{}] * 17}}),
    ],
)
def test_an_answer_that_does_not_fit_is_a_failure(recorder, kind, outcome):
    recorder.outcome = outcome
    answer = recorder.client.ask(kind, rayleigh(1, 2, 2), key=1, prbs=6)
    assert (answer.freshness, answer.last_status, answer.users) == (cpp.MISSING, cpp.INTERNAL, [])


def test_a_long_text_is_cut_between_characters(recorder):
    recorder.outcome = {"code": cpp.NOT_FOUND, "message": "a" + "é" * 600}
    answer = recorder.client.ask("select_mcs", rayleigh(1, 2, 2), prbs=6)
    assert answer.last_message == "a" + "é" * 253 + "..."
