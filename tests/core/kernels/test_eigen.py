import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support.channels import gaussian

from bmdr.kernels.channel_state.eigen import eigenvectors


def decomposed(matrices):
    values, vectors = np.empty(matrices.shape[:2], np.float32), np.empty_like(matrices)
    eigenvectors(matrices, values, vectors)
    return values, vectors


@given(st.integers(0, 999), st.integers(1, 16), st.integers(1, 35), st.integers(-12, 12))
def test_it_agrees_with_lapack_at_any_rank_and_scale(seed, size, count, decades):
    rng = np.random.default_rng(seed)
    factors = gaussian((count, size, 2 * size), seed) * 10 ** rng.uniform(
        -2, 0, (count, 1, 2 * size)
    )
    factors *= np.arange(2 * size) < rng.integers(1, 2 * size + 1, (count, 1, 1))
    matrices = (10.0**decades * factors @ factors.conj().swapaxes(1, 2)).astype(np.complex64)
    values, vectors = decomposed(matrices)
    expected = np.linalg.eigvalsh(matrices.astype(complex))
    largest, back = expected[:, -1:], vectors.conj().swapaxes(1, 2)
    assert np.abs((np.sort(values) - expected) / largest).max() < 2e-5
    assert np.abs(back @ vectors - np.eye(size)).max() < 5e-4
    assert np.abs((vectors * values[:, None] @ back - matrices) / largest[:, None]).max() < 2e-5


def test_a_matrix_does_not_depend_on_those_beside_it():
    factors = gaussian((20, 8, 12))
    matrices = (factors @ factors.conj().swapaxes(1, 2)).astype(np.complex64)
    matrices[3], matrices[4] = 0, np.eye(8)
    together = decomposed(matrices)
    for place in (0, 3, 4, 19):
        for alone, among in zip(decomposed(matrices[[place]]), together, strict=True):
            np.testing.assert_array_equal(alone[0], among[place])
    np.testing.assert_allclose(together[0][3:5], [[0] * 8, [1] * 8], atol=1e-6)
    np.testing.assert_allclose(together[1][3:5], [np.eye(8)] * 2, atol=1e-6)
