import numpy as np
import pytest
from scipy import integrate
from support.channels import all_vectors, covariance, lmmse_sinr, rayleigh

from bmdr.rates import awgn


@pytest.mark.parametrize("snr_db", [-20, -5, 0, 3.3, 9])
def test_qpsk_table_is_the_binary_input_capacity(snr_db):
    snr = 10 ** (snr_db / 10)

    def loss(z):
        llr = 2 * snr + 2 * np.sqrt(snr) * z
        return np.exp(-z * z / 2) / np.sqrt(2 * np.pi) * np.logaddexp(0, -llr) / np.log(2)

    assert awgn.look_up(2, snr) == pytest.approx(1 - integrate.quad(loss, -12, 12)[0], abs=3e-4)


@pytest.mark.parametrize(("bits", "snr_db"), [(4, 2), (4, 13), (6, 15), (8, 5), (8, 24)])
def test_table_matches_a_sum_over_the_complex_plane(bits, snr_db):
    words, points = all_vectors((bits,))
    points = points[:, 0] * 10 ** (snr_db / 20)
    axis = np.linspace(-3.8, 3.8, 29)
    noise = (axis[:, None] + 1j * axis).ravel()
    weight = np.exp(-(np.abs(noise) ** 2))
    rate = 1.0
    for word, point in zip(words, points, strict=True):
        likelihood = np.exp(-(np.abs((point + noise)[:, None] - points) ** 2))
        posterior = likelihood @ (words == word) / likelihood.sum(axis=1, keepdims=True)
        rate += np.log2(posterior).mean(axis=1) @ weight / weight.sum() / len(words)
    assert awgn.look_up(bits, 10 ** (snr_db / 10)) == pytest.approx(rate, abs=5e-4)


@pytest.mark.parametrize(
    ("res", "rx", "streams"), [(1, 1, 1), (17, 4, 4), (600, 16, 3), (5, 256, 16), (33, 16, 16)]
)
def test_equals_the_textbook_sinr(backend, res, rx, streams):
    h, bits = rayleigh(res, rx, streams, 15), np.resize([2, 4, 6, 8], streams)
    sinr = lmmse_sinr(h)
    expected = np.stack([awgn.awgn_bmdr(b, sinr[:, i]) for i, b in enumerate(bits)], axis=1)
    result = backend.predict(h, bits, "lmmse", per_re=True)
    np.testing.assert_allclose(result.per_re, expected, atol=3e-4)
    np.testing.assert_allclose(result.bmdr, expected.mean(axis=0), atol=3e-4)


@pytest.mark.parametrize("detector", ["lmmse", "kbest32"])
@pytest.mark.parametrize("noise_shape", [(), (3, 199), (3, 1)])
@pytest.mark.parametrize("error_shape", [None, (), (3, 199)])
def test_whitening_follows_the_paper(backend, detector, noise_shape, error_shape):
    h = rayleigh(3 * 199, 6, 3, [14, 20, 17]).reshape(3, 199, 6, 3)
    noise = covariance(noise_shape, 6, 1)
    error = None if error_shape is None else 0.3 * covariance(error_shape, 6, 2)
    values, vectors = np.linalg.eigh(noise if error is None else noise + error)
    white = vectors / np.sqrt(values)[..., None, :] @ vectors.conj().swapaxes(-1, -2) @ h
    found = backend.predict(h, 4, detector, covariance=noise, error_covariance=error, per_re=True)
    expected = backend.predict(white, 4, detector, per_re=True)
    np.testing.assert_allclose(found.per_re, expected.per_re, atol=2e-4)


def test_error_covariance_adds_to_each_res_noise_variance(backend):
    h, noise = rayleigh(513, 4, 2), np.linspace(0.5, 2, 513)
    error = np.outer([1, 1j, 0, 2], [1, -1j, 0, 2])  # Rank 1 is allowed for the error.
    total = noise[:, None, None] * np.eye(4) + error
    np.testing.assert_allclose(
        backend.predict(h, 4, "lmmse", noise_var=noise, error_covariance=error).bmdr,
        backend.predict(h, 4, "lmmse", covariance=total).bmdr,
        atol=1e-6,
    )
