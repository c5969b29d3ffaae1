import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.channels import covariance, gaussian, rayleigh
from support.registries import publish_constant

from bmdr import InvalidArgumentError, ModelNotFoundError, Predictor
from bmdr.results import USER_FIELDS

H = rayleigh(24, 4, 8, np.linspace(10, 24, 8))
FULL = {"full_power": True}


def columns_of(choice, streams):
    starts = np.cumsum([0, *streams])
    return [starts[u] + p for u, own in zip(choice.users, choice.ports, strict=True) for p in own]


def brute_force(predictor, h, streams, power, weights, most, **options):
    """One call of select_mcs for every set of ports."""
    owners, best = np.repeat(range(len(streams)), streams), 0
    for size in range(1, most + 1):
        for columns in itertools.combinations(range(len(owners)), size):
            users, ranks = np.unique(owners[list(columns)], return_counts=True)
            links = predictor.select_mcs(
                h[:, :, columns], streams=ranks, power=power[users], **options
            )
            best = max(best, weights[users] @ links.throughput)
    return best


@settings(max_examples=12)
@given(
    st.integers(0, 999),
    st.sampled_from(["lmmse", "kbest32"]),
    st.sampled_from([(1,) * 8, (2, 2, 2, 1), (4, 2, 1)]),
    st.integers(2, 4),
)
def test_it_is_near_exhaustive_search(predictor, seed, detector, streams, most):
    rng = np.random.default_rng(seed)
    # Users that share a direction on all REs, so that the strongest are not the best group.
    h = rayleigh(24, 4, sum(streams), 0, seed) + 0.8 * gaussian((4, sum(streams)), seed + 1)
    power, weights = 10 ** rng.uniform(0.3, 2, len(streams)), rng.uniform(1, 3, len(streams))
    options = {"prbs": 6, "detector": detector, "table": int(rng.integers(1, 4))}
    choice = predictor.choose_group(
        h, streams=streams, power=power, weights=weights, max_streams=most, **options | FULL
    )
    best = brute_force(predictor, h, streams, power, weights, most, **options)
    assert choice.weighted_throughput >= 0.98 * best
    assert choice.weighted_throughput == pytest.approx(
        weights[choice.users] @ choice.links.throughput
    )
    assert sum(map(len, choice.ports)) <= most


@pytest.mark.parametrize("detector", ["lmmse", "kbest32"])
@pytest.mark.parametrize(
    "options",
    [
        {"covariance": covariance((24,), 4), "decoder": "min-sum-8", "overhead": 12},
        {"noise_var": np.linspace(0.5, 2, 24), "allocated": slice(4, 10), "dmrs_error": 0.2},
        {"sounding_error": [0.1, 0, 0.2, 0.1, 0], "correlation": [1, 0.9, 0.99, 0.9, 0.95]},
        {"table": [1, 2, 3, 2, 1], "max_mcs": [28, 3, 9, 27, 5], "offset_db": [0, 1, -2, 0, 3]},
        {"target_bler": [0.1, 0.001, 0.3, 0.01, 0.1], "error_covariance": 0.1 * np.eye(4)},
    ],
    ids=lambda options: ",".join(options),
)
def test_the_links_are_those_of_select_mcs(backend, detector, options):
    streams, power = [2, 1, 2, 1, 2], np.array([4, 3, 1, 2, 1.0])
    given = {"detector": detector, "streams": streams, "power": power, **FULL}
    choice = backend.choose_group(H, 6, **given, **options)
    own = {k: np.take(v, choice.users) if type(v) is list else v for k, v in options.items()}
    links = backend.select_mcs(
        H[:, :, columns_of(choice, streams)],
        6,
        detector=detector,
        streams=list(map(len, choice.ports)),
        power=power[choice.users],
        **own,
    )
    assert choice.users and None not in links.mcs
    for name in USER_FIELDS:
        np.testing.assert_allclose(getattr(choice.links, name), getattr(links, name), rtol=1e-9)
    assert (choice.model, choice.warnings) == (links.model, links.warnings)


def test_a_user_drops_the_ports_that_add_nothing(backend):
    h = gaussian((12, 8, 2)) @ [[1, 1, 0, 0], [0, 0, 1, 1]] * [1, 0.9, 0.9, 1]
    options = {"streams": 4, "power": 1, "noise_var": 0.05, "detector": "lmmse"}
    choice = backend.choose_group(h, 6, **options)
    assert (choice.users, choice.ports) == ([0], [[0, 3]])
    assert choice.weighted_throughput > 1.5 * backend.select_mcs(h, 6, **options).throughput[0]


def test_without_power_a_users_total_is_that_of_all_its_columns(predictor):
    choice = predictor.choose_group(
        H[:, :, :2], 6, streams=2, max_streams=1, detector="lmmse", **FULL
    )
    alone = predictor.select_mcs(H[:, :, choice.ports[0]], 6, power=2, detector="lmmse")
    assert choice.links.sinr_db == pytest.approx(alone.sinr_db)


