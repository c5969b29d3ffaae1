import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.channels import gaussian, rayleigh

from bmdr.rates import awgn


@st.composite
def requests(draw):
    choice, streams, bits = draw(
        st.sampled_from(
            [
                ({"detector": "lmmse"}, (1, 12), (2, 4, 6, 8)),
                ({"detector": "kbest32"}, (1, 8), (2, 4, 6, 8)),
                ({"detector": "kbest64"}, (1, 4), (2, 4, 6, 8)),
                ({"family": "cnn"}, (4, 4), (2, 4, 6)),
            ]
        )
    )
    n, seed = draw(st.integers(*streams)), draw(st.integers(0, 2**16))
    modulation = np.array(draw(st.lists(st.sampled_from(bits), min_size=n, max_size=n)))
    h = rayleigh(draw(st.integers(1, 20)), n + draw(st.integers(0, 6)), n, 3 * modulation, seed)
    return h, modulation, {**choice, "per_re": True}


@given(requests())
def test_rotating_the_antennas_changes_nothing(predictor, case):
    h, modulation, options = case
    unitary, _ = np.linalg.qr(gaussian((len(h), h.shape[1], h.shape[1])))
    a, b = (predictor.predict(x, modulation, **options).per_re for x in (h, unitary @ h))
    np.testing.assert_allclose(a, b, atol=1e-3)


@given(requests(), st.floats(-20, 20))
def test_scaling_channel_and_noise_together_changes_nothing(predictor, case, exponent):
    h, modulation, options = case
    scaled = predictor.predict(h * 10**exponent, modulation, noise_var=100**exponent, **options)
    np.testing.assert_allclose(
        scaled.per_re, predictor.predict(h, modulation, **options).per_re, atol=1e-3
    )


@given(requests(), st.randoms())
def test_reordering_users_reorders_the_answer(predictor, case, random):
    h, modulation, options = case
    order = random.sample(range(len(modulation)), len(modulation))
    np.testing.assert_allclose(
        predictor.predict(h[:, :, order], modulation[order], **options).per_re,
        predictor.predict(h, modulation, **options).per_re[:, order],
        atol=1e-3,
    )


@given(requests())
def test_each_re_is_answered_alone(predictor, case):
    h, modulation, options = case
    together = predictor.predict(h, modulation, **options)
    alone = predictor.predict(h[-1], modulation, **options)
    np.testing.assert_allclose(together.per_re[-1], alone.bmdr, atol=1e-5)
    np.testing.assert_allclose(together.per_re.mean(axis=0), together.bmdr, atol=1e-6)


@given(requests(), st.lists(st.floats(-35, 35), min_size=12, max_size=12), st.booleans())
def test_any_finite_channel_gives_an_answer_between_0_and_1(predictor, case, exponents, parallel):
    h, modulation, options = case
    h = (h[:, :, :1] if parallel else h) * 10.0 ** np.array(exponents[: len(modulation)])
    values = predictor.predict(h, modulation, noise_var=1, **options).per_re
    assert ((values >= 0) & (values <= 1)).all()


@given(requests())
def test_no_user_beats_its_own_interference_free_channel(predictor, case):
    h, modulation, options = case
    values = predictor.predict(h, modulation, **{**options, "family": None}).per_re
    for user, bits in enumerate(modulation):
        alone = awgn.look_up(bits, (np.abs(h[:, :, user]) ** 2).sum(axis=1))
        assert (values[:, user] <= alone + 1e-4).all()


@pytest.mark.parametrize("streams", [2, 4, 8])
@pytest.mark.parametrize("apart", [1, 0.1, 0.03, 1e-3, 1e-5])
def test_single_precision_is_used_only_where_it_changes_nothing(predictor, streams, apart):
    """A covariance makes the kernel keep to double precision."""
    rng = np.random.default_rng(streams)
    h = rayleigh(320, 16, streams, 0)
    h[:, :, 1] = h[:, :, 0] + apart * h[:, :, 1]
    h[:32] /= np.linalg.norm(h[:32], axis=1, keepdims=True)  # Ties in the detection order.
    level_db = rng.uniform(-10, 80, (20, 1, 1)).repeat(16, 0)
    level_db = (
        level_db + rng.uniform(-10, 10, (320, 1, streams)) * (np.arange(320) >= 32)[:, None, None]
    )
    h = (h * 10 ** (level_db / 20)).astype(np.complex64)
    quick, exact = (
        predictor.predict(h, np.resize([4, 6, 2, 8], streams), per_re=True, **noise).per_re
        for noise in ({}, {"covariance": np.eye(16)})
    )
    assert np.abs(quick - exact).mean() < 2e-5
    np.testing.assert_allclose(quick, exact, atol=2e-3)
