"""``choose_grants``, and what changes with a user's allocation."""

import numpy as np
import pytest
from support import grants
from support.channels import covariance, gaussian, rayleigh

from bmdr import InvalidArgumentError
from bmdr.results import USER_FIELDS
from bmdr_training import simulate_blocks

TURNS = np.exp(-2j * np.pi * np.arange(52)[:, None] * [0, 0.013, 0.04, 0.09])
H = np.tensordot(TURNS, gaussian((4, 8, 12)), 1)
SPANS = [(26, 26), (0, 52), (0, 26), (3, 1), (40, 8), (26, 26), (10, 4)]
OPTIONS = [
    {},
    {"sounding_error": 0.2, "correlation": 0.95},
    {"headroom_prbs": np.linspace(1, 40, 12), "weights": np.linspace(2, 1, 12), "detector": "zf"},
    {"profile": "ocudu", "streams": 2, "codebook": "coherent", "sounding_error": 0.05},
    {"covariance": covariance((52,), 8), "unseen_fading": True, "detector": "kbest32"},
    {"fixed": {3: 4}, "correlation": 0.9},
]


@pytest.mark.parametrize("options", OPTIONS, ids=",".join)
def test_each_allocation_gets_about_what_it_would_alone(backend, predictor, options):
    given = {"detector": "lmmse", "max_streams": 4} | options
    shares = []
    for (first, prbs), found in zip(
        SPANS, backend.choose_grants(H, 52, SPANS, **given), strict=True
    ):
        own = given | {"prbs": prbs, "allocated": slice(first, first + prbs)}
        alone = predictor.choose_group(H, **own)
        shares.append(found.weighted_throughput / alone.weighted_throughput)
        if (found.users, found.rank, found.tpmi) == (alone.users, alone.rank, alone.tpmi):
            for name in USER_FIELDS:
                expected = getattr(alone.links, name)
                np.testing.assert_allclose(getattr(found.links, name), expected, rtol=1e-6)
    assert np.mean(shares) > 0.98


@pytest.mark.parametrize("res_of_a_prb", [0.25, 1, 12])
def test_prbs_are_found_at_any_resolution(backend, res_of_a_prb):
    h = np.full((int(48 * res_of_a_prb), 1, 2), 0.1)
    h[: len(h) // 3, 0, 0] = h[len(h) // 3 :, 0, 1] = 10
    found = backend.choose_grants(h, 48, [(15, 1), (16, 1), (0, 16), (20, 28)], detector="zf")
    assert [each.users for each in found] == [[0], [1], [0], [1]]


def test_skipped_res_stay_out(backend):
    h = H.copy()
    h[3] = np.nan
    for given in ({}, {"correlation": 0.9}):
        found = backend.choose_grants(h, 52, [(0, 8), (20, 8)], skip_invalid=True, **given)
        assert [each.skipped for each in found] == [(3,), (3,)]
        with pytest.raises(InvalidArgumentError, match="none is left"):
            backend.choose_grants(h, 52, [(0, 8), (3, 1)], skip_invalid=True, **given)


@pytest.mark.parametrize(
    ("allocations", "options", "cause"),
    [
        ([], {}, "allocations: expected 1 to 64 pairs"),
        ((0, 8), {}, "pairs"),
        ([(0, 1)] * 65, {}, "pairs"),
        ([(0, 8), (50, 3)], {}, r"allocations\[1\]: PRBs from 50 on, in a band of 52.* 1 to 2"),
        ([(-1, 3)], {}, "first PRB"),
        ([(0, 8)], {"allocated": [1]}, "allocated: does not apply"),
        ([(0, 8), (0, 1)], {"reserved_res": 200}, "1 PRBs have 144 REs"),
    ],
)
def test_refusals(backend, allocations, options, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        backend.choose_grants(H, 52, allocations, **options)


def test_beyond_its_headroom_a_users_total_power_is_fixed(backend):
    h, given = H[:, :, :3], {"prbs": 24, "streams": [1, 2], "sounding_error": 0.1}
    limited, weaker = {"headroom_prbs": [None, 6]}, {"power": [1, 0.5]}
    for ask in (
        lambda **own: backend.predict_bler(h, 9, **own),
        lambda **own: backend.select_mcs(h, **own),
        lambda **own: backend.select_mcs_groups(h, [[0, 1]], **own).groups[0],
        lambda **own: backend.choose_group(h, **own).links,
    ):
        expected = ask(**given, **weaker).sinr_db
        np.testing.assert_allclose(ask(**given, **limited).sinr_db, expected, rtol=1e-6)
        assert ask(**given, headroom_prbs=24).sinr_db[-1] > expected[-1] + 2


def test_uci_leaves_the_size_alone_and_costs_what_it_does_in_decoding(backend):
    given = {"prbs": 4, "symbols": 14, "overhead": 24, "detector": "lmmse"}
    h = rayleigh(48, 2, 1, 0)
    powers = 10 ** (np.arange(0, 20, 0.25) / 10)
    rated = [backend.predict_bler(h, 13, **given, power=p, reserved_res=150) for p in powers]
    assert (rated[0].tb_size, rated[0].coded_bits) == (grants.tb_size(13, 1, 1, 4, 14, 24), 1704)
    half = powers[np.argmax([each.bler[0] < 0.5 for each in rated])]
    failed = [
        simulate_blocks(h * (half * factor) ** 0.5, 13, **given, reserved_res=150, blocks=32).mean()
        for factor in (0.85, 1.18)
    ]
    assert failed[0] > 0.7 and failed[1] < 0.2
    assert backend.predict_bler(h, 13, **given, power=half * 0.85).bler < 0.01
    assert backend.predict_bler(h, 28, **given, power=1e4, reserved_res=575).bler == pytest.approx(
        1
    )


def test_a_retransmission_has_the_index_that_tells_the_phone_its_size(backend):
    h = H[:, :, :1] / 4
    first = backend.predict_bler(h, 20, 6)

    def signalled(mcs, prbs, **options):
        again = backend.predict_bler(h, mcs, prbs, rv=2, earlier=[first], **options)
        group = backend.choose_group(h, prbs, fixed={0: mcs}, rv=2, earlier=[first], **options)
        assert group.links.mcs == again.mcs and again.tb_size == first.tb_size
        return again.mcs[0]

    assert signalled(20, 6) == signalled(20, 6, reserved_res=30) == 20
    assert (signalled(31, 4), signalled(20, 4), signalled(12, 6)) == (31, 31, 30)
