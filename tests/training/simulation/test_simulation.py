"""The cell simulator, and the command that runs it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from bmdr import Cell
from bmdr_training.simulation import loop
from bmdr_training.simulation.channels import Channels, paths_of
from bmdr_training.simulation.radio import Radio
from bmdr_training.simulation.rival import SinrTable
from bmdr_training.simulation.scenario import Scenario

SMALL = Scenario(ues=6, antennas=4, prbs=12, seconds=0.6, doppler_hz=(3, 15))


def simulated(predictor, scenario, kind=Cell, decodes=False):
    radio = Radio(scenario, paths_of(scenario.channel, 0), predictor, decodes)
    return loop.run(scenario, radio, loop.new_cell(scenario, kind))


def test_channels_change_as_clarkes():
    scenario = Scenario(ues=240, antennas=4, doppler_hz=(10, 10))
    channels = Channels(scenario, paths_of("clusters", 0), np.random.default_rng(0))
    times, prbs = np.array([0, 0.007, 0.023, 0.05]), np.arange(0, 200, 20)
    h = np.array([[channels.at(ue, t, prbs) for ue in range(240)] for t in times]).reshape(4, -1)
    np.testing.assert_allclose(
        (h @ h[0].conj()).real / h.shape[1], special.j0(20 * np.pi * times), atol=0.15
    )


def test_a_cell_beats_the_table_and_fails_as_often_as_it_says(predictor):
    ours, table = (simulated(predictor, SMALL, kind) for kind in (Cell, SinrTable))
    assert ours.goodput_mbps > 1.02 * table.goodput_mbps
    assert ours.bler == pytest.approx(ours.said.sum() / np.count_nonzero(ours.said), abs=0.025)
    assert ours.bler < 0.1


def test_ues_that_no_mcs_serves_get_their_blocks_through_within_the_cells_target(predictor):
    scenario = replace(SMALL, snr_db=(-14, 20), activity=1, seconds=1, cell={"detector": "lmmse"})
    found = simulated(predictor, scenario)
    weakest = np.argmax(found.failed.sum(axis=0) / np.count_nonzero(found.said, axis=0))
    assert found.failed[:, weakest].sum() > 0.5 * np.count_nonzero(found.said[:, weakest])
    assert found.bler < 0.11 and found.bits[:, weakest].any()


def test_real_decoding_agrees(predictor):
    scenario = replace(SMALL, prbs=4, seconds=0.4, ports=2, cell={"detector": "lmmse"})
    rated, decoded = (simulated(predictor, scenario, decodes=each) for each in (False, True))
    assert decoded.bits.sum() == pytest.approx(rated.bits.sum(), rel=0.06) and decoded.bler < 0.1


@pytest.mark.parametrize(
    "words", ["", "--reports oai --profile oai --ports 2", "--reports none --crc nothing --ues 1"]
)
def test_the_command_prints_a_table_and_draws(cli, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    given = [
        "simulate",
        "--seconds",
        0.05,
        "--prbs",
        24,
        "--snr-db",
        15,
        25,
        "--activity",
        1,
        *words.split(),
    ]
    status, out, err = cli(*given)
    assert status == 0 and "as learned" in out and "100%" in err
    assert (tmp_path / "bmdr.png").stat().st_size > 5000
    assert json.loads(cli(*given, "--json")[1])["bmdr"]["goodput_mbps"] > 0.01


@pytest.mark.parametrize(
    "words",
    ["--ues 0", "--snr-db 9 3", "--seconds nan", "--channel x", "--detector x", "--ports 3"],
)
def test_the_command_names_a_bad_setting(cli, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    status, out, err = cli("simulate", *words.split())
    assert (status, out) == (2, "") and words.split()[0][2:].replace("-", "_") in err
