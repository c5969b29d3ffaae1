"""The C++ client's answers are Python's, and it refuses what is malformed."""

import numpy as np
import pytest
from support import cpp
from support.channels import covariance, rayleigh
from support.cpp import CppClient

from bmdr.nr.precoders import CODEBOOKS
from bmdr.results import USER_FIELDS

pytestmark = cpp.needs_toolchain

H = rayleigh(24, 4, 4, snr_db=[22, 18, 16, 12])
CANDIDATES = rayleigh(24, 4, 7, snr_db=18, seed=1)
HOLED = np.concatenate([H, np.zeros_like(H[:2]), np.full_like(H[:1], np.nan)])
CHANNEL_OPTIONS = [
    {"streams": [1, 2, 1]},
    {"power": [1, 0.5, 2, 0.25]},
    {"target_snr_db": 7},
    {"noise_var": np.linspace(0.5, 3, 24)},
    {"noise_var_db": 3},
    {"covariance": covariance((24,), 4).astype("c8")},
    {"error_covariance": covariance((), 4).astype("c8")},
    {"dmrs_error": 0.2},
    {"detector": "lmmse"},
    {"family": "cnn"},
]
LINK_OPTIONS = [
    {"symbols": 9},
    {"overhead": 12},
    {"x_overhead": 12, "mapping_type": "B"},
    {"decoder": "min-sum-8"},
    {"table": 2},
    {"table": [1, 2, 3, 2]},
    {"table": [2] * 4},
    {"offset_db": [1, -2, 0, 3]},
    {"sounding_error": 0.3},
    {"correlation": [0.9, 1, 0.95, 0.8]},
    {"allocated": [2, 3, 4, 5]},
    {"allocated_prbs": list(range(10, 34)), "band_prbs": 48},
    {"profile": "sionna", "symbols": 14},
    {"estimator": "ocudu", "dmrs_symbols": [2, 9], "evm": [0, 0.1, 0, 0.05]},
    {"doppler_hz": 200, "spacing_khz": 15},
    {"headroom_prbs": [3, np.inf, 30, 12]},
    {"reserved_res": [0, 900, 20, 300]},
    {"unseen_fading": [True, False, False, True]},
]
SELECTION_OPTIONS = [
    {"retransmissions": 2, "rv_sequence": [0, 0, 3], "target_bler": 0.9, "correlation": 0.8},
    {"target_bler": 0.001},
    {"target_bler": [0.001, 0.4, 0.01, 0.3]},
    {"target_bler": [0.01] * 4},
    {"max_mcs": [3, 9, 28, 5]},
]


@pytest.fixture(scope="module")
def asker(server):
    with CppClient(server.address) as connected:
        yield connected


def column(answer, name):
    return [user[name] for user in answer.users]


def assert_same(answer, expected, names=USER_FIELDS):
    assert (answer.freshness, answer.last_status, answer.last_message) == (cpp.FRESH, cpp.OK, "")
    for name in names:
        values = [-1 if value is None else value for value in getattr(expected, name)]
        assert column(answer, name) == pytest.approx(values, rel=1e-9), name
    assert (answer.model, answer.skipped_res) == (expected.model, len(expected.skipped))
    assert tuple(answer.warnings.splitlines()) == expected.warnings


def names(options):
    return "-".join(options) or "defaults"


@pytest.mark.parametrize("options", [{}, *CHANNEL_OPTIONS], ids=names)
def test_predict(asker, predictor, options):
    answer = asker.ask("predict", H, modulation=4, **options)
    assert_same(answer, predictor.predict(H, 4, **options), ["bmdr"])


@pytest.mark.parametrize(
    "options", [{}, *CHANNEL_OPTIONS, *LINK_OPTIONS, *SELECTION_OPTIONS], ids=names
)
def test_select_mcs(asker, predictor, options):
    answer = asker.ask("select_mcs", H, prbs=24, **options)
    assert_same(answer, predictor.select_mcs(H, 24, **options))


def test_skipped_res_warnings_and_a_user_without_an_mcs(asker, predictor):
    options = {"skip_invalid": True, "skip_empty": True, "power": [1, 1, 1, 1e-4]}
    answer = asker.ask("select_mcs", HOLED, prbs=24, **options)
    assert_same(answer, predictor.select_mcs(HOLED, 24, **options))
    assert (answer.skipped_res, answer.users[3]["mcs"]) == (3, -1)
    assert "skipped_res: " in answer.warnings


def test_a_profile_has_its_own_symbols(asker, predictor):
    answer = asker.ask("select_mcs", H, prbs=24, profile="ocudu", symbols=0)
    assert_same(answer, predictor.select_mcs(H, 24, profile="ocudu"))


def test_a_pinned_model(asker, predictor):
    pinned = predictor.predict(H, 4, family="cnn").model
    assert asker.ask("predict", H, modulation=4).model != pinned
    assert asker.ask("predict", H, modulation=4, model=pinned).model == pinned


