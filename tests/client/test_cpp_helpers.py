"""What the C client works out for itself is what Python does."""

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


def test_srs_reports_and_their_correlation(asker):
    read = 0
    for seed in range(120):
        soundings = []
        for change in (0, 0.3):
            given, options = draw(seed, change)
            found = asker.sound(*given, **options)
            try:
                soundings.append(expected := sounding_from_srs(*given, **options))
            except InvalidArgumentError:
                assert found.status == cpp.INVALID_ARGUMENT
                continue
            h = np.array(found.h, "f4").view("c8").reshape(expected["h"].shape)
            np.testing.assert_allclose(h, expected["h"], rtol=1e-6)
            np.testing.assert_allclose(found.sounding_error, expected["sounding_error"], rtol=1e-9)
            assert found.streams == expected["streams"]
            assert found.unseen_fading == expected["unseen_fading"]
        if len(soundings) == 2:
            expected, read = correlation_from_soundings(*soundings, 0.02, 0.03), read + 1
            np.testing.assert_allclose(asker.correlate(0.02, 0.03).correlation, expected, atol=2e-3)
    assert 60 < read < 110


def test_a_sounding_stands_for_its_fields_in_a_question(asker, predictor):
    reports = [fapi_report(gaussian((6, 4, ports), ports) + 2, group_prbs=4) for ports in (1, 2)]
    options = {"snr_db": [20, 25], "comb": [2, 2], "power_offset_db": [0, 0]}
    asker.sound(reports, 24, "aerial", **options)
    found = asker.ask("select_mcs", prbs=24)
    expected = predictor.select_mcs(prbs=24, **sounding_from_srs(reports, 24, "aerial", **options))
    assert [user["mcs"] for user in found.users] == expected.mcs
    assert "sounding: it has" in asker.submit("select_mcs", prbs=24, sounding_error=0.1).error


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
