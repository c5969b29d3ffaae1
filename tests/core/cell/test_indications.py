"""Real cells are untidy."""

import copy
import gc
import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from support.cells import PRBS, Fading, Lone, gaussian, sounded_cell

from bmdr import Cell, InvalidArgumentError
from bmdr_training.calibration.reports import report_of

STORED = Path(__file__).parents[2] / "stored/v7/cell.json"
H, ALL = Fading(9, 1, 8, 48)(), dict.fromkeys(range(4), 1.0)


def story(slots, more=lambda cell, slot, found: None):
    """The grants of a cell that is sounded and answered in these slots."""
    cell, rng, told = Cell(48, detector="lmmse"), np.random.default_rng(0), []
    fadings = [Fading(ue, 1, 8, 48) for ue in ALL]
    for ue in ALL:
        cell.add_ue(ue)
    for turn, slot in enumerate(slots):
        fading = fadings[turn % 4]
        fading.wavelengths += 0.05
        cell.on_srs(slot, turn % 4, 5 * fading() + gaussian(rng, 48, 8, 1), 14)
        found = cell.schedule(slot, ALL)
        more(cell, slot, found)
        for grant in found:
            cell.on_crc(slot, grant.rnti, rng.random() > 0.1, rng.normal(8))
        told += [grant._replace(slot=0) for grant in found]
    return told


def test_slots_may_wrap_or_not():
    slots = np.arange(40) * 10
    assert (
        story(slots)
        == story((slots + 20_300) % 20_480)
        == story(slots + 20_300)
        == story(slots + 2**40)
    )


BAD = [
    ("on_srs", (5, 0, H[:, :4], 9), "4 antennas"),
    ("on_srs", (5, 0, H.repeat(2, 2), 9), "RNTI 0 has 1"),
    ("on_srs", (5, 0, H[:, :, 0], 9), "shape"),
    ("on_srs", (5, 0, H.repeat(2, 0), 9), "up to 48 PRBs"),
    ("on_srs", (5, 0, H * np.nan, 9), "not finite"),
    ("on_srs", (5, 0, H, np.inf), "snr_db"),
    ("on_srs", (5, 0, H), "does not show its noise"),
    ("on_srs", (5, 0, b"\1" * 99), "stack"),
    ("on_srs", (5, 0, None), "report"),
    ("on_srs", (-1, 0, H, 9), "slot"),
    ("on_srs", (9000, 77, H, 9), "call add_ue"),
    ("on_crc", (9000, 0, "NACK"), "ack"),
    ("on_crc", (9000, 0, True, np.nan), "snr_db"),
    ("on_crc", (9000, 0, True, None, 255), "sinr_db"),
    ("on_phr", (9000, 0, 3, 0), "prbs"),
    ("schedule", (9000, {0: -1}), "weights"),
    ("schedule", (9000, {0: np.nan}), "weights"),
    ("schedule", (9000, {77: 1}), "call add_ue"),
    ("schedule", (9000, [1, 1]), "dict by RNTI"),
    ("schedule", (9000, ALL, {0: -8}), "buffer_bits"),
    ("schedule", (9000, ALL, {0: 10**400}), "buffer_bits"),
    ("schedule", (9000, ALL, {"0": 8}), "rnti"),
    ("schedule", (9000, ALL, None, [48]), "no PRB 48"),
    ("schedule", (9000, ALL, None, None, [3]), "resend"),
    ("select_mcs", (9000, [0, 0], 0, 4), "rntis"),
    ("select_mcs", (9000, [], 0, 4), "rntis"),
    ("select_mcs", (9000, [0], 40, 9), "prbs"),
    ("select_mcs", (9000, [0], 0, 4, 2), "ranks"),
    ("add_ue", (0,), "already"),
    ("add_ue", (5, 4), "table"),
    ("remove_ue", (77,), "call add_ue"),
    ("restore", (b'{"format_version": 2}',), "upgrade bmdr"),
    ("restore", (STORED.read_bytes()[:-9],), "state"),
    ("restore", (STORED.read_bytes().replace(b'"table": 2', b'"table": 9'),), "table"),
]


