"""Whatever a stack reports within the limits, a grant is finite and nothing warns."""

import json

import numpy as np
import pytest
from support.cells import gaussian

from bmdr import Cell


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(6))
def test_wild_indications(seed):
    rng = np.random.default_rng(seed)
    prbs, rx = int(rng.choice([1, 5, 51, 275])), int(rng.choice([1, 2, 8]))
    settings = [{"detector": "lmmse"}, {"max_streams": 2}, {"profile": "ocudu", "max_users": 4}]
    cell, ports, slot = Cell(prbs, **settings[seed % 3]), rng.choice([1, 2, 4], 4), 0
    steady = gaussian(rng, 4, 1, rx, 4)
    for ue in range(4):
        cell.add_ue(ue, codebook="coherent")
    for _ in range(60):
        slot, ue = slot + int(rng.choice([0, 1, 40, 9000])), int(rng.integers(4))
        first = int(rng.integers(prbs)) * (rng.random() < 0.3)
        h = steady[ue // 2] + rng.choice([0, 1e-4, 1]) * gaussian(rng, prbs - first, rx, 4)
        h = (h * (rng.random((rx, 4)) < 0.9))[:, :, : ports[ue]]
        cell.on_srs(slot, ue, h, rng.choice([-100, -20, 10, 100]), first_prb=first)
        cell.on_phr(slot, ue, rng.choice([-100, 0, 100]), prbs)
        for grant in cell.schedule(slot, dict(enumerate(10 ** rng.uniform(-300, 300, 4)))):
            assert 0 <= grant.bler <= 1 and grant.tb_size >= 24
            told = {str(rng.choice(["snr_db", "sinr_db"])): rng.choice([-100, 5, 100])}
            cell.on_crc(slot, grant.rnti, rng.random() < 0.5, **told if seed % 2 else {})
        assert not any(np.isnan(each).any() for each in cell._table._table)
    json.dumps(json.loads(cell.save()), allow_nan=False)
    cell.restore(cell.save())
