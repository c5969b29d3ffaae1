"""From -50 to 60 dB, with every detector and all that users vary."""

import numpy as np
import pytest
from support.channels import gaussian, multipath

from bmdr.nr.mcs_tables import TABLES
from bmdr_training import simulate_blocks

STREAMS = {"lmmse": 8, "zf": 8, "ml": 2, "kbest32": 8, "kbest32-clip5": 4, "kbest64": 4}
OPTIONS = [
    {},
    {"dmrs_error": 0.2},
    {"sounding_error": 0.05, "correlation": 0.9},
    {"offset_db": 3},
    {"estimator": "ocudu", "dmrs_symbols": [2, 3], "evm": 0.05, "doppler_hz": 100},
]


def drawn(seed, detector):
    rng = np.random.default_rng([seed, len(detector)])
    streams, prbs = int(rng.integers(1, STREAMS[detector] + 1)), int(rng.choice([1, 6, 50]))
    h = multipath(12 * prbs, rx := int(rng.choice([8, 16])), streams, 1e-7, 10 * np.log10(rx), seed)
    given = {"h": h[:: 12 if prbs > 6 else 1], "prbs": prbs, "table": int(rng.integers(1, 4))}
    decoder = rng.choice(["sum-product-20", "layered-min-sum-6", "min-sum-8"])
    return given | {"detector": detector, "decoder": str(decoder), **OPTIONS[seed % len(OPTIONS)]}


def ladder(predictor, given, snr_db):
    """The first user's link at each MCS, which the others have too."""
    mcss = range(len(TABLES[given["table"]]))
    links = [predictor.predict_bler(**given, mcs=mcs, noise_var_db=-snr_db) for mcs in mcss]
    return (np.array([getattr(each, name)[0] for each in links]) for name in ("bler", "modulation"))


@pytest.mark.parametrize("detector", STREAMS)
@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_no_rate_decodes_nothing_and_a_higher_code_rate_no_more(predictor, detector, seed):
    given = drawn(seed, detector)
    for snr_db in range(-50, 61, 10):
        bler, modulation = ladder(predictor, given, snr_db)
        assert ((bler >= 0) & (bler <= 1)).all()
        assert snr_db > -40 or bler.min() > 0.999
        # A short block's code rate is not its MCS's, and another modulation may really do better.
        assert given["prbs"] == 1 or np.diff(bler)[np.diff(modulation) == 0].min() > -0.02
        assert (bler > np.maximum.accumulate(bler) - 0.05)[bler > 0.4].all() or snr_db > -20


@pytest.mark.parametrize("detector", STREAMS)
@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_a_hopeless_user_gets_no_grant_however_loose_the_target(predictor, detector, seed):
    given = drawn(seed, detector) | {"noise_var_db": 40, "retransmissions": 3, "target_bler": 0.9}
    assert set(predictor.select_mcs(**given).mcs) == {None}
    assert predictor.choose_group(**given).users == []


@pytest.mark.parametrize("noise_db", [20, 14, 8])
def test_weak_users_of_k_best_fail_as_often_as_real_blocks(predictor, noise_db):
    h = gaussian((72, 16, 4)) * 2**0.5 * 10 ** (-noise_db / 20)
    for mcs in (0, 4, 10, 17, 28):
        failed = simulate_blocks(h, mcs, 6, blocks=8).mean(axis=1)
        said = predictor.predict_bler(h, mcs, 6).bler
        assert (said[failed == 1] > 0.7).all() and (said[failed == 0] < 0.5).all()