def test_a_bad_indication_is_refused_by_name_and_changes_nothing():
    def pester(cell, slot, found):
        for method, arguments, cause in BAD:
            with pytest.raises(InvalidArgumentError, match=cause):
                getattr(cell, method)(*arguments)

    assert story(range(0, 120, 10), pester) == story(range(0, 120, 10))


def test_crcs_and_soundings_that_come_twice_or_for_nothing_change_nothing():
    def repeat(cell, slot, found):
        for ue in ALL:
            cell.on_crc((slot - 10) % 20_480, ue, False, -20)
            cell.on_crc((slot - 3) % 20_480, ue, False, -20)
        cell.on_srs(slot, slot // 10 % 4, H, 30)
        cell.on_srs(slot, 0, np.zeros_like(H), 30)

    assert story(range(0, 200, 10), repeat) == story(range(0, 200, 10))


def test_a_late_crc_counts():
    cell, _ = sounded_cell(1)
    for slot in range(20_470, 20_500):
        cell.schedule(slot % 20_480, {0: 1})
    cell.on_crc(20_471, 0, True, snr_db=4)
    assert (cell.learned(0).crcs, cell.learned(0).level_db) == (1, pytest.approx(-11, abs=1))


def test_an_rnti_that_is_used_again_is_a_new_ue():
    cell, _ = sounded_cell(1, snr_db=30)
    [old] = cell.schedule(1, {0: 1})
    cell.remove_ue(0)
    cell.on_crc(1, 0, True, 30)
    assert cell.schedule(2, {}, resend=[old]) == []
    for rnti in (0, 1):
        cell.add_ue(rnti)
    cell.on_crc(1, 0, True, 30)
    assert cell.learned(0) == cell.learned(1)
    assert cell.select_mcs(3, [0], 0, 48)[0].mcs == cell.select_mcs(3, [1], 0, 48)[0].mcs < old.mcs


@pytest.mark.parametrize("padded", [False, True])
def test_hops_add_up_to_the_band(padded):
    whole, hopping, rng = (
        Cell(48, detector="lmmse"),
        Cell(48, detector="lmmse"),
        np.random.default_rng(0),
    )
    h = H * np.repeat([10, 1.5, 4], 16)[:, None, None]
    for cell in (whole, hopping):
        cell.add_ue(0)
        for turn in range(12):
            first, prbs = (0, 48) if cell is whole else (turn % 3 * 16, 16)
            part = h[first:][:prbs] * np.exp(7j * rng.random())
            report, snr_db = (
                part + gaussian(rng, *part.shape),
                10 * np.log10(np.mean(abs(part) ** 2)),
            )
            if padded:
                cell.on_srs(
                    20 * turn,
                    0,
                    np.pad(report, ((first, 48 - first - prbs), (0, 0), (0, 0))),
                    snr_db,
                )
            else:
                cell.on_srs(20 * turn, 0, report, snr_db, first_prb=first)
            cell.schedule(20 * turn, {0: 1})
    found = [
        [cell.select_mcs(225, [0], first, 16)[0].mcs for first in (0, 16, 32)]
        for cell in (whole, hopping)
    ]
    assert found[0][0] > found[0][2] > found[0][1]
    np.testing.assert_allclose(*found, atol=4)


def test_a_ue_whose_soundings_stop_is_still_served():
    ue = Lone()
    ue.doppler_hz = 3
    fresh = ue.run(200)[100:]
    ue.sounded = False
    stale = ue.run(600)
    assert stale[:, 1].mean() < 0.11 and stale[:, 0].mean() > 0.75 * fresh[:, 0].mean()


@pytest.mark.parametrize("scale", [1e-160, 1e-20, 1e20, 1e160])
def test_an_array_may_have_any_scale_and_shows_its_own_noise(scale):
    report, found = 4 * H + gaussian(np.random.default_rng(0), *H.shape), []
    for gain, snr_db in ((1, 12), (scale, 12), (scale, None)):
        (cell := Cell(48, detector="lmmse")).add_ue(0)
        cell.on_srs(0, 0, report * gain, snr_db)
        found.append(cell.schedule(1, {0: 1})[0].mcs)
    assert found[0] == found[1] == pytest.approx(found[2], abs=1)


@pytest.mark.parametrize("stack", ["oai", "aerial", "ocudu"])
def test_a_stacks_profile_takes_its_reports(stack):
    cell, rng, comb = Cell(51, stack), np.random.default_rng(0), 4 if stack == "ocudu" else 2
    for ue, gain in enumerate((0.5, 8)):
        cell.add_ue(ue)
        h = np.tile(gaussian(rng, 4, 2) * gain, (48 * 12 // comb, 1, 1))
        report, snr_db = report_of(stack, h, comb, 2, rng)
        cell.on_srs(0, ue, report, snr_db if stack == "aerial" else None)
    weak, strong = (cell.select_mcs(1, [ue], 0, 51)[0] for ue in range(2))
    assert strong.tb_size > 3 * weak.tb_size and strong.dmrs_symbols == (2, 7, 11)


def test_256_ues_come_and_go_and_memory_stays_flat():
    cell, rng, sizes = Cell(PRBS, detector="lmmse"), np.random.default_rng(0), []
    h = Fading(0)()
    for rnti in range(256):
        cell.add_ue(rnti)
    with pytest.raises(InvalidArgumentError, match="limit"):
        cell.add_ue(256)
    for slot in range(1800):
        if slot % 600 == 599:
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
            tracemalloc.start()
        cell.on_srs(5 * slot, 4 + slot % 8, h, 10)
        assert cell.schedule(5 * slot, {0: 1, 1: 1})  # No CRC ever comes.
        if slot % 10 == 0:
            cell.remove_ue(rnti)
            cell.add_ue(rnti := int(rng.integers(1000, 2**16)))
    tracemalloc.stop()
    assert sizes[2] < sizes[1] + 60_000


def test_a_restored_cell_goes_on_as_the_saved_one():
    ue = Lone(None)
    ue.doppler_hz = 5
    ue.run(200)
    ue.cell.on_phr(ue.slot, 7, 3, 20)
    saved, before = ue.cell.save(), ue.cell.learned(7)
    ue.cell = Cell(PRBS, detector="lmmse")
    ue.cell.restore(saved.decode())
    assert ue.cell.learned(7) == pytest.approx(before, rel=0.05)
    assert ue.run(40)[:, 0].mean() > 0.8 * ue.best_bits()


def test_a_copy_goes_the_same_way():
    ue = Lone()
    ue.run(20)
    copies = [copy.deepcopy(ue), pickle.loads(pickle.dumps(ue))]
    for each in (ue, *copies):
        each.snr_db = 0
    np.testing.assert_array_equal([each.run(30) for each in copies], [ue.run(30)] * 2)


def test_a_stored_state_opens():
    cell, stored = Cell(PRBS, detector="lmmse"), json.loads(STORED.read_text())
    cell.restore(STORED.read_bytes())
    for ue in stored["ues"]:
        link, learned = ue["sounded" if ue["doppler_hz"] else "unsounded"], cell.learned(ue["rnti"])
        assert (learned.level_db, learned.crcs) == (link["measured_db"], link["crcs"])
        assert (learned.doppler_hz or 0) == pytest.approx(ue["doppler_hz"] or 0, rel=0.05)
    assert cell.loss_db == -stored["receiver"]["mean_db"]
    assert [(g.table, g.prbs) for g in cell.schedule(0, {9: 1})] == [(2, 6)]
