"""What a cell finds out of the values that are hidden from it."""

import numpy as np
import pytest
from support.cells import PRBS, Fading, Lone, gaussian, predictor

from bmdr import Cell, precoding_matrix

CRCS = ["snr_db", "sinr_db", None]


@pytest.mark.parametrize("crc", CRCS)
@pytest.mark.parametrize(("sounded", "srs_db"), [(True, 0), (True, 16), (True, 35), (False, 0)])
def test_a_new_ue_is_near_its_best_after_30_grants(crc, sounded, srs_db):
    ue = Lone(crc, sounded)
    ue.srs_db = srs_db
    ue.run(30)
    soon, settled = ue.run(30), ue.run(150)
    assert soon[:, 0].mean() > 0.88 * settled[:, 0].mean()
    assert settled[:, 0].mean() > 0.85 * ue.best_bits()
    assert settled[:, 1].mean() < 0.11


def test_the_level_and_the_loss_are_told_apart_and_serve_the_next_ue():
    first = Lone()
    first.loss_db = 4.5
    first.run(300)
    learned = first.cell.learned(7)
    assert learned.level_db == pytest.approx(first.snr_db - first.srs_db, abs=0.3)
    assert learned.offset_db == pytest.approx(-4.5, abs=0.7)
    assert (first.cell.loss_db, learned.crcs) == (pytest.approx(4.5, abs=1.2), 300)
    second = Lone(seed=1, cell=first.cell, rnti=8)
    second.loss_db, second.slot = 4.5, 1600
    assert second.run(20)[1:, 0].mean() > 0.85 * second.best_bits()


@pytest.mark.parametrize("crc", CRCS)
@pytest.mark.parametrize("in_the_srs", [True, False])
def test_a_fade_of_15_db_is_followed_down_and_up(crc, in_the_srs):
    ue = Lone(crc)
    ue.snr_db, ue.srs_db = 14, 25
    ue.run(100)
    for change_db, grants in ((-15, 30), (15, 30 if crc else 250)):
        ue.snr_db, ue.srs_db = ue.snr_db + change_db, ue.srs_db + change_db * in_the_srs
        assert ue.run(grants)[:, 1].sum() <= max(14, 0.1 * grants)
        assert ue.run(60)[:, 0].mean() > 0.75 * ue.best_bits()


@pytest.mark.parametrize("crc", ["snr_db", None])
@pytest.mark.parametrize(("snr_db", "mcs"), [(45, 28), (-30, 0)])
def test_nothing_winds_up_at_the_highest_or_the_lowest_mcs(crc, snr_db, mcs):
    ue = Lone(crc)
    ue.snr_db = snr_db
    assert np.median(ue.run(600)[300:, 2]) == mcs
    ue.snr_db = 6
    assert ue.run(60)[:, 1].sum() <= 14
    assert ue.run(60)[:, 0].mean() > 0.8 * ue.best_bits()


def test_one_wild_snr_is_not_taken_for_a_fade():
    ue = Lone()
    before = ue.run(60)[-1, 2]
    ue.cell.schedule(ue.slot + 1, {7: 1})
    ue.cell.on_crc(ue.slot + 1, 7, False, snr_db=-25)
    assert abs(ue.run(1)[0, 2] - before) <= 1


@pytest.mark.parametrize("doppler_hz", [1, 4, 12])
def test_the_doppler_shift_is_found_whatever_the_phase_timing_and_scale(doppler_hz):
    ue = Lone()
    ue.doppler_hz, ue.srs_db = doppler_hz, 25
    ue.run(120)
    assert ue.cell.learned(7).doppler_hz == pytest.approx(doppler_hz, rel=0.35)


def test_a_ue_that_starts_to_move_is_followed():
    ue = Lone()
    ue.run(200)
    assert ue.cell.learned(7).doppler_hz < 1
    ue.doppler_hz = 60
    assert ue.run(150)[:, 1].mean() < 0.12
    assert ue.cell.learned(7).doppler_hz > 12