def test_each_option_steers_who_is_chosen(backend):
    def chosen(**options):
        return backend.choose_group(
            H[:, :, 5:], 6, max_streams=1, detector="lmmse", **options
        ).users

    assert chosen(power=0.2) == [2]
    assert chosen(weights=[9, 1, 1]) == chosen(weights=[1e-200, 0, 0]) == [0]
    assert chosen(max_mcs=[28, 5, 5]) == chosen(offset_db=[0, -15, -15]) == [0]
    assert chosen(sounding_error=[0, 500, 500]) == chosen(power=[1, 0, 0]) == [0]


def test_a_tiny_weight_still_gets_what_is_free(predictor):
    choice = predictor.choose_group(30 * np.eye(2), 6, weights=[1e12, 1e-12])
    assert choice.links.mcs == predictor.select_mcs(30 * np.eye(2), 6).mcs


@pytest.mark.parametrize("detector", ["lmmse", "kbest32"])
def test_fixed_users_keep_their_mcs_and_are_protected(backend, detector):
    streams = [2, 1, 1, 2, 2]
    options = {"detector": detector, "streams": streams, "weights": [0, 1, 1, 1, 1], **FULL}
    [top] = backend.select_mcs(H[:, :, 1:2], 6, detector=detector, power=2).mcs
    for mcs in (0, top - 4, top):
        choice = backend.choose_group(H, 6, fixed={0: (mcs, [1])}, **options)
        assert (choice.users[0], choice.ports[0], choice.links.mcs[0]) == (0, [1], mcs)
        assert (choice.links.bler <= 0.1).all()
        assert len(choice.users) > 1 or mcs == top
    hopeless = backend.choose_group(H, 6, fixed={0: 28}, **options)
    assert (hopeless.ports[0], hopeless.links.mcs[0]) == ([0, 1], 28)
    assert hopeless.links.bler[0] > 0.99 and len(hopeless.users) > 1
    full = backend.choose_group(H, 6, fixed={4: 3, 1: 2}, max_streams=3, **options)
    assert (full.users, full.links.mcs) == ([1, 4], [2, 3])


@pytest.mark.parametrize(
    "options", [{"weights": 0}, {"power": 0}, {"noise_var": 1e9}, {"offset_db": -60}]
)
def test_nobody_may_be_the_answer(backend, options):
    choice = backend.choose_group(H, 6, **options)
    assert (choice.users, choice.ports, choice.links.mcs) == ([], [], [])
    assert choice.weighted_throughput == choice.links.throughput.sum() == 0
    assert "kbest32" in choice.model


def test_the_search_stays_within_the_models(predictor, tmp_path):
    h = rayleigh(12, 32, 14, 30)

    def size(**options):
        return len(predictor.choose_group(h, 6, **options).users)

    assert [size(detector=d) for d in ("ml", "kbest64", "kbest32", "zf")] == [2, 4, 8, 12]
    assert size(family="cnn", table=2) == 4
    with pytest.raises(ModelNotFoundError, match="cnn"):
        size(family="cnn", max_streams=3)
    with pytest.raises(ModelNotFoundError, match="covers 3 streams"):
        size(detector="ml", fixed={0: 1, 1: 1, 2: 1})
    with pytest.raises(ModelNotFoundError, match="no model for 'sphere'"):
        size(detector="sphere", weights=0)

    publish_constant(tmp_path, 0.6, detector="own", configurations=("44",))
    own = Predictor(tmp_path)
    choice = own.choose_group(h, 6, detector="own", max_mcs=[3] * 12 + [28] * 2)
    assert (choice.users, list(choice.links.modulation)) == ([12, 13], [4, 4])
    with pytest.raises(ModelNotFoundError, match="qpsk"):
        own.choose_group(h, 6, detector="own", max_mcs=3)


def test_sixty_four_users_of_four_ports(backend):
    h = rayleigh(400, 16, 256, 0)
    h[:, :, [9, 130, 131, 255]] *= 10
    choice = backend.choose_group(h, 24, streams=4, power=1, max_streams=4, detector="lmmse")
    assert (choice.users, choice.ports) == ([2, 32, 63], [[1], [2, 3], [3]])


def test_a_value_that_is_not_finite_is_named_or_skipped(backend):
    h = H.copy()
    h[5, 2, 0] = np.nan
    with pytest.raises(InvalidArgumentError, match=r"\[5, 2, 0\]"):
        backend.choose_group(h, 6, max_streams=1)
    assert backend.choose_group(h, 6, fixed={0: 0}, skip_invalid=True).skipped == (5,)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weights": [1, 2]}, "weights: 2 values for 8 users"),
        ({"weights": -1}, "weights: -1 for user 0"),
        ({"weights": np.nan}, "weights: nan"),
        ({"max_streams": 0}, "max_streams"),
        ({"fixed": [3]}, "fixed: expected"),
        ({"fixed": {8: 3}}, "fixed: user"),
        ({"fixed": {0: 29}}, "reserved"),
        ({"fixed": {0: (3, [])}}, "fixed: expected"),
        ({"fixed": {0: (3, [1])}}, "user 0's port"),
        ({"fixed": {0: (3, [0, 0])}}, "twice"),
        ({"fixed": {0: 3, 1: 3}, "max_streams": 1}, "have 2 streams"),
    ],
)
def test_refusals(backend, options, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        backend.choose_group(H, 6, **options)
