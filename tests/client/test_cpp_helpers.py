"""What the C client makes of SRS reports and of CRCs is what Python does."""

import numpy as np
import pytest
from support import cpp
from support.channel_files import fapi_report
from support.channels import gaussian
from support.cpp import CppClient

from bmdr import InvalidArgumentError, correlation_from_soundings, sounding_from_srs
from bmdr_client import OuterLoop

pytestmark = cpp.needs_toolchain


@pytest.fixture(scope="module")
def asker(server):
    with CppClient(server.address) as connected:
        yield connected


def draw(seed, change=0.0):
    """Some are malformed. A ``change`` moves the channels, and nothing else."""
    rng = np.random.default_rng(seed)
    stack, prbs = rng.choice(["aerial", "oai", "ocudu"]).item(), int(rng.choice([24, 51, 106, 273]))
    rx, reports = int(rng.choice([1, 2, 8])), []
    for user in range(users := rng.integers(1, 4)):
        size = int(rng.choice([1, 2, 4, 16]))
        groups = prbs // 4 * 4 // size + 2 * (rng.random() < 0.03)
        turns = np.exp(-1j * np.arange(groups)[:, None] * rng.random(3) * (1 + change))
        paths = gaussian((3, rx + (rng.random() < 0.03), rng.choice([1, 2, 4])), seed + user)
        h = np.tensordot(turns, paths + change * paths[::-1], 1) * 10 ** rng.uniform(-0.5, 1.5)
        h += gaussian(h.shape, seed + user + round(100 * change))
        bits, order = int(rng.choice([8, 16])), rng.choice(["<", ">"]).item()
        report = h[0].astype("c8") if stack == "ocudu" else fapi_report(h, bits, order, size)
        reports.append(None if rng.random() < 0.1 else report)
    options = {
        "snr_db": [None if rng.random() < 0.25 else rng.uniform(-5, 30) for _ in range(users)],
        "comb": rng.choice([2, 4, 8, 1], users, p=[0.4, 0.4, 0.18, 0.02]).tolist(),
        "power_offset_db": rng.uniform(-10, 10, users).tolist(),
    }
    return (reports, prbs, stack), options | ({"antennas": rx} if rng.random() < 0.5 else {})


def test_the_server_reads_reports_and_their_correlation_as_python_does(asker, predictor):
    read = 0
    for seed in range(60):
        ((older, *_), _), ((reports, prbs, stack), options) = draw(seed), draw(seed, 0.3)
        aged = {"older": older, "interval_s": 0.02, "age_s": 0.03} if seed % 2 else {}
        srs = {"reports": reports, "prbs": prbs, "stack": stack} | options | aged
        found = asker.ask("choose_group", srs=srs, prbs=prbs)
        try:
            told = sounding_from_srs(reports, prbs, stack, **options)
            if aged:
                before = sounding_from_srs(older, prbs, stack, **options)
                told["correlation"] = correlation_from_soundings(before, told, 0.02, 0.03)
        except InvalidArgumentError as error:
            assert (found.last_status, found.last_message) == (cpp.INVALID_ARGUMENT, str(error))
            continue
        group, read = predictor.choose_group(prbs=prbs, **told), read + 1
        assert [(own["user"], own["rank"], own["mcs"]) for own in found.users] == [
            *zip(group.users, group.rank, group.links.mcs, strict=True)
        ]
        assert [own["bler"] for own in found.users] == pytest.approx(group.links.bler)
    assert 30 < read < 58


def test_what_a_question_says_wins_over_its_reports(asker, predictor):
    reports = [fapi_report(gaussian((6, 4, ports), ports) + 2, group_prbs=4) for ports in (1, 2)]
    srs = {"reports": reports, "prbs": 24, "stack": "aerial", "snr_db": [20, 25]}
    given = {"prbs": 24, "profile": "sionna", "correlation": 0.99, "symbols": 12}
    found = asker.ask("select_mcs", srs=srs | {"older": reports[::-1]}, **given).users
    expected = predictor.select_mcs(**given, **sounding_from_srs(**srs))
    assert [(own["mcs"], own["rank"]) for own in found] == [*zip(expected.mcs, (1, 2), strict=True)]
    refused = asker.ask("select_mcs", srs=srs, prbs=24, sounding_error=0.1).last_message
    assert refused == "sounding_error: leave it unset, as channel.srs tells that"
    assert "srs: does not apply" in asker.submit("predict", srs=srs, modulation=2).error


@pytest.mark.parametrize(
    "settings", [{}, {"target_bler": 0.01, "step_db": 3.0, "table": 2}, {"max_mcs": 9}]
)
def test_the_outer_loop(asker, settings):
    rng, loop, offset_db = np.random.default_rng(0), OuterLoop(**settings), 0
    for mcs, ack in zip(rng.choice([-1, 0, 5, 9, 27], 200), rng.random(200) < 0.7, strict=True):
        loop.update(0, None if mcs < 0 else mcs, ack)
        found = asker.update(mcs, ack, offset_db, **settings)
        offset_db = found.offset_db
        assert (offset_db, found.allocations) == (pytest.approx(loop.offsets([0])[0]), 0)
    assert "target_bler" in asker.update(3, True, 0, target_bler=10).error