def test_predict_bler_through_retransmissions(asker, predictor):
    mcs, links, results = [28, 27, 25, 24], [], []
    for rv in (0, 2, 3):
        answer = asker.ask("predict_bler", H, mcs=mcs, prbs=24, rv=rv, earlier=links)
        results.append(predictor.predict_bler(H, mcs, 24, rv=rv, earlier=results))
        assert_same(answer, results[-1])
        links += answer.users
    answer = asker.ask("predict_bler", H, mcs=mcs, prbs=24, rv=[0, 0, 2, 0], earlier=[links[2]])
    earlier = [[None, None, (results[0], 2), None]]
    assert_same(answer, predictor.predict_bler(H, mcs, 24, rv=[0, 0, 2, 0], earlier=earlier))


@pytest.mark.parametrize(
    ("options", "fixed"),
    [
        ({}, {}),
        ({"weights": [1, 5, 0, 2, 1], "max_streams": 2}, {}),
        ({"detector": "lmmse", "max_mcs": 9, "target_bler": 0.01, "correlation": 0.95}, {}),
        ({}, {0: (4, [1]), 3: (6, None)}),
    ],
)
def test_choose_group(asker, predictor, options, fixed):
    ids = [0x4601, 0x4777, 17, 65535, 2**32 - 1]
    options = {"streams": [2, 1, 1, 2, 1], **options}
    rows = [(user, mcs, sum(1 << p for p in ports or [])) for user, (mcs, ports) in fixed.items()]
    answer = asker.ask("choose_group", CANDIDATES, prbs=24, ids=ids, fixed=rows, **options)
    told = {user: (mcs, ports) if ports else mcs for user, (mcs, ports) in fixed.items()}
    group = predictor.choose_group(CANDIDATES, 24, fixed=told, **options)
    assert_same(answer, group.links)
    assert column(answer, "user") == list(group.users) != []
    assert column(answer, "id") == [ids[user] for user in group.users]
    assert column(answer, "ports") == [sum(1 << p for p in ports) for ports in group.ports]
    assert column(answer, "rank") == list(map(len, group.ports))
    assert answer.weighted_throughput == pytest.approx(group.weighted_throughput)


def assert_same_grant(answer, group):
    assert_same(answer, group.links)
    assert column(answer, "user") == group.users != []
    assert (column(answer, "rank"), column(answer, "tpmi")) == (group.rank, group.tpmi)
    assert column(answer, "dmrs_ports") == [sum(1 << p for p in own) for own in group.dmrs_ports]
    assert answer.cdm_groups == group.cdm_groups


@pytest.mark.parametrize(
    "options",
    [
        {"codebook": ["coherent", "partial", "non-coherent"], "max_streams": 2},
        {"max_rank": [1, 2, 1], "full_power": [False, True, False]},
        {"max_users": 1, "buffer_bits": [np.inf, 100, 0]},
    ],
    ids=names,
)
def test_the_phones_options(asker, predictor, options):
    options = {"streams": [2, 4, 1], "detector": "lmmse"} | options
    codes = [CODEBOOKS.index(name) for name in options.get("codebook", ())]
    answer = asker.ask("choose_group", CANDIDATES, prbs=24, **options | {"codebook": codes})
    assert_same_grant(answer, predictor.choose_group(CANDIDATES, 24, **options))
    assert (
        answer.users
        != asker.ask("choose_group", CANDIDATES, prbs=24, streams=[2, 4, 1], detector="lmmse").users
    )


def test_a_fixed_users_precoder(asker, predictor):
    fixed = {"fixed": [(0, 3, 2), (1, 4, 0)], "fixed_rank": [0, 2], "fixed_tpmi": [0, 15]}
    answer = asker.ask("choose_group", CANDIDATES, prbs=24, streams=[2, 4, 1], **fixed)
    told = {0: (3, [1]), 1: (4, 2, 15)}
    assert_same_grant(answer, predictor.choose_group(CANDIDATES, 24, streams=[2, 4, 1], fixed=told))


def test_each_allocation_has_its_own_answer_until_another_question_is_answered(asker, predictor):
    spans, given = [(0, 24), (3, 2), (12, 12)], {"streams": [2, 4, 1], "correlation": 0.95}
    asker.ask("choose_grants", CANDIDATES, prbs=24, allocations=spans, **given)
    refused = asker.ask("choose_grants", CANDIDATES, prbs=24, allocations=[(20, 5)])
    assert "allocations[0]" in refused.last_message == asker.look_up(allocation=2).last_message
    asker.ask("choose_grants", CANDIDATES, prbs=24, allocations=spans, **given)
    for place, group in enumerate(predictor.choose_grants(CANDIDATES, 24, spans, **given)):
        answer = asker.look_up(allocation=place)
        assert_same_grant(answer, group)
        assert ((answer.first, answer.prbs), answer.allocation_count) == (spans[place], 3)
        assert answer.allocations == 0  # Of memory.
    assert asker.look_up(allocation=3).freshness == cpp.MISSING
    asker.ask("select_mcs", H, prbs=6)
    assert asker.look_up(allocation=1).freshness == cpp.MISSING