@pytest.mark.parametrize("target", [0.01, 0.1])
def test_the_target_is_kept_on_a_channel_that_no_sounding_follows(target):
    ue = Lone(target_bler=target)
    ue.doppler_hz = 100
    assert ue.run(1000)[:, 1].mean() < 1.1 * target + 0.004


def test_a_predicted_channel_is_nearer_than_the_last_sounding():
    """At 10 Hz, half a period after a sounding."""
    fading, cell, rng, errors = (
        Fading(0),
        Cell(PRBS, detector="lmmse"),
        np.random.default_rng(0),
        [],
    )
    cell.add_ue(0)
    for turn in range(40):
        fading.wavelengths = 0.2 * turn
        last = fading()
        cell.on_srs(
            40 * turn,
            0,
            last * 100 + gaussian(rng, *last.shape),
            10 * np.log10(np.mean(abs(last) ** 2)) + 40,
        )
        cell.schedule(40 * turn + 20, {0: 1})
        fading.wavelengths += 0.1
        parts = cell._table._work.columns[0, 0].transpose(0, 2, 1).reshape(64, -1).copy()
        res = (2 * np.arange(64) + 1) * PRBS // 128
        pairs = [
            (each, fading()[res, :, 0]) for each in (parts.view(np.complex64), last[res, :, 0])
        ]
        errors.append(
            [
                1 - np.mean(abs(np.vecdot(a, b)) ** 2 / (np.vecdot(a, a) * np.vecdot(b, b)).real)
                for a, b in pairs
            ]
        )
    predicted, stale = np.mean(errors[10:], axis=0)
    assert predicted < 0.3 * stale


def test_bad_luck_in_pairing_is_not_taken_for_a_wrong_level():
    """The receiver fails whenever these two share their PRBs above MCS 8, and never otherwise."""
    cell, rng, h = Cell(PRBS, detector="lmmse"), np.random.default_rng(0), Fading(0)()
    for ue, own in enumerate((h, h + 0.6 * Fading(1)())):
        cell.add_ue(ue)
        cell.on_srs(0, ue, own * 6 + gaussian(rng, *h.shape), 15)
        cell.on_srs(1000, ue, own * 6 + gaussian(rng, *h.shape), 15)
    alone = []
    for slot in range(1001, 1400):
        for grant in cell.select_mcs(slot, [0] if slot % 2 else [0, 1], 0, PRBS):
            highest = 22 if slot % 2 else 8
            cell.on_crc(slot, grant.rnti, grant.mcs <= highest)
            alone += [grant.mcs] * (slot % 2)
    assert np.median(alone[-50:]) >= 17


def test_sinrs_show_that_ports_which_a_weak_sounding_tells_apart_are_alike():
    rng, cell = np.random.default_rng(0), Cell(PRBS, detector="lmmse")
    h = np.tile(gaussian(rng, 16, 1), (PRBS, 1, 4)) + 0.05 * gaussian(rng, 1, 16, 4)
    cell.add_ue(0, ports=4)
    found = []
    for slot in range(0, 600, 5):
        cell.on_srs(slot, 0, 0.2 * h + gaussian(rng, *h.shape), -14)
        [grant] = cell.schedule(slot + 2, {0: 1})
        sent = h @ precoding_matrix(4, grant.rank, grant.tpmi) * grant.rank**0.5
        links = predictor.predict_bler(sent, grant.mcs, PRBS, streams=grant.rank, detector="lmmse")
        found.append(failed := rng.random() < links.bler[0])
        errors = np.linalg.inv(sent[0].conj().T @ sent[0] / grant.rank + np.eye(grant.rank))
        sinr_db = np.mean(10 * np.log10(1 / errors.diagonal().real - 1))
        cell.on_crc(slot + 2, 0, not failed, sinr_db=sinr_db)
    assert np.mean(found[20:]) < 0.12 and grant.rank == 1
