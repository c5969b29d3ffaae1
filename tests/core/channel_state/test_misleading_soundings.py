"""Soundings whose samples hide what the grant will meet."""

import numpy as np
import pytest
from support.channels import gaussian, multipath

from bmdr_training import simulate_blocks

LMMSE = {"detector": "lmmse"}


@pytest.mark.parametrize("prbs", [13, 24, 51])
def test_a_jammer_counts_on_whichever_prb_it_is(predictor, prbs):
    true = multipath(12 * prbs, 4, 1, 30e-9, 26)[6::12]
    h = true + gaussian(true.shape, 1) * 0.1**0.5
    for jammed in range(prbs):
        noise = np.where(np.arange(prbs) == jammed, 1000.0, 1.0)
        given = {"prbs": prbs, "covariance": noise[:, None, None] * np.eye(4), **LMMSE}
        [mcs] = predictor.select_mcs(h, sounding_error=0.1, **given).mcs
        assert predictor.predict_bler(true, mcs, **given).bler[0] < 0.2
        assert mcs >= predictor.select_mcs(true, **given).mcs[0] - 2


def test_the_error_of_a_smoothed_sounding_does_not_average_out(predictor):
    met = []
    for seed in range(150):
        true = multipath(576, 2, 1, 30e-9, 10, seed)[::12]
        kept = np.fft.fft(gaussian(true.shape, seed + 1000), axis=0)
        kept[2:-1] = 0
        h = true + np.fft.ifft(kept, axis=0) * np.sqrt(48 / 3)
        [mcs] = predictor.select_mcs(h, 48, sounding_error=1, target_bler=0.03, **LMMSE).mcs
        met += [] if mcs is None else [predictor.predict_bler(true, mcs, 48, **LMMSE).bler[0]]
    assert len(met) > 75 and np.mean(met) < 0.04


def test_a_late_echo_that_one_sample_for_each_prb_folds_over(predictor):
    failed, given = [], {"prbs": 8, "profile": "ocudu"}
    for seed in range(16):
        rng = np.random.default_rng(seed)
        turns = np.exp(-2j * np.pi * 30e3 * rng.uniform(1.5e-6, 2.2e-6) * np.arange(96))
        first, echo = (multipath(96, 4, 1, 30e-9, 24, 2 * seed + n) for n in range(2))
        h = first + echo * turns[:, None, None] * rng.uniform(0.3, 1)
        [mcs] = predictor.select_mcs(h[6::12], **given).mcs
        failed += [] if mcs is None else [simulate_blocks(h, mcs, **given, blocks=4).mean()]
    assert len(failed) >= 10 and np.mean(failed) <= 0.1