def test_a_fixed_user_keeps_its_earlier_results(asker, predictor):
    link = asker.ask("predict_bler", H, mcs=28, prbs=24).users[2]
    answer = asker.ask("choose_group", H, prbs=12, fixed=[(2, 30, 0)], rv=2, earlier=[link])
    earlier = [[None, None, (predictor.predict_bler(H, 28, 24), 2), None]]
    assert_same(answer, predictor.choose_group(H, 12, fixed={2: 30}, rv=2, earlier=earlier).links)


def test_the_tag_and_the_ids_come_back(asker):
    answer = asker.ask("select_mcs", H, prbs=6, streams=[1, 3], ids=[9, 7], tag=2**64 - 1)
    assert (answer.kind, answer.tag) == (cpp.KINDS["select_mcs"], 2**64 - 1)
    seen = [column(answer, name) for name in ("user", "id", "ports", "rank")]
    assert seen == [[0, 1], [9, 7], [0b1, 0b111], [1, 3]]


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ({"target_bler": 2}, cpp.INVALID_ARGUMENT, "target_bler"),
        ({"detector": "unheard-of"}, cpp.NOT_FOUND, "unheard-of"),
    ],
)
def test_the_servers_refusal_leaves_the_last_good_answer(asker, options, status, cause):
    good = asker.ask("select_mcs", H, prbs=6)
    after = asker.ask("select_mcs", H, prbs=6, **options)
    assert (after.last_status, after.tag, after.users) == (status, good.tag, good.users)
    assert cause in after.last_message
    assert after.age_s > good.age_s
    assert asker.look_up(max_age_s=good.age_s).freshness == cpp.STALE
    assert asker.ask("select_mcs", H, prbs=6).last_message == ""


@pytest.mark.parametrize(
    ("kind", "h", "fields", "cause"),
    [
        (9, H, {}, "kind: 9"),
        ("predict", H, {}, "modulation: missing"),
        ("predict", H, {"modulation": 4, "prbs": 6}, "prbs: does not apply"),
        ("predict_bler", H, {"prbs": 6}, "mcs: missing"),
        ("select_mcs", H, {}, "prbs: expected 1 to 275, got 0"),
        ("select_mcs", None, {"prbs": 6}, "either h or srs"),
        ("select_mcs", H, {"prbs": 6, "rx": 0}, "got [24, 0, 4]"),
        ("select_mcs", rayleigh(1, 32, 17), {"prbs": 6}, "1 to 16 columns"),
        ("select_mcs", H, {"prbs": 6, "weights": 2}, "weights: does not apply"),
        ("select_mcs", H, {"prbs": 6, "streams": [2, 1]}, "4 in all"),
        ("select_mcs", H, {"prbs": 6, "streams": [4, 0]}, "streams: expected 1 to"),
        ("select_mcs", H, {"prbs": 6, "ids": [1]}, "ids: 1 values for 4 users"),
        ("select_mcs", H, {"prbs": 6, "offset_db": [1, 2]}, "offset_db: 2 values for 4 users"),
        ("select_mcs", H, {"prbs": 6, "covariance": covariance((2,), 4)}, "2 values for 24 REs"),
        ("select_mcs", H, {"prbs": 6, "evm": [0.1, 0.1]}, "evm: 2 values for 4 users"),
        ("select_mcs", H, {"prbs": 6, "dmrs_symbols": range(5)}, "5 values, but at most 4"),
        ("choose_group", H, {"prbs": 6, "fixed": [(4, 0, 0)]}, "fixed: no user 4"),
        ("choose_group", H, {"prbs": 6, "codebook": 3}, "codebook: 3"),
        ("choose_group", H, {"prbs": 6, "fixed": [(0, 0, 0)], "fixed_rank": 1}, "give both"),
        ("choose_group", H, {"prbs": 6, "allocations": [(0, 1)]}, "allocations: does not apply"),
        ("choose_grants", H, {"prbs": 6}, "allocations: expected 1 to 64, got 0"),
        (
            "choose_grants",
            H,
            {"prbs": 6, "allocations": [(0, 1)], "allocated": 1},
            "allocated: does",
        ),
    ],
)
def test_a_malformed_question_is_refused_at_once(asker, kind, h, fields, cause):
    before = asker.counts()
    refused = asker.submit(kind, h, **fields)
    assert refused.status == cpp.INVALID_ARGUMENT
    assert cause in refused.error
    assert asker.counts() == before


def test_a_look_up_allocates_nothing(asker):
    submitted = asker.submit("select_mcs", H, key=5, prbs=6)
    assert submitted.allocations > 0  # So the count sees into the library.
    found = [asker.look_up(key=6), asker.outcome(submitted), asker.look_up(5, max_age_s=0)]
    assert [answer.freshness for answer in found] == [cpp.MISSING, cpp.FRESH, cpp.STALE]
    assert [answer.allocations for answer in found] == [0, 0, 0]
