import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.channels import rayleigh
from support.registries import STRONG, publish_constant

from bmdr import InvalidArgumentError, Predictor

H = rayleigh(72, 8, 4, [8, 14, 19, 24])


@given(st.integers(1, 275), st.integers(2, 14), st.sampled_from([1, 2, 3]), st.integers(0, 27))
def test_error_rate_falls_from_1_to_0_as_snr_rises(predictor, prbs, symbols, table, mcs):
    blers = [
        predictor.predict_bler([[1]], mcs, prbs, symbols, table, "lmmse", noise_var_db=-snr).bler[0]
        for snr in range(-30, 50, 4)
    ]
    assert (np.diff(blers) < 1e-6).all()  # The shortest codes level off at a few in a million.
    assert blers[0] > 0.9
    assert blers[-1] < 1e-3 or prbs * symbols < 40  # A CRC can leave a tiny block no parity.


def test_an_offset_acts_like_that_much_more_snr(backend):
    def bler(noise_db, offset_db):
        return backend.predict_bler(
            [[2.6]], 15, 6, detector="lmmse", noise_var_db=noise_db, offset_db=offset_db
        ).bler

    assert 0.01 < bler(0.5, 0)[0] < 0.99
    np.testing.assert_allclose(bler(2.5, 2), bler(0.5, 0), atol=0.01)
    plain, moved = (
        backend.select_mcs(H, 6).mcs,
        backend.select_mcs(H, 6, offset_db=[0, 4, -4, 0]).mcs,
    )
    assert moved[1] > plain[1]
    assert moved[2] < plain[2]


@pytest.mark.parametrize(("mcs", "prbs", "snr_db"), [(3, 6, -2), (14, 24, 8.2), (25, 100, 21)])
def test_on_awgn_the_effective_sinr_is_the_snr(backend, mcs, prbs, snr_db):
    found = backend.predict_bler([[1]], mcs, prbs, detector="zf", noise_var_db=-snr_db)
    np.testing.assert_allclose(found.sinr_db, snr_db, atol=0.05)


@pytest.mark.parametrize("decoder", ["sum-product-20", "layered-min-sum-6", "min-sum-8"])
def test_awgn_at_the_effective_sinr_fares_the_same(predictor, decoder):
    choice = predictor.select_mcs(H, 6, target_bler=0.4, decoder=decoder)
    for mcs, sinr_db, bler in zip(choice.mcs, choice.sinr_db, choice.bler, strict=True):
        alone = predictor.predict_bler(
            [[1]], mcs, 6, detector="lmmse", noise_var_db=-sinr_db, decoder=decoder
        )
        np.testing.assert_allclose(alone.bler, bler, atol=0.01)


def test_a_weaker_decoder_gets_less(backend):
    decoders = ("min-sum-8", "layered-min-sum-6", "sum-product-20")
    sums = [backend.select_mcs(H, 24, decoder=name).throughput.sum() for name in decoders]
    assert sums[0] < sums[1] < sums[2]


@given(st.integers(1, 60), st.integers(2, 14), st.integers(0, 12), st.sampled_from([1, 2, 3]))
def test_no_choice_has_a_code_rate_above_095(predictor, prbs, symbols, overhead, table):
    choice = predictor.select_mcs([[1e3]], prbs, symbols, 0.5, table, "lmmse", overhead=overhead)
    on_air = (12 * symbols - overhead) * prbs * choice.modulation[0]
    assert choice.mcs == [None] or (choice.tb_size[0] + 16) / on_air <= 0.95


def test_five_to_eight_streams_are_two_codewords_and_more_are_refused(backend):
    def links(gains, streams):
        return backend.predict_bler(np.diag(gains), 12, 6, detector="lmmse", streams=streams)

    gains = [9, 9, 1.82, 1.82, 1.82]
    one, two = links(gains, 5), links(gains, [2, 3])
    assert 0.01 < two.bler[1] < 0.99
    assert one.tb_size == two.tb_size.sum()
    np.testing.assert_allclose(one.throughput, two.throughput.sum())
    np.testing.assert_allclose(one.bler, 1 - (1 - two.bler).prod())
    with pytest.raises(InvalidArgumentError, match="at most 8"):
        links(np.ones(9), 9)


def test_a_whole_slot_has_a_dmrs_symbol_at_least(backend):
    links = backend.predict_bler([[10]], 10, 10, 14)
    assert (links.coded_bits.tolist(), links.warnings) == ([13 * 120 * 4], ())


def test_a_model_with_a_large_prediction_error_warns_and_is_careful(tmp_path):
    def choice(mae):
        error = {"mae": mae, "p99": 0.5, "rows": 1, "samples": 1}
        publish_constant(tmp_path / str(mae), 0.6, error=error)
        return Predictor(tmp_path / str(mae)).select_mcs(STRONG, 24, detector="vendor")

    sure, unsure = choice(0.001), choice(0.1)
    assert (sure.warnings, unsure.warnings[0].partition(":")[0]) == ((), "uncertain")
    assert unsure.mcs[0] < sure.mcs[0]


@pytest.mark.parametrize(
    ("given", "lowest"), [({}, 1e-5), ({"correlation": 0.99}, 1e-2), ({"profile": "ocudu"}, 1e-3)]
)
def test_a_target_that_cannot_be_kept_is_refused(backend, given, lowest):
    assert None not in backend.select_mcs(STRONG, 6, target_bler=lowest, **given).mcs
    for call in (backend.select_mcs, backend.choose_group):
        with pytest.raises(InvalidArgumentError, match=f"target_bler: .* ask for {lowest:g}"):
            call(STRONG, 6, target_bler=lowest / 2, **given)
