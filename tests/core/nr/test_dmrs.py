"""DM-RS positions and block sizes, against Sionna's."""

import numpy as np
import pytest
from sionna.phy.nr import PUSCHConfig
from support.grants import tb_size

from bmdr import InvalidArgumentError, Predictor
from bmdr.nr.dmrs import standard_symbols


def configured(symbols, mapping_type, length, additional, first=2, **block):
    """None where the standard has no such PUSCH."""
    config = PUSCHConfig()
    config.mapping_type, config.symbol_allocation = mapping_type, [0, symbols]
    config.dmrs.length, config.dmrs.additional_position = length, additional
    config.dmrs.type_a_position, config.dmrs.num_cdm_groups_without_data = first, 2
    config.n_size_bwp = config.carrier.n_size_grid = block.get("prbs", 4)
    config.tb.mcs_index, config.tb.mcs_table = block.get("mcs", 9), block.get("table", 1)
    try:
        config.check_config()
        return config if 0 < len(config.dmrs_symbol_indices) < symbols else None
    except (AssertionError, ValueError, IndexError):
        return None


@pytest.mark.parametrize(("mapping_type", "first"), [("A", 2), ("A", 3), ("B", 0)])
@pytest.mark.parametrize("length", [1, 2])
def test_every_position_of_the_standard(mapping_type, first, length):
    compared = 0
    for symbols in range(2, 15):
        for additional in range(4 // length):
            if config := configured(symbols, mapping_type, length, additional, first or 2):
                found = standard_symbols(symbols, first, additional, length == 2)
                assert list(found) == config.dmrs_symbol_indices
                compared += 1
    assert compared >= 16


@pytest.mark.parametrize("seed", range(60))
def test_a_profile_keeps_its_kind_of_dmrs_at_any_length(tmp_path, seed):
    rng = np.random.default_rng(seed)
    length = int(rng.integers(1, 3))
    cell = str(rng.choice(["A", "B"])), length, int(rng.integers(4 // length))
    block = {"prbs": int(rng.integers(1, 60)), "mcs": int(rng.integers(28))}
    block["table"], x_overhead = int(rng.integers(1, 3)), 6 * int(rng.integers(4))
    pilots = configured(14, *cell).dmrs_symbol_indices
    (tmp_path / "profiles").mkdir()
    (tmp_path / "profiles/cell.toml").write_text(
        f"format_version = 1\nsymbols = 14\ndmrs_symbols = {pilots}\nx_overhead = {x_overhead}"
    )
    predictor = Predictor(tmp_path)
    for symbols in rng.choice(range(5, 15), 3).tolist():
        config = configured(symbols, *cell, **block)
        given = {"symbols": symbols, "profile": "cell", "detector": "lmmse", **block}
        links = predictor.predict_bler([[10]], **given)
        dmrs_res = 12 * len(config.dmrs_symbol_indices)
        size = tb_size(
            block["mcs"], block["table"], 1, block["prbs"], symbols, dmrs_res, x_overhead
        )
        assert (links.tb_size[0], links.coded_bits[0]) == (size, config.num_coded_bits)


@pytest.mark.parametrize("given", [{"x_overhead": 6}, {"overhead": 42}])
def test_x_overhead_lowers_only_the_block_size(backend, given):
    links = backend.predict_bler([[10]], 20, 24, table=1, profile="ocudu", **given)
    assert (links.tb_size[0], links.coded_bits[0]) == (9992, 19008)


def test_the_mapping_type_moves_a_profiles_dmrs(backend):
    given = {"symbols": 7, "table": 1, "profile": "ocudu"}
    links = [backend.predict_bler([[10]], 10, 10, **given, mapping_type=kind) for kind in "AB"]
    assert [(each.tb_size[0], each.coded_bits[0]) for each in links] == [(984, 2880), (808, 2400)]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"overhead": 6}, "take 36 or 18 REs"),
        ({"x_overhead": 5}, "0, 6, 12 or 18"),
        ({"mapping_type": "C"}, "'A' or 'B'"),
        ({"mapping_type": "A", "symbols": 3}, "need 4 or more"),
        ({"mapping_type": "B", "dmrs_symbols": [2, 11]}, "cannot have the dmrs_symbols"),
    ],
)
def test_refusals(backend, given, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        backend.predict_bler([[10]], 20, 24, profile="ocudu", **given)
