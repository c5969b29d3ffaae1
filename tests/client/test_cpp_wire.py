"""What the C++ client sends for SRS reports, and what it makes of a server's odd answers."""

from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from support import cpp
from support.channel_files import fapi_report
from support.channels import rayleigh
from support.cpp import CppClient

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


def test_reports_are_sent_as_they_are(recorder):
    recorder.outcome, report = NOBODY, fapi_report(rayleigh(12, 16, 2), group_prbs=4)
    srs = {"reports": [report, None], "prbs": 48, "stack": "aerial", "snr_db": [3, 5]}
    assert recorder.client.ask("choose_group", srs=srs, prbs=48).last_status == cpp.OK
    sent = recorder.item.choose_group.channel.srs.reports
    assert [(own.data, own.snr_db) for own in sent] == [(report, 3), (b"", 5)]
    assert recorder.item.ByteSize() < len(report) + 100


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
