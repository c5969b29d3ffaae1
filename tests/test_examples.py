import json
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch
from sionna.sys import InnerLoopLinkAdaptation, PHYAbstraction
from support import grants

from bmdr_training import simulate_blocks

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.skipif(not shutil.which("npm"), reason="needs Node.js")
def test_the_node_client_gets_pythons_answers(server, predictor):
    if not (EXAMPLES / "node/node_modules").is_dir():
        subprocess.run(
            ["npm", "install", "--no-audit", "--no-fund"], cwd=EXAMPLES / "node", check=True
        )
    lines = subprocess.check_output(
        ["node", EXAMPLES / "node/client.js", server.address], text=True
    )
    single, refused, chosen = map(json.loads, lines.splitlines())
    h = [[2 + 0.5j, 1 - 1.5j], [-0.5 + 1j, 2.5 + 0.25j], [0.75 - 2j, -1 + 1j]]
    np.testing.assert_array_equal(single["bmdr"], predictor.predict(h, [4, 6], noise_var=0.5).bmdr)
    assert (refused["id"], refused["code"]) == ("slot 0", 3)
    assert chosen == {"id": "slot 1", "mcs": predictor.select_mcs(h, 6, noise_var=0.5).mcs}


def test_sionna_sys_fares_as_predicted_on_the_effective_sinr(capsys):
    runpy.run_path(EXAMPLES / "sionna_sys.py", run_name="__main__")
    *users, total = (line.split() for line in capsys.readouterr().out.splitlines()[1:])
    assert min(float(row[1]) for row in users) > 0.1  # Everyone gets a share of the slots.
    ours, theirs, failed = map(float, total[2:])
    assert theirs == pytest.approx(ours, rel=0.06)
    assert failed < 0.1


@pytest.mark.parametrize("max_users", [1, 4])
def test_srs_reports_become_legal_grants_that_decode(backend, max_users):
    example = runpy.run_path(EXAMPLES / "srs_to_grant.py")
    radio, srs, soundings, failed = example["Radio"](), example["SRS"], [], []
    for _ in range(2):
        soundings.append(example["sounding_of"](*radio.indication()))
        radio.move()
    groups = example["choose"](backend, *soundings, profile="ocudu", max_users=max_users)
    assert min(max(len(group.users) for group in groups), 2) == min(max_users, 2)
    cell = {"type": 1, "min_cdm_groups": 2, "dmrs_symbols": [2, 7, 11], "symbols": 14}
    cell |= {"max_users": max_users, "max_streams": 4}
    phones = example["PHONES"] | {"streams": radio.PORTS, "table": [2] * 4, "reserved_res": [0] * 4}
    for (first, prbs), group in zip(example["ALLOCATIONS"], groups, strict=True):
        grants.check(group, prbs, cell, phones)
        h = np.concatenate(radio.channels(first + np.arange(12 * prbs) / 12), axis=2)
        power = np.divide(phones["headroom_prbs"], prbs).clip(max=1) * radio.PORTS
        power /= srs["comb"] * 10 ** (np.array(srs["power_offset_db"]) / 10)
        own = zip(group.users, group.rank, group.tpmi, strict=True)
        layers = [grants.layers_of(h, radio.PORTS, *each, power[each[0]], False) for each in own]
        sent = np.concatenate(layers, axis=2), group.links.mcs, prbs
        failed += [*simulate_blocks(*sent, streams=group.rank, profile="ocudu", blocks=4).flat]
    assert np.mean(failed) <= 0.1


def test_that_example_prints_each_grants_fields(capsys):
    runpy.run_path(EXAMPLES / "srs_to_grant.py", run_name="__main__")
    found = [json.loads(line) for line in capsys.readouterr().out.splitlines() if line[0] == " "]
    assert len(found) > 8
    assert all(len(each["dmrs_ports"]) == each["layers"] and each["tb_bytes"] for each in found)


def test_the_recipe_for_sionnas_link_adaptation_reaches_the_highest_mcs(predictor):
    abstraction, h = PHYAbstraction(), np.full((1, 1), 10 ** (25 / 20))
    links = predictor.select_mcs(h, 24, detector="lmmse")
    assert links.sinr_db[0] == pytest.approx(25, abs=0.5)
    mcs = InnerLoopLinkAdaptation(abstraction)(
        sinr_eff=torch.tensor(10 ** (links.sinr_db / 10), dtype=torch.float32),
        num_allocated_re=torch.tensor(links.coded_bits // links.modulation, dtype=torch.int32),
        mcs_table_index=1,
        mcs_category=1,
    )
    assert mcs.tolist() == links.mcs == [28]
    tables = abstraction.bler_table["category"][1]["index"]
    found = [tables[table]["MCS"] for table in (1, 2, 3)]
    ranges = [(min(own), max(own), own[max(own)]["SNR_db"][-1]) for own in found]
    assert ranges == [(3, 28, 20), (2, 27, 25), (9, 28, 25)]
