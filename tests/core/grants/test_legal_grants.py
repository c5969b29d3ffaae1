"""Every answer is a grant that a phone can send, and fares as it says."""

import itertools

import numpy as np
import pytest
from support import grants
from support.channels import gaussian, rayleigh
from support.grants import CODEBOOKS, TPMIS, layers_of

from bmdr import InvalidArgumentError, Predictor, precoding_matrix
from bmdr_training import simulate_blocks

LAYOUTS = [(1, 1), (1, 2), (2, 1), (2, 2), (2, 3)]
PILOTS = [[2], [2, 11], [2, 7, 11], [2, 3], [2, 3, 10, 11]]


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cells")
    (folder / "profiles").mkdir()
    for kind, fewest in LAYOUTS:
        (folder / f"profiles/{kind}-{fewest}.toml").write_text(
            f"format_version = 1\nsymbols = 14\ndmrs_symbols = [2]\n"
            f"[dmrs]\ntype = {kind}\nmin_cdm_groups = {fewest}\n"
        )
    return folder


@pytest.fixture(scope="module")
def cells(registry):
    return Predictor(registry)


def draw(seed, band=12, res_of_a_prb=1):
    rng = np.random.default_rng(seed)
    users, rx = int(rng.integers(1, 9)), int(rng.choice([2, 4, 8, 16]))
    kind, fewest = LAYOUTS[rng.integers(5)]
    cell = {"type": kind, "min_cdm_groups": fewest, "dmrs_symbols": PILOTS[rng.integers(5)]}
    cell |= {"symbols": 14, "max_users": rng.choice([1, 2, 16]), "max_streams": rng.choice([3, 16])}
    phones = {
        "streams": rng.choice([1, 2, 4], users),
        "codebook": rng.choice(CODEBOOKS, users),
        "max_rank": rng.choice([1, 2, 3, 4, 4], users),
        "full_power": rng.random(users) < 0.5,
        "power": 10 ** rng.uniform(0, 2.5, users) / rx,
        "headroom_prbs": rng.choice([2, 7.5, np.inf], users),
        "buffer_bits": rng.choice([0, 80, 3000, np.inf, np.inf], users),
        "reserved_res": rng.choice([0, 0, 40], users),
        "weights": rng.uniform(0.5, 2, users),
        "table": np.full(users, rng.integers(1, 4)),
    }
    phones = {name: values.tolist() for name, values in phones.items()}
    delays = rng.exponential(2e-3, 4) * np.arange(0, 12 * band, 12 // res_of_a_prb)[:, None]
    h = np.tensordot(
        np.exp(-2j * np.pi * delays), gaussian((4, rx, sum(phones["streams"])), seed), 1
    )
    given = {name: cell[name] for name in ("dmrs_symbols", "max_users", "max_streams")} | phones
    given |= {"profile": f"{kind}-{fewest}", "detector": rng.choice(["lmmse", "zf", "kbest32"])}
    return h / 2, cell, phones, given, rng


def sent(h, choice, phones, prbs):
    layers = []
    for user, rank, tpmi in zip(choice.users, choice.rank, choice.tpmi, strict=True):
        power = phones["power"][user] * min(phones["headroom_prbs"][user] / prbs, 1)
        layers.append(
            layers_of(h, phones["streams"], user, rank, tpmi, power, phones["full_power"][user])
        )
    return np.concatenate(layers, axis=2)


def test_the_precoders_are_sionnas():
    for (ports, rank), counts in TPMIS.items():
        for tpmi in range(counts[-1]):
            expected = grants.precoder(ports, rank, tpmi)
            np.testing.assert_allclose(precoding_matrix(ports, rank, tpmi), expected, atol=1e-7)
        with pytest.raises(InvalidArgumentError, match=f"no TPMI {counts[-1]} of rank {rank}"):
            precoding_matrix(ports, rank, counts[-1])


def test_every_answer_of_a_sweep_is_legal(cells):
    ranks, groups = set(), set()
    for seed in range(150):
        h, cell, phones, given, rng = draw(seed)
        given |= {"sounding_error": 0.02, "correlation": 0.98} if rng.random() < 0.3 else {}
        given |= {"estimator": "ocudu"} if rng.random() < 0.3 else {}
        spans = [(0, 12), (int(rng.integers(6)), int(rng.integers(1, 7)))]
        choices = [cells.choose_group(h, 12, **given), *cells.choose_grants(h, 12, spans, **given)]
        for choice, prbs in zip(choices, (12, 12, spans[1][1]), strict=True):
            grants.check(choice, prbs, cell, phones)
            assert not any(each.startswith(("no_dci", "dmrs_ports")) for each in choice.warnings)
            ranks, groups = ranks | {*choice.rank}, groups | {choice.cdm_groups}
    assert (ranks, groups) == ({1, 2, 3, 4}, {0, 1, 2, 3})


def test_real_blocks_fail_as_predicted(cells):
    said, failed, bolder = [], [], []
    for seed in range(24):
        h, cell, phones, given, _ = draw(seed, band=4, res_of_a_prb=12)
        phones["buffer_bits"] = given["buffer_bits"] = None
        choice = cells.choose_group(h, 4, **given | {"detector": "lmmse", "target_bler": 0.3})
        if not choice.users:
            continue
        overhead = len(cell["dmrs_symbols"]) * choice.cdm_groups * (8 - 2 * cell["type"])
        own = {"streams": choice.rank, "overhead": overhead, "blocks": 16, "detector": "lmmse"}
        own |= {"reserved_res": np.take(phones["reserved_res"], choice.users)}
        asked = choice.links.mcs, 4, 14, phones["table"][0]
        layers = sent(h, choice, phones, 4)
        failed += simulate_blocks(layers, *asked, **own).mean(axis=1).tolist()
        bolder += simulate_blocks(layers * 0.8, *asked, **own).mean(axis=1).tolist()
        said += choice.links.bler.tolist()
    assert np.mean(failed) == pytest.approx(np.mean(said), abs=0.03)
    assert np.mean(bolder) > 0.5


@pytest.mark.parametrize("codebook", CODEBOOKS)
@pytest.mark.parametrize("streams", [[2, 2, 1], [4, 1]])
def test_it_is_near_a_search_of_every_precoder(predictor, codebook, streams):
    shares, kind = [], CODEBOOKS.index(codebook)
    for seed in range(4):
        h = rayleigh(6, 4, sum(streams), 0, seed) / 2 + gaussian((4, sum(streams)), seed + 9)
        power, full = 10 ** np.random.default_rng(seed).uniform(-0.3, 1.5, len(streams)), seed % 2
        options = [
            [None]
            + [
                layers_of(h, streams, user, rank, tpmi, power[user], full)
                for rank in range(1, ports + 1)
                for tpmi in range(TPMIS[ports, rank][kind])
            ]
            for user, ports in enumerate(streams)
        ]
        best = 0
        for chosen in itertools.product(*options):
            layers = [own for own in chosen if own is not None]
            if 0 < sum(ranks := [own.shape[2] for own in layers]) <= 4:
                found = predictor.select_mcs(np.dstack(layers), 6, streams=ranks, detector="lmmse")
                best = max(best, found.throughput.sum())
        given = {"streams": streams, "power": power, "codebook": codebook, "full_power": full}
        shares.append(
            predictor.choose_group(h, 6, detector="lmmse", **given).weighted_throughput / best
        )
    assert 0.98 < np.mean(shares) <= max(shares) < 1.001


def test_a_long_list_of_coherent_candidates_keeps_the_best_beam(backend):
    h = rayleigh(12, 4, 160, -10)
    h[:, :, 68:72] = gaussian((12, 4, 1)) * grants.precoder(4, 1, 21).conj().T * 4
    given = {"streams": 4, "codebook": "coherent", "max_users": 1, "detector": "lmmse"}
    choice = backend.choose_group(h, 6, **given)
    assert (choice.users, choice.rank, choice.tpmi) == ([17], [1], [21])


def test_rank_three_is_on_the_only_ports_that_have_a_precoder(backend):
    h = 30 * np.eye(4) * [0, 1, 1, 1]
    choice = backend.choose_group(h, 6, streams=4, max_rank=3, detector="lmmse")
    assert choice.rank == [2] and choice.ports[0][0] > 0


def test_idle_ports_power_is_lost_once(backend):
    h, given = rayleigh(6, 4, 4, 0), {"streams": 4, "max_rank": 1, "detector": "lmmse"}
    for options, power in (({}, 1), ({"full_power": True}, 4), ({"full_power": 0, "power": 8}, 2)):
        choice = backend.choose_group(h, 6, **given, **options)
        alone = backend.select_mcs(h[:, :, choice.tpmi], 6, power=power, detector="lmmse")
        assert choice.links.sinr_db == pytest.approx(alone.sinr_db, abs=1e-3)


def test_stock_ocudu_gets_one_user_with_layer_i_on_port_i(backend):
    h = np.broadcast_to(20 * gaussian((4, 8)), (24, 4, 8))
    choice = backend.choose_group(h, 24, streams=2, profile="ocudu")
    assert (len(choice.users), choice.dmrs_ports, choice.cdm_groups) == (1, [[0, 1]], 2)
    assert len(backend.choose_group(h, 24, streams=2, profile="ocudu", max_users=4).users) > 1
    one = {"streams": 2, "profile": "ocudu", "max_rank": 1, "power": 1e-3}
    lost, moved = (backend.choose_group(h, 24, **one, full_power=f).links for f in (None, True))
    assert (moved.mean_sinr_db - lost.mean_sinr_db) == pytest.approx(3, abs=0.6)


def test_a_group_is_as_large_as_its_dmrs_allow(backend):
    h, given = rayleigh(12, 32, 14, 20), {"prbs": 6, "detector": "zf", "symbols": 14}
    sizes = [len(backend.choose_group(h, **given, dmrs_symbols=p).users) for p in ([2], [2, 3])]
    assert sizes == [4, 8]
    twelve = backend.choose_group(h, 6, detector="zf")
    assert (twelve.dmrs_ports, twelve.cdm_groups) == ([[port] for port in range(12)], 3)


def test_no_streams_are_rated_without_a_port(backend):
    h, given = rayleigh(12, 32, 14, 20), {"prbs": 6, "detector": "zf"}
    six = {"h": h[:, :, :6], "profile": "sionna", **given}
    for call, cause in (
        (lambda: backend.select_mcs(**six), "have 4 ports"),
        (lambda: backend.predict_bler(**six, mcs=3), "have 4 ports"),
        (lambda: backend.select_mcs_groups(**six, groups=[[0], range(5)]), r"groups\[1\]"),
        (lambda: backend.select_mcs(h, **given), "12 ports at most"),
    ):
        with pytest.raises(InvalidArgumentError, match=cause):
            call()
    assert len(backend.select_mcs(**six, dmrs_symbols=[2, 3]).mcs) == 6


def test_the_overhead_follows_the_ports_in_every_call(cells):
    h, given = rayleigh(6, 8, 6, 20), {"prbs": 6, "profile": "2-1", "detector": "lmmse"}
    groups = [[0, 1, 2], [5], [0, 1, 2, 3, 4], [1, 0]]
    found = cells.select_mcs_groups(h, groups, **given).groups
    for who, links, dmrs_res in zip(groups, found, (8, 4, 12, 4), strict=True):
        assert (links.coded_bits == (168 - dmrs_res) * 6 * links.modulation).all()
        assert links.tb_size.tolist() == cells.select_mcs(h[:, :, who], **given).tb_size.tolist()


def test_a_small_buffer_is_worth_only_what_it_holds(backend):
    h, given = rayleigh(6, 4, 4, [25, 25, 8, 8]), {"streams": 2, "detector": "lmmse", "prbs": 6}
    assert backend.choose_group(h, **given, max_users=1, buffer_bits=[80, None]).users == [1]
    alone = backend.choose_group(h, **given, buffer_bits=[80, 0])
    assert (alone.users, alone.rank, alone.links.mcs) == ([0], [1], [0])
    assert alone.weighted_throughput == pytest.approx(80)
    enough = backend.choose_group(h, **given, buffer_bits=[2000, 0]).links
    assert 2000 <= enough.tb_size[0] < 2400


def test_a_fixed_user_keeps_its_precoder(backend):
    h, given = rayleigh(6, 4, 5, 20), {"streams": [4, 1], "detector": "lmmse", "prbs": 6}
    choice = backend.choose_group(h, fixed={0: (4, 2, 17)}, **given)
    assert (choice.rank[0], choice.tpmi[0], choice.ports[0]) == (2, 17, [0, 1, 2, 3])
    layers = np.dstack([layers_of(h, [4, 1], 0, 2, 17), h[:, :, 4:]])
    links = backend.predict_bler(layers, choice.links.mcs, **given | {"streams": [2, 1]})
    np.testing.assert_allclose(choice.links.sinr_db, links.sinr_db, atol=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"codebook": "full"}, "codebook: expected one of"),
        ({"streams": [3, 5]}, "user 0 has 3 ports"),
        ({"streams": 8}, "user 0 has 8 ports"),
        ({"fixed": {0: (4, [0, 1, 3])}}, "have no TPMI"),
        ({"max_rank": 0}, "max_rank"),
        ({"full_power": "no"}, "full_power: expected True or False"),
        ({"buffer_bits": [1, np.nan]}, "buffer_bits: nan for user 1"),
        ({"headroom_prbs": -3}, r"headroom_prbs: -3 for user 0.*not dB"),
        ({"reserved_res": 864}, "reserved_res: 864 leaves no data"),
        ({"max_users": 0}, "max_users"),
        ({"max_users": 1, "fixed": {0: (1, [0]), 1: (1, [0])}}, "max_users is 1"),
        ({"fixed": {0: (1, 3, 7)}}, "no TPMI 7 of rank 3"),
        ({"fixed": {0: 1, 1: (1, [0])}, "dmrs_symbols": [2]}, r"ranks \[4, 1\]"),
    ],
)
def test_refusals(backend, options, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        backend.choose_group(rayleigh(6, 8, 8), 6, **{"streams": 4} | options)
