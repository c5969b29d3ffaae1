"""Targets far below 10%, against real decoding."""

import numpy as np
import pytest
from scipy import optimize

from bmdr_training import simulate_blocks


@pytest.mark.parametrize(("mcs", "decoder"), [(27, "sum-product-20"), (19, "min-sum-8")])
def test_a_short_block_at_a_high_rate_fails_no_more_often_than_said(predictor, mcs, decoder):
    given = {"mcs": mcs, "prbs": 1, "table": 2, "detector": "lmmse", "decoder": decoder}
    snr_db = optimize.brentq(
        lambda db: predictor.predict_bler([[1]], **given, noise_var_db=-db).bler[0] - 1e-3, 0, 40
    )
    failed = simulate_blocks(np.full((12, 1, 1), 10 ** (snr_db / 20)), **given, blocks=8000)
    assert failed.sum() <= 20


def test_a_lower_target_gets_a_lower_mcs(backend):
    given = {"prbs": 1, "table": 2, "detector": "lmmse", "noise_var_db": -27}
    usual, low = (backend.select_mcs([[1]], **given, target_bler=t) for t in (1e-3, 1e-5))
    assert low.mcs[0] < usual.mcs[0]
    assert usual.warnings == low.warnings == ()
