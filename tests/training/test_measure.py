import numpy as np
import pytest
from scipy import optimize
from support.channels import all_vectors, gaussian, lmmse_sinr, rayleigh

from bmdr import InvalidArgumentError
from bmdr.rates import awgn
from bmdr_training import measure_bmdr
from bmdr_training.detectors.checks import check_order_claim
from bmdr_training.detectors.kbest import KBest
from bmdr_training.detectors.linear import Linear

H = rayleigh(6, 6, 3, [8, 12, 10])


@pytest.mark.parametrize("bits", [2, 4, 6, 8])
def test_one_stream_matches_quadrature(bits):
    snr = 2.0 ** np.array([bits - 3, bits - 1, bits + 1])
    found = measure_bmdr(np.sqrt(snr)[:, None, None], bits, "lmmse", 100_001)
    np.testing.assert_allclose(found[:, 0], awgn.awgn_bmdr(bits, snr), atol=0.005)


def test_zero_forcing_matches_its_closed_form():
    sinr = 1 / np.einsum("rii->ri", np.linalg.inv(H.conj().swapaxes(1, 2) @ H)).real
    np.testing.assert_allclose(measure_bmdr(H, 4, "zf", 40000), awgn.awgn_bmdr(4, sinr), atol=0.008)


def test_lmmse_is_near_the_lookup():
    found = measure_bmdr(H, 4, "lmmse", 40000)
    np.testing.assert_allclose(found, awgn.awgn_bmdr(4, lmmse_sinr(H)), atol=0.01)


@pytest.mark.parametrize("options", [{}, {"detector": "lmmse", "pilots": 2}, {"metric": "gmi"}])
def test_the_seed_alone_decides_the_labels(options):
    h = rayleigh(150, 4, 4)
    one, three = (measure_bmdr(h, [2, 4, 6, 8], seed=5, threads=n, **options) for n in (1, 3))
    np.testing.assert_array_equal(one, three)
    assert not np.array_equal(one, measure_bmdr(h, [2, 4, 6, 8], seed=6, **options))


def test_an_inactive_user_gets_0_and_is_hidden_from_the_detector():
    found = measure_bmdr(H * [1, 0, 1], [4, 8, 2], samples=2000)
    np.testing.assert_allclose(
        found[:, [0, 2]], measure_bmdr(H[:, :, [0, 2]], [4, 2], samples=2000), atol=0.06
    )
    assert not found[:, 1].any()


def test_no_detector_beats_maximum_likelihood():
    h = rayleigh(4, 3, 3, 8)
    best = measure_bmdr(h, 2, "ml", 3000).mean()
    assert best > measure_bmdr(h, 2, "lmmse", 3000).mean() > measure_bmdr(h, 2, "zf", 3000).mean()
    for name in ("sionna-ep", "sionna-mmse-pic", "kbest4"):
        assert 0.3 < measure_bmdr(h, 2, name, 3000).mean() < best


def test_gmi_undoes_a_wrong_llr_scale():
    def overconfident(y, h, modulations):
        return 4 * Linear()(y, h, modulations)

    matched = measure_bmdr(H, 4, "lmmse", 4000, streams=[2, 1])
    assert (measure_bmdr(H, 4, overconfident, 4000, streams=[2, 1]) < matched - 0.05).all()
    found = measure_bmdr(H, 4, overconfident, 4000, streams=[2, 1], metric="gmi")
    np.testing.assert_allclose(found, matched, atol=0.003)


def test_gmi_is_the_best_over_a_search_of_scales():
    def loss(s):
        return -measure_bmdr(H[:1], 6, lambda *a: s * KBest(4)(*a), 3000)[0, 0]

    best = -optimize.minimize_scalar(loss, bounds=(0.01, 0.3), method="bounded").fun
    assert measure_bmdr(H[:1], 6, "kbest4", 3000, metric="gmi")[0, 0] == pytest.approx(
        best, abs=1e-3
    )


