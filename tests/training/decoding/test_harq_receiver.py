import numpy as np
import pytest
from sionna.phy.fec.ldpc import LDPC5GEncoder
from support.channels import rayleigh

from bmdr import InvalidArgumentError
from bmdr.nr.transport_blocks import circular_buffer
from bmdr_training import HarqReceiver, simulate_blocks


@pytest.mark.parametrize(("k", "graph"), [(1000, 2), (4000, 1)])
def test_the_buffer_is_as_long_as_sionnas_mother_code(k, graph):
    encoder = LDPC5GEncoder(k, 2 * k, bg=f"bg{graph}")
    assert circular_buffer(k, graph)[0] == encoder.n_ldpc - 2 * encoder.z - (encoder.k_ldpc - k)


@pytest.mark.parametrize(("mcs", "prbs", "snr_db"), [(1, 3, -1), (14, 4, 11), (22, 30, 18.2)])
def test_a_first_transmission_is_that_of_simulate_blocks(mcs, prbs, snr_db):
    h = rayleigh(12 * prbs, 4, 2, snr_db + np.array([0, -1.2]))
    found = HarqReceiver("lmmse", blocks=16).receive(h, mcs, prbs)
    np.testing.assert_array_equal(found, simulate_blocks(h, mcs, prbs, 12, 1, "lmmse", blocks=16))


@pytest.mark.parametrize("detector", ["lmmse", "kbest32"])
@pytest.mark.parametrize(("mcs", "versions"), [(9, (0, 0)), (16, (0, 2)), (24, (0, 2, 3, 1))])
def test_the_power_that_combining_needs_is_predicted(predictor, detector, mcs, versions):
    channels = [rayleigh(48, 8, 2, 0, seed) for seed in range(len(versions))]

    def predicted(db):
        earlier = []
        for h, rv in zip(channels, versions, strict=True):
            given = {"noise_var_db": -db, "rv": rv, "earlier": earlier}
            earlier = [*earlier, predictor.predict_bler(h, mcs, 4, 12, 1, detector, **given)]
        return earlier[-1].bler.mean()

    def simulated(db):
        receiver = HarqReceiver(detector, blocks=48)
        for turn, (h, rv) in enumerate(zip(channels, versions, strict=True)):
            failed = receiver.receive(h * 10 ** (db / 20), mcs, 4, rv=rv, again=turn > 0)
        return failed.mean()

    point = next(db for db in np.arange(-3, 15, 0.1) if predicted(db) < 0.1)
    # K-best's model is least accurate at the low rates of a fourth transmission.
    margin = 1.0 if (detector, len(versions)) == ("kbest32", 4) else 0.5
    assert simulated(point - margin) > 0.1 > simulated(point + margin)


def test_nothing_can_be_sent_again_before_it_is_sent():
    with pytest.raises(InvalidArgumentError, match="user 1 has sent nothing"):
        HarqReceiver().receive(rayleigh(12, 2, 2), 3, 1, again=[False, True])


def test_a_numbered_user_keeps_its_block_when_the_group_changes():
    receiver, weak = HarqReceiver("lmmse", blocks=8), np.full((48, 1, 1), 10 ** (3 / 20))
    assert receiver.receive(np.tile(np.diag([30, 1.4]), (48, 1, 1)), 12, 4, users=[7, 9])[1].all()
    assert not receiver.receive(weak, 12, 4, rv=2, again=True, users=[9]).any()
    with pytest.raises(InvalidArgumentError, match="user 0 has sent nothing"):
        receiver.receive(weak, 12, 4, again=True)
