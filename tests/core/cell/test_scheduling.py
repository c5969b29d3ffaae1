"""A slot's grants: legal by Sionna's and the standard's rules, and within every limit."""

from collections import Counter

import numpy as np
import pytest
from support import grants as rules
from support.cells import Fading, gaussian, predictor, sounded_cell
from support.registries import publish_part_of_kbest

from bmdr import Cell
from bmdr_training import simulate_blocks

PROFILES = [
    {},
    {"detector": "kbest32", "max_streams": 4},
    {"max_streams": 8},
    {"profile": "oai", "max_users": 2},
    {"profile": "ocudu"},
]


def check(found, free, limits, phones):
    assert len({grant.rnti for grant in found}) == len(found) <= limits.max_grants
    spans = sorted({(grant.first_prb, grant.prbs) for grant in found})
    used = [prb for first, prbs in spans for prb in range(first, first + prbs)]
    assert len(used) == len(set(used)) and set(used) <= set(free)
    for span in spans:
        group = [grant for grant in found if (grant.first_prb, grant.prbs) == span]
        ports = [port for grant in group for port in grant.dmrs_ports]
        assert (
            len(ports) == len(set(ports)) <= limits.max_streams and len(group) <= limits.max_users
        )
        assert len({grant.cdm_groups for grant in group}) == 1
    for grant in found:
        own, pilots = phones[grant.rnti], grant.dmrs_symbols
        assert grant.rank <= own["max_rank"] and 0 <= grant.bler <= 1
        assert (
            grant.tpmi
            < rules.TPMIS[own["ports"], grant.rank][rules.CODEBOOKS.index(own["codebook"])]
        )
        named = "".join(f"{port:x}" for port in grant.dmrs_ports)
        assert (
            named
            in rules.ANTENNA_PORTS[1, 1 + (pilots[1] == pilots[0] + 1), grant.cdm_groups].split()
        )
        if grant.mcs < 29 - (grant.table == 2):
            size = (
                grant.mcs,
                grant.table,
                grant.rank,
                grant.prbs,
                14,
                6 * len(pilots) * grant.cdm_groups,
            )
            assert grant.tb_size == rules.tb_size(*size) and grant.mcs <= own["max_mcs"]
        else:
            assert grant.retransmission


