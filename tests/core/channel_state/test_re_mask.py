import numpy as np
import pytest
from support.channels import rayleigh

from bmdr import InvalidArgumentError

H = rayleigh(40, 8, 4, [10, 14, 12, 16])
both = pytest.mark.parametrize("detector", ["lmmse", "kbest32"])


@both
@pytest.mark.parametrize("how", ["zero column", "zero power"])
def test_an_inactive_user_gets_0_and_is_not_there_for_the_others(backend, detector, how):
    mask = np.array([1, 0, 1, 1])
    h, power = (H * mask, None) if how == "zero column" else (H, mask)
    result = backend.predict(h, [2, 8, 4, 6], detector, power=power)
    without = backend.predict(H[:, :, [0, 2, 3]], [2, 4, 6], detector)
    np.testing.assert_allclose(result.bmdr, np.insert(without.bmdr, 1, 0), atol=1e-5)
    assert result.bmdr[1] == 0
    assert result.warnings == ()


def test_inactivity_may_differ_by_re_and_bring_a_request_within_the_models(backend):
    h = rayleigh(6, 8, 5)
    h[:3, :, 0] = h[3:, :, 4] = 0
    found = backend.predict(h, 4, "kbest64", per_re=True).per_re
    for part, active in ((slice(0, 3), slice(1, 5)), (slice(3, 6), slice(0, 4))):
        alone = backend.predict(h[part, :, active], 4, "kbest64", per_re=True).per_re
        np.testing.assert_allclose(found[part, active], alone, atol=1e-5)


@both
def test_guard_carriers_are_refused_unless_skipped(backend, detector):
    h, clean = np.pad(H, ((5, 5), (0, 0), (0, 0))), backend.predict(H, 4, detector).bmdr
    with pytest.raises(InvalidArgumentError, match=r"REs 0-4, 45-49 are all zero.*skip_empty"):
        backend.predict(h, 4, detector)
    with_dc = backend.predict(np.insert(H.repeat(3, 0), 60, 0, axis=0), 4, detector)
    np.testing.assert_allclose(with_dc.bmdr, clean * 120 / 121, atol=1e-6)
    assert with_dc.warnings[0].startswith("empty_res: 1 of 121 REs")
    skipped = backend.predict(h, 4, detector, skip_empty=True)
    np.testing.assert_allclose(skipped.bmdr, clean, atol=1e-6)
    assert skipped.skipped == (0, 1, 2, 3, 4, 45, 46, 47, 48, 49)


@both
def test_an_all_zero_channel_gets_0(backend, detector):
    result = backend.predict(np.zeros((3, 4, 2)), 4, detector)
    assert result.bmdr.tolist() == [0, 0]
    assert detector in result.model


@pytest.mark.parametrize("choice", [{"detector": "lmmse"}, {}, {"family": "cnn"}])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1j * np.inf])
def test_a_nan_is_refused_by_index_or_skipped(backend, choice, value):
    h = H.copy()
    h[23, 5, 2] = value
    with pytest.raises(InvalidArgumentError, match=r"h: .*\[2, 3, 5, 2\].*skip_invalid"):
        backend.predict(h.reshape(4, 10, 8, 4), 4, **choice)
    result = backend.predict(h, 4, skip_invalid=True, per_re=True, **choice)
    expected = backend.predict(np.delete(H, 23, 0), 4, **choice)
    np.testing.assert_allclose(result.bmdr, expected.bmdr, atol=1e-5)
    assert result.skipped == (23,)
    assert "1 of 40" in result.warnings[0]
    assert not result.per_re[23].any()


def test_res_with_non_finite_noise_can_be_skipped_too(backend):
    noise = np.ones(40)
    noise[3] = np.nan
    assert backend.predict(H, 4, noise_var=noise, skip_invalid=True).skipped == (3,)
