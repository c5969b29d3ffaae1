import tracemalloc

import numpy as np
import pytest
from support.channels import lmmse_sinr, rayleigh

from bmdr import InvalidArgumentError
from bmdr.rates import awgn

H = rayleigh(40, 8, 4, [10, 14, 12, 16])
both = pytest.mark.parametrize("detector", ["lmmse", "kbest32"])


def kinds(result):
    return [warning.partition(":")[0] for warning in result.warnings]


@both
@pytest.mark.parametrize(
    ("dtype", "scale"), [("c8", 1e-7), ("c8", 1e-25), ("c8", 1e25), ("c16", 1e-60)]
)
def test_path_loss_scale_cancels(backend, detector, dtype, scale):
    expected = backend.predict(H, 6, detector, noise_var=0.1).bmdr
    scaled = (H.astype(complex) * scale).astype(dtype)
    for noise in (
        {"noise_var": 0.1 * scale**2},
        {"noise_var_db": 20 * np.log10(scale) - 10},
        {"covariance": 0.1 * scale**2 * np.eye(8)},
    ):
        result = backend.predict(scaled, 6, detector, **noise)
        np.testing.assert_allclose(result.bmdr, expected, atol=1e-4)
        assert result.warnings == ()


@both
@pytest.mark.parametrize("scale", [1e-7, 2e4])
def test_forgotten_noise_is_asked_for_and_a_stated_one_believed(backend, detector, scale):
    h = H * np.float32(scale)
    for call in (backend.predict, backend.select_mcs, backend.choose_group):
        with pytest.raises(InvalidArgumentError, match="noise_var: needed"):
            call(h, 4, detector=detector)
    stated = backend.predict(h, 4, detector, noise_var=1)
    np.testing.assert_allclose(stated.bmdr, float(scale > 1), atol=1e-3)


@pytest.mark.parametrize(
    "choice",
    [{"detector": d} for d in ("lmmse", "kbest32", "kbest64", "kbest32-clip5")]
    + [{"family": "cnn"}],
)
@pytest.mark.parametrize("bits", [2, 6])
def test_answers_tend_to_the_right_limits(backend, choice, bits):
    top = 1 - np.log2(1 + np.exp(-5)) if "clip5" in choice.get("detector", "") else 1
    for noise_var, limit in (
        (1e-6, top),
        (1e-12, top),
        (1e-40, top),
        (1e-320, top),
        (1e6, 0),
        (1e300, 0),
    ):
        result = backend.predict(H, bits, noise_var=noise_var, per_re=True, **choice)
        np.testing.assert_allclose(result.per_re, limit, atol=0.004)
        assert ("out_of_range" in kinds(result)) == (choice != {"detector": "lmmse"})


@pytest.mark.parametrize("noise_var", [1e-3, 1e-8, 1e-12, 1e-40])
def test_twin_users_get_0_db_and_harm_nobody(backend, noise_var):
    h = H.copy()
    h[:, :, 1] = h[:, :, 0]
    result = backend.predict(h, 2, "lmmse", noise_var=noise_var)
    np.testing.assert_allclose(result.bmdr, [awgn.look_up(2, 1)] * 2 + [1, 1], atol=2e-3)
    kbest = backend.predict(h, 2, noise_var=noise_var).bmdr
    # Two QPSK streams that add up leave each half a bit.
    np.testing.assert_allclose(kbest[:2], 0.5, atol=0.08)
    assert kbest[2:].min() > 0.95


def test_users_60_db_apart(backend):
    h = rayleigh(40, 8, 3, [70, 10, 10])
    expected = awgn.look_up(4, lmmse_sinr(h)).mean(axis=0)
    np.testing.assert_allclose(backend.predict(h, 4, "lmmse").bmdr, expected, atol=1e-4)
    assert backend.predict(h, 4).bmdr[0] > 0.97


@both
def test_one_singular_re_leaves_the_others_alone(backend, detector):
    h = H.copy()
    h[7] = h[7, :, :1]
    found, clean = (backend.predict(x, 4, detector, per_re=True).per_re for x in (h, H))
    np.testing.assert_array_equal(np.delete(found, 7, 0), np.delete(clean, 7, 0))
    assert 0 <= found[7].min() <= found[7].max() < 0.3


@both
def test_working_memory_is_far_below_the_input(predictor, detector):
    h = np.tile(H, (800, 1, 1))
    predictor.predict(H, 4, detector)
    tracemalloc.start()
    predictor.predict(h, 4, detector, per_re=True)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < h.nbytes / 2