@pytest.mark.parametrize("seed", range(10))
def test_random_slots_have_legal_grants(seed):
    rng = np.random.default_rng(seed)
    prbs, antennas = int(rng.choice([1, 11, 51, 273])), int(rng.choice([1, 2, 4, 16]))
    cell, phones, headroom = (
        Cell(
            prbs, **{"detector": "lmmse"} | PROFILES[seed % 5], max_grants=int(rng.integers(1, 17))
        ),
        {},
        {},
    )
    for ue in range(rng.integers(1, 45)):
        phones[ue] = {
            "ports": int(rng.choice([1, 2, 4])),
            "codebook": str(rng.choice(rules.CODEBOOKS)),
        }
        phones[ue] |= {"max_rank": int(rng.integers(1, 5)), "max_mcs": int(rng.choice([5, 19, 31]))}
        cell.add_ue(ue, int(rng.integers(1, 4)), **phones[ue], full_power=rng.random() < 0.5)
        cell.on_phr(0, ue, headroom_db := rng.uniform(-20, 20), prbs)
        headroom[ue] = max(prbs * 10 ** (headroom_db / 10), 1)
        if rng.random() < 0.8:
            cell.on_srs(
                0, ue, Fading(ue, phones[ue]["ports"], antennas, prbs)(), rng.uniform(-15, 40)
            )
    failed, served = [], 0
    for slot in range(1, 25):
        weights = {ue: 10 ** rng.uniform(-2, 2) for ue in phones if rng.random() < 0.6}
        buffers = {
            ue: int(10 ** rng.uniform(1, 6)) * (rng.random() < 0.9)
            for ue in weights
            if rng.random() < 0.6
        }
        free = np.flatnonzero(np.repeat(rng.random(prbs) < 0.8, 1 + prbs // 8)[:prbs])
        found = cell.schedule(slot, weights, buffers, free, failed)
        check(found, free, cell._setup.station, phones)
        for grant in found:
            assert grant.prbs <= headroom[grant.rnti] * 1.001
            if grant.retransmission:
                first = next(each for each in failed if each.rnti == grant.rnti)
                assert (grant.tb_size, grant.rank, grant.code_rate) == (
                    first.tb_size,
                    first.rank,
                    first.code_rate,
                )
            else:
                assert grant.rnti in weights and buffers.get(grant.rnti, 1) > 0
        failed, served = [grant for grant in found if rng.random() < 0.3], served + len(found)
        for grant in found:
            cell.on_crc(slot, grant.rnti, grant not in failed)
    assert served


@pytest.mark.parametrize("detector", ["lmmse", "kbest32"])
@pytest.mark.parametrize(("ports", "codebook"), [(1, "coherent"), (2, "coherent"), (4, "partial")])
def test_grants_decode(detector, ports, codebook):
    """The channel is that of the sounding, and the CRCs' SNRs say so."""
    cell, channels = sounded_cell(5, 8, ports, 4, 8, {"codebook": codebook}, detector=detector)
    failed, bits, rng = [], 0, np.random.default_rng(0)
    for slot in range(16):
        for ue, h in enumerate(channels):
            cell.on_srs(
                40 * slot + 1, ue, h + gaussian(rng, *h.shape), 10 * np.log10(np.mean(abs(h) ** 2))
            )
        found = cell.schedule(40 * slot + 5, dict(enumerate(rng.uniform(1, 2, 5))))
        for first in {grant.first_prb for grant in found}:
            group = [grant for grant in found if grant.first_prb == first]
            own = [
                channels[g.rnti][first:][: g.prbs]
                @ rules.precoder(ports, g.rank, g.tpmi)
                * ports**0.5
                for g in group
            ]
            sent = (
                np.concatenate(own, axis=2).repeat(12, axis=0),
                [g.mcs for g in group],
                group[0].prbs,
            )
            lost = simulate_blocks(
                *sent, streams=[g.rank for g in group], detector=detector, blocks=1, seed=slot
            )[:, 0]
            for grant, h, each in zip(group, own, lost, strict=True):
                cell.on_crc(
                    grant.slot,
                    grant.rnti,
                    not each,
                    10 * np.log10(np.mean(abs(h) ** 2) * grant.rank),
                )
                failed, bits = [*failed, each], bits + grant.tb_size * (not each) * (slot > 7)
    h = np.concatenate(channels, axis=2)
    best = predictor.choose_group(
        h, 8, streams=ports, codebook=codebook, detector=detector, max_streams=4
    )
    assert np.mean(failed) < 0.1 and bits / 8 > 0.62 * best.links.throughput.sum()


def test_a_small_buffer_and_an_edge_ue_get_few_prbs_and_the_rest_goes_to_others():
    cell, _ = sounded_cell(3)
    cell.on_phr(0, 1, -10, 48)
    found = {g.rnti: g for g in cell.schedule(1, {0: 1, 1: 2, 2: 1}, {0: 900})}
    assert (
        found[0].prbs <= 4
        and found[0].tb_size >= 800
        and found[1].prbs <= 4
        and found[2].prbs >= 40
    )
    [alone] = cell.schedule(2, {0: 1}, {0: 5000})
    assert alone.prbs < 16 and 5000 <= alone.tb_size < 6000


@pytest.mark.parametrize(("snr_db", "bits"), [(0, 100), (10, 1000), (15, 100), (15, 2000)])
def test_a_small_buffer_does_not_wait_for_full_ones_of_its_weight(snr_db, bits):
    cell, _ = sounded_cell(5, snr_db)
    found = {g.rnti: g for g in cell.schedule(1, dict.fromkeys(range(5), 1), {0: bits})}
    assert found[0].prbs <= 12 and found[0].tb_size >= 0.9 * bits
    assert sum({g.first_prb: g.prbs for g in found.values()}.values()) >= 47


def test_each_ue_gets_the_subband_where_it_is_strong():
    cell, rng = Cell(48, detector="lmmse", max_streams=1), np.random.default_rng(0)
    for ue in range(2):
        cell.add_ue(ue)
        h = np.roll(np.repeat([1, 8], 24), 24 * ue)[:, None, None] * np.ones((4, 1))
        cell.on_srs(0, ue, h + gaussian(rng, *h.shape), 15)
    assert [(g.rnti, g.first_prb, g.prbs) for g in cell.schedule(1, {0: 1, 1: 1})] == [
        (1, 0, 24),
        (0, 24, 24),
    ]


def test_a_block_that_is_sent_again_goes_first_and_may_be_paired():
    cell, _ = sounded_cell(6, profile="sionna")
    [first] = cell.schedule(1, {0: 1})
    found = cell.schedule(9, dict.fromkeys(range(6), 1e6), resend=[first])
    [again] = [grant for grant in found if grant.rnti == 0]
    assert len(found) > 1 and (again.mcs, again.tb_size, again.prbs) == (
        first.mcs,
        first.tb_size,
        48,
    )
    assert (again.rv, again.pdu["new_data_indicator"]) == (2, 0)
    [narrow] = cell.schedule(17, {}, free_prbs=range(10, 40), resend=[again])
    assert (narrow.rv, narrow.prbs, narrow.tb_size) == (3, 30, first.tb_size)
    assert narrow.mcs == 28 + narrow.modulation // 2
    assert cell.schedule(25, {}, free_prbs=[3], resend=[narrow]) == []


def test_ues_with_no_srs_are_served_alone():
    cell, _ = sounded_cell(2)
    for rnti in (8, 9):
        cell.add_ue(rnti)
    found = cell.schedule(1, {0: 1, 1: 1, 8: 9, 9: 9})
    spans = [(grant.first_prb, grant.prbs) for grant in found]
    alone = [spans.count(span) for grant, span in zip(found, spans, strict=True) if grant.rnti > 7]
    assert alone and set(alone) == {1}


def test_select_mcs_keeps_the_stacks_group_and_allows_for_its_power():
    cell, _ = sounded_cell(4, ports=2)
    found = cell.select_mcs(1, [3, 0, 2], 6, 20, ranks=[1, 2, 1])
    assert [(g.rnti, g.rank, g.first_prb, g.prbs) for g in found] == [
        (3, 1, 6, 20),
        (0, 2, 6, 20),
        (2, 1, 6, 20),
    ]
    [full] = cell.select_mcs(2, [1], 0, 48)
    cell.on_phr(2, 1, -10, 48)
    assert cell.select_mcs(3, [1], 0, 48)[0].mcs <= full.mcs - 8


def test_the_pdu_has_fapis_names_and_units():
    cell, _ = sounded_cell(
        1, ports=2, profile="ocudu", symbols=12, first_symbol=2, mapping_type="B"
    )
    [grant] = cell.select_mcs(1, [0], 3, 10, ranks=2)
    assert grant.pdu == {
        "rnti": 0,
        "mcs_index": grant.mcs,
        "mcs_table": 1,
        "target_code_rate": round(
            10240 * float(rules.decode_mcs_index(rules.torch.tensor(grant.mcs), 2, True, False)[1])
        ),
        "qam_mod_order": grant.modulation,
        "num_of_layers": 2,
        "rb_start": 3,
        "rb_size": 10,
        "start_symbol_index": 2,
        "num_of_symbols": 12,
        "ul_dmrs_sym_pos": 0b1_0000_1000_0100,
        "dmrs_ports": 0b11,
        "dmrs_config_type": 0,
        "num_dmrs_cdm_groups_no_data": 2,
        "tb_size": rules.tb_size(grant.mcs, 2, 2, 10, 12, 36) // 8,
        "rv_index": 0,
        "new_data_indicator": 1,
    }


def test_a_group_steps_over_the_sizes_that_a_detector_has_no_model_for(tmp_path):
    publish_part_of_kbest(tmp_path, ("222", "224", "244", "444"))
    cell, _ = sounded_cell(5, snr_db=8, detector="vendor", models=tmp_path, max_streams=4)
    for ues, expected in (5, 3), (3, 3), (2, 1):
        grants = cell.schedule(4, dict.fromkeys(range(ues), 1))
        assert set(Counter(grant.first_prb for grant in grants).values()) == {expected}


def test_a_detector_that_needs_one_modulation_gets_one(tmp_path):
    publish_part_of_kbest(tmp_path, ("22", "44", "66"))
    cell, channels = sounded_cell(2, snr_db=30, detector="vendor", models=tmp_path)
    free, _ = sounded_cell(2, snr_db=30)
    for each in cell, free:
        each.on_srs(1, 1, channels[1], snr_db=10)
    assert len({grant.modulation for grant in free.select_mcs(4, [0, 1], 0, 48)}) == 2
    for grants in cell.select_mcs(4, [0, 1], 0, 48), cell.schedule(5, {0: 1, 1: 3}):
        assert len(grants) == 2
        assert len({(grant.first_prb, grant.modulation) for grant in grants}) == 1
