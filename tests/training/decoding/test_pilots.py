"""The simulator's pilots and estimators, against Sionna's PUSCH chain."""

import numpy as np
import pytest
from sionna.phy import config
from support.channels import multipath
from support.sionna_pusch import PuschChain

from bmdr import InvalidArgumentError
from bmdr_training import HarqReceiver, simulate_blocks

H = multipath(48, 4, 2, 400e-9, snr_db=0, seed=3)


@pytest.mark.parametrize("pilots", [[2], [2, 11]], ids=str)
def test_both_fail_below_the_predicted_power_and_decode_above_it(predictor, pilots):
    given = {"mcs": 13, "prbs": 4, "profile": "sionna", "dmrs_symbols": pilots}
    powers = np.arange(5, 25, 0.1)
    rates = [predictor.predict_bler(H, noise_var_db=-db, **given).bler.max() for db in powers]
    half = powers[np.argmax(np.less(rates, 0.5))]
    config.seed = 1
    chain = PuschChain(H, 13, "lmmse", pilots)
    for db, least, most in ((half - 1, 0.4, 1), (half + 1, 0, 0.1)):
        assert least <= chain.bler(db, 6) <= most
        assert least <= simulate_blocks(H * 10 ** (db / 20), **given, blocks=16).mean() <= most


def test_harq_recovers_what_the_estimator_loses():
    h = multipath(48, 4, 2, 700e-9, snr_db=40)
    assert not HarqReceiver(profile="ocudu", estimator="ideal").receive(h, 22, 4, table=1).any()
    receiver = HarqReceiver(profile="ocudu", blocks=4)
    assert receiver.receive(h, 22, 4, table=1).all()
    assert not receiver.receive(h, 22, 4, table=1, rv=2, again=True).any()


def test_more_streams_than_ports_need_double_symbols():
    h = multipath(24, 16, 6, 10e-9, snr_db=25)
    with pytest.raises(InvalidArgumentError, match="4 ports, too few for 6 streams"):
        simulate_blocks(h, 9, 2, profile="ocudu")
    assert not simulate_blocks(h, 9, 2, profile="ocudu", dmrs_symbols=[2, 3], blocks=4).any()
