import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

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


def test_the_honest_scheduler_is_right_without_an_outer_loop(server, tmp_path):
    command = [sys.executable, EXAMPLES / "scheduler_loop.py", "--server", server.address]
    out = subprocess.check_output([*command, "--slots", "120"], cwd=tmp_path, text=True)
    lines = out.splitlines()[:4]
    naive, looped, honest, grouped = (float(line.split("%")[0].split()[-1]) for line in lines)
    assert max(honest, grouped) < 14 < 20 < naive
    assert float(lines[3].split()[-2]) > 0.8 * float(lines[2].split()[-2])
    assert looped < naive
    assert float(out.splitlines()[4].split()[-2]) > 0.97 * float(lines[2].split()[-2])
    assert (tmp_path / "scheduler_loop.png").stat().st_size > 10_000


def test_sionna_sys_fares_as_predicted_on_the_effective_sinr():
    out = subprocess.check_output([sys.executable, EXAMPLES / "sionna_sys.py"], text=True)
    *users, total = (line.split() for line in out.splitlines()[1:])
    assert min(float(row[1]) for row in users) > 0.1  # Everyone gets a share of the slots.
    ours, theirs, failed = map(float, total[2:])
    assert theirs == pytest.approx(ours, rel=0.06)
    assert failed < 0.1


def test_the_demo_prints_users_by_detector(cli):
    status, out, _ = cli("demo")
    header, *rows = (line.split() for line in out.splitlines()[-5:])
    assert (status, header[:4]) == (0, ["user", "modulation", "lmmse", "kbest32"])
    values = np.array([row[2:] for row in rows], float)
    assert ((values > 0) & (values < 1)).all()
    assert values[:, 1].sum() > values[:, 0].sum()
