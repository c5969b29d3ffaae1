import pytest
import torch
from sionna.phy.nr.utils import decode_mcs_index

from bmdr.nr.mcs_tables import TABLES


@pytest.mark.parametrize("table", [1, 2, 3])
def test_mcs_tables_equal_sionnas(table):
    bits, rates = decode_mcs_index(torch.arange(29), table, check_index_validity=False)
    assert list(TABLES[table]) == [
        (b, r) for b, r in zip(bits.tolist(), rates.tolist(), strict=True) if b > 0
    ]
