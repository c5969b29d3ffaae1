import itertools

import numpy as np
import torch
from sionna.phy.nr.utils import calculate_tb_size
from support.channels import rayleigh

from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import Allocation, transport_block

H = rayleigh(72, 8, 4, [8, 14, 19, 24])


def test_transport_blocks_equal_sionnas():
    every = sorted({mcs for table in TABLES.values() for mcs in table})
    prbs = [*range(1, 40), 51, 106, 133, 217, 273, 275]
    cases = list(
        itertools.product(every, prbs, [(2, 6), (7, 0), (12, 0), (14, 6), (14, 24)], [1, 3])
    )
    bits, rate, count, symbols, overhead, layers = (
        torch.tensor(column)
        for column in zip(*[(*m, p, *s, n) for m, p, s, n in cases], strict=True)
    )
    sizes, block_bits, blocks, *_ = calculate_tb_size(
        bits,
        rate,
        num_prbs=count,
        num_ofdm_symbols=symbols,
        num_dmrs_per_prb=overhead,
        num_layers=layers,
    )
    ours = [transport_block(Allocation(p, *s, 1), m, n)[:3] for m, p, s, n in cases]
    np.testing.assert_array_equal(ours, torch.stack([sizes, blocks, block_bits], 1))


def test_a_users_streams_share_one_transport_block(backend):
    links = backend.predict_bler(H, 10, 6, 13, overhead=12, streams=[3, 1])
    expected = [transport_block(Allocation(6, 13, 12, 1), TABLES[1][10], n).size for n in (3, 1)]
    assert links.tb_size.tolist() == expected