def test_corrected_hard_decisions_give_the_binary_symmetric_capacity():
    crossover = 0.158655  # Q(1), at an SNR of 1.
    entropy = -crossover * np.log2(crossover) - (1 - crossover) * np.log2(1 - crossover)
    assert measure_bmdr([[1]], 2, "kbest1", 50000)[0, 0] == 0
    found = measure_bmdr([[1]], 2, "kbest1", 50000, metric="corrected")[0, 0]
    assert found == pytest.approx(1 - entropy, abs=0.008)


def test_correction_can_only_help():
    plain, gmi, corrected = (
        measure_bmdr(H, 6, samples=3000, metric=m) for m in ("bmdr", "gmi", "corrected")
    )
    assert (plain <= gmi + 1e-4).all()
    assert (gmi <= corrected + 1e-4).all()
    assert corrected.mean() > gmi.mean() + 0.01


def test_estimated_channels_match_a_plain_simulation():
    h, pilots, count = H[0].astype(complex), 2, 4000
    gain = (np.abs(h) ** 2).mean(axis=0)
    sent = np.sqrt(pilots) * h + gaussian((count, 6, 3), 1)
    estimate = sent * np.sqrt(pilots) * gain / (1 + pilots * gain)
    white = 1 / np.sqrt(1 + (gain / (1 + pilots * gain)).sum())
    words, symbols = all_vectors((2, 2, 2))
    chosen = np.random.default_rng(0).integers(64, size=(count, 16))
    y = symbols[chosen] @ h.T + gaussian((count, 16, 6), 2)
    llr = Linear()((white * y).astype("c8"), (white * estimate).astype("c8"), (2, 2, 2))
    loss = np.logaddexp(0, llr * (1 - 2 * words[chosen])).reshape(count, 16, 3, 2).mean(axis=(1, 3))
    expected = np.maximum(1 - loss / np.log(2), 0).mean(axis=0)
    found = measure_bmdr(np.tile(h, (count, 1, 1)), 2, "lmmse", 16, pilots=pilots).mean(axis=0)
    np.testing.assert_allclose(found, expected, atol=0.015)
    assert (found < measure_bmdr(h, 2, "lmmse", 20000)[0] - 0.03).all()


def test_a_users_detector_sees_the_streams_in_their_own_order():
    def second_only(y, h, modulations):
        return Linear()(y, h, modulations) * np.repeat([1e-3, 1, 1e-3], modulations)

    found = measure_bmdr(H, [2, 4, 2], second_only)
    assert found[:, [0, 2]].max() < 0.05 < found[:, 1].min()


def test_a_false_claim_of_order_invariance_is_caught():
    def favours_the_first(y, h, modulations):
        return Linear()(y, h, modulations) * np.repeat([1, 0.2], modulations)

    favours_the_first.order_invariant = True
    with pytest.raises(InvalidArgumentError, match="order_invariant"):
        check_order_claim(favours_the_first, (2, 4))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"detector": lambda *a: -Linear()(*a)}, "LLR sign is flipped"),
        ({"detector": lambda *a: Linear()(*a)[:, :, ::-1]}, "of its bits are right"),
        ({"detector": lambda *a: Linear()(*a)[:, :, 1:]}, "shape"),
        ({"detector": lambda *a: Linear()(*a) * np.nan}, "NaN"),
        ({"detector": lambda *a: 1 / 0}, "ZeroDivisionError"),
        ({"detector": 3}, "name or a callable"),
        ({"detector": "sphere"}, "'sphere' is not built in"),
        ({"detector": "kbest0"}, "K must be"),
        ({"detector": "ml", "modulation": 8}, r"2\^24"),
        ({"detector": "sionna-ep", "modulation": [2, 4, 4]}, "one modulation for all"),
        ({"samples": 0}, "samples"),
        ({"seed": -1}, "seed"),
        ({"pilots": 0}, "pilots"),
        ({"metric": "best"}, "metric"),
        ({"h": H * np.nan}, r"\[0, 0, 0\] is not finite"),
        ({"h": H * 1e12}, "limit is 100 dB"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InvalidArgumentError, match=message):
        measure_bmdr(**{"h": H, "modulation": 4, **change})
