"""What the server counts: outcomes, choices, and requests that got no answer."""

import asyncio
import math
import subprocess
import sys
import time

import grpc
import numpy as np
import pytest
from support import cpp
from support.channels import rayleigh
from support.cpp import CppClient
from support.messages import H, pairing_request, refusal
from support.servers import bare_server, free_address, wait_until

from bmdr import InvalidArgumentError
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.v1.bmdr_pb2_grpc import BmdrServiceStub
from bmdr_client import AsyncClient, Client

COUNTERS = ("bmdr_blocks_total", "bmdr_block_errors_total", "bmdr_predicted_block_errors_total")


@pytest.fixture
def stub(server):
    with grpc.insecure_channel(server.address) as channel:
        yield BmdrServiceStub(channel)


def watch(server, *names, **labels):
    """Gives a function that says how much each has risen since."""

    def now():
        return np.array([server.metric(name, **labels) for name in names])

    before = now()
    return lambda: (now() - before).round(9).tolist()


def test_outcomes_are_counted_by_profile_and_predicted_rate(server):
    rng = np.random.default_rng(0)
    bler, ack = 10 ** rng.uniform(-4, 0, 20_000), rng.random(20_000) > 0.2
    risen = watch(server, *COUNTERS, profile="ocudu", predicted="0.03-0.1")
    others = [watch(server, COUNTERS[0], profile=name) for name in ("(none)", "(unknown)")]
    series = server.scrape().count("\nbmdr_blocks_total")
    with Client([free_address(), server.address]) as client:
        client.report_outcome(bler, ack, "OCUDU")
        client.report_outcome(0.1, False, "ocudu")
        client.report_outcome(0, True)
        for number in range(300):
            client.report_outcome(1, 0, f'evil"}}\n{number}')
    own = (bler > 0.03) & (bler <= 0.1)
    assert risen() == pytest.approx([own.sum() + 1, (~ack[own]).sum() + 1, bler[own].sum() + 0.1])
    assert ([each() for each in others], client.dropped_outcomes) == ([[1], [300]], 0)
    assert server.scrape().count("\nbmdr_blocks_total") == series


def test_they_are_sent_unasked_and_as_a_program_ends(server):
    risen = watch(server, COUNTERS[0])

    async def report():
        async with AsyncClient(server.address) as client:
            client.report_outcome([0.1, 0.2], [True, False])
            await asyncio.to_thread(wait_until, lambda: risen() == [2])
            client.report_outcome(0.1, True)

    asyncio.run(report())
    assert risen() == [3]
    code = f"import bmdr_client; c = bmdr_client.Client({server.address!r}); c.report_outcome(0, 1)"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
    assert risen() == [4]


def test_what_no_server_takes_is_dropped_and_counted(caplog):
    with bare_server() as address, Client(address) as client:
        client.report_outcome([0.1] * 70_000, [True] * 70_000)
        assert client.dropped_outcomes >= 70_000 - 2**16
        wait_until(lambda: client.dropped_outcomes == 70_000)
    assert caplog.text.count("outcomes are being dropped: UNIMPLEMENTED") == 1
    with pytest.raises(InvalidArgumentError, match="ack: 1 values for 2"):
        client.report_outcome([0.1, 0.2], True)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"bler": [math.nan], "ack": [True]}, "0 to 1, got nan"),
        ({"bler": [10], "ack": [True]}, "0 to 1, got 10"),
        ({"bler": [0.1]}, "1 of bler, but 0 of ack"),
        ({"bler": [0] * 2**14, "ack": [True] * 2**14}, "split them"),
        ({"profile": "x" * 2**19}, "split them"),
    ],
)
def test_a_bad_report_counts_nothing(server, stub, bad, cause):
    risen = watch(server, *COUNTERS)
    request = pb.ReportOutcomesRequest(blocks=[{"bler": [0.1], "ack": [False]}, bad])
    code, details = refusal(stub.ReportOutcomes, request)
    assert (code, cause in details, risen()) == (grpc.StatusCode.INVALID_ARGUMENT, True, [0, 0, 0])


@cpp.needs_toolchain
def test_the_c_client_reports_without_allocating(server):
    risen = watch(server, *COUNTERS, profile="ocudu")
    with CppClient(free_address(), server.address) as client:
        for ack, times in ((True, 9000), (False, 1000), (True, 10_000)):  # Round the queue's end.
            goal = client.outcome_counts()[0] + times
            told = client.report_outcome(0.125, ack, "ocudu", times)
            assert (told.status, told.allocations) == (cpp.OK, 0)
            wait_until(lambda goal=goal: client.outcome_counts() == [goal, 0])
        assert risen() == [20_000, 1000, 2500]
        for bler, profile in (("nan", ""), (-0.1, ""), (0.1, "x" * 65)):
            assert client.report_outcome(bler, True, profile).status == cpp.INVALID_ARGUMENT
    with CppClient(free_address()) as client:
        told = client.report_outcome(0.1, True, times=2**17)
        assert (told.status, told.allocations) == (cpp.QUEUE_FULL, 0)
        wait_until(lambda: client.outcome_counts() == [0, 2**17])


def test_choices_are_counted(server, client):
    h, options = rayleigh(12, 8, 6), {"streams": 2, "table": 2, "detector": "lmmse"}
    totals = "chosen_mcs_total", "chosen_ranks_total", "chosen_groups_total", "user_bmdr_count"
    risen = watch(server, *(f"bmdr_{name}" for name in totals))
    group = client.choose_group(h, 12, **options)
    users, mcs = len(group.users), group.links.mcs[0]
    wait_until(lambda: risen() == [users, users, 1, users])
    own = [
        watch(server, "bmdr_chosen_mcs_total", table="2", mcs=f"{mcs:02}"),
        watch(server, "bmdr_chosen_ranks_total", rank=str(group.rank[0])),
        watch(server, "bmdr_chosen_groups_total", users=str(users)),
        watch(server, "bmdr_chosen_mcs_total", table="1", mcs="none"),
    ]
    client.choose_grants(h, 12, [(0, 12)], **options)
    client.predict_bler(1e-3 * H, 0, 6)
    client.select_mcs(1e-3 * H, 6)
    expected = [[group.links.mcs.count(mcs)], [group.rank.count(group.rank[0])], [1], [4]]
    wait_until(lambda: [each() for each in own] == expected)


def test_late_and_cancelled_work_counts_in_calls_and_on_streams(server, stub):
    request, method = pairing_request(4096, 8, 256), {"method": "SelectMcsGroups"}
    late, cancelled = (
        watch(server, "bmdr_responses_total", code=code, **method)
        for code in ("DEADLINE_EXCEEDED", "CANCELLED")
    )
    took = watch(server, "bmdr_latency_seconds_count", "bmdr_latency_seconds_sum", **method)
    refusal(stub.SelectMcsGroups, request, timeout=0.4)
    wait_until(lambda: late() != [0] or cancelled() != [0])  # The client's reset may come first.
    wait_until(lambda: not server.metric("bmdr_in_flight"))
    item = pb.Item(select_mcs_groups=request, timeout_s=0.4)
    [reply] = stub.Stream(iter([pb.StreamRequest(item=item)]))
    assert reply.outcome.code == 4
    call = stub.SelectMcsGroups.future(request)
    time.sleep(0.4)
    call.cancel()
    wait_until(lambda: late()[0] + cancelled()[0] == 3)
    assert min(late() + cancelled()) >= 1
    assert took()[0] == 3 and took()[1] > 0.6
