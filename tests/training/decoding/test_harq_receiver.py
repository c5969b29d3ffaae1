import itertools
from bisect import bisect

import numpy as np
import pytest
from sionna.phy.fec.ldpc import LDPC5GEncoder
from support.channels import rayleigh
from support.sionna_harq import sionna_link

from bmdr import InvalidArgumentError
from bmdr.nr.base_graphs import CHECKS
from bmdr.nr.transport_blocks import circular_buffer
from bmdr_training import HarqReceiver, simulate_blocks
from bmdr_training.decoding.ldpc import DECODERS


@pytest.mark.parametrize(("k", "graph"), [(1000, 2), (4000, 1)])
def test_the_buffer_is_as_long_as_sionnas_mother_code(k, graph):
    encoder = LDPC5GEncoder(k, 2 * k, bg=f"bg{graph}")
    assert circular_buffer(k, graph)[0] == encoder.n_ldpc - 2 * encoder.z - (encoder.k_ldpc - k)


def predicted_on_awgn(predictor, mcs, prbs, versions, snrs_db, **options):
    earlier = []
    for rv, db in zip(versions, snrs_db, strict=True):
        given = {"noise_var_db": -db, "rv": rv, "earlier": earlier, **options}
        earlier = [*earlier, predictor.predict_bler([[1]], mcs, prbs, detector="lmmse", **given)]
    return earlier[-1].bler[0]


def decoded_on_awgn(mcs, prbs, versions, snrs_db, blocks, **options):
    receiver = HarqReceiver("lmmse", blocks=blocks, **options)
    for turn, (rv, db) in enumerate(zip(versions, snrs_db, strict=True)):
        h = np.full((12 * prbs, 1, 1), 10 ** (db / 20))
        failed = receiver.receive(h, mcs, prbs, rv=rv, again=turn > 0)
    return failed.mean()


@pytest.mark.parametrize(("mcs", "prbs", "snr_db"), [(1, 3, -1), (14, 4, 11), (22, 30, 18.2)])
def test_a_first_transmission_fares_as_in_simulate_blocks(mcs, prbs, snr_db):
    h, given = rayleigh(12 * prbs, 4, 2, snr_db + np.array([0, -1.2])), {"blocks": 192 // prbs}
    found = HarqReceiver("lmmse", **given).receive(h, mcs, prbs).mean(axis=1)
    expected = simulate_blocks(h, mcs, prbs, 12, 1, "lmmse", **given).mean(axis=1)
    np.testing.assert_allclose(found, expected, atol=1.5 / given["blocks"] ** 0.5)


@pytest.mark.parametrize(("mcs", "versions"), [(16, (0, 0)), (22, (0,) * 4), (26, (0, 2))])
def test_sionna_the_receiver_and_the_prediction_agree(predictor, mcs, versions):
    low, high, theirs, count = 0, 20, sionna_link(mcs, 4), len(versions)
    for _ in range(9):
        db = (low + high) / 2
        fails = predicted_on_awgn(predictor, mcs, 4, versions, [db] * count) > 0.5
        low, high = (db, high) if fails else (low, db)
    blocks = 5 if any(versions) else 9
    assert theirs(versions, db - 0.4, blocks) > 0.5 > theirs(versions, db + 0.4, blocks)
    worse, better = (decoded_on_awgn(mcs, 4, versions, [db + d] * count, 32) for d in (-0.3, 0.3))
    assert worse > 0.5 > better


def test_no_order_of_versions_is_said_to_decode_where_it_cannot(predictor):
    rng, rows = np.random.default_rng(0), []
    for versions in (v for count in (1, 2, 3) for v in itertools.product(range(4), repeat=count)):
        mcs, decoder = int(rng.integers(29)), str(rng.choice(list(DECODERS)))
        missed = (np.array(versions) == 0) | (rng.random(len(versions)) < 0.2)
        case = mcs, 2, versions, np.where(missed, rng.uniform(-35, -15), 28)
        said = predicted_on_awgn(predictor, *case, decoder=decoder)
        rows.append((said, decoded_on_awgn(*case, 4, decoder=decoder)))
    said, lost = np.transpose(rows)
    assert min((said < 0.1).sum(), (said > 0.9).sum()) > 20
    assert lost[said < 0.1].max() == 0
    assert lost[said > 0.9].mean() > 0.9


def test_the_base_graphs_are_sionnas():
    for graph, k in ((1, 352), (2, 160)):
        encoder = LDPC5GEncoder(k, 2 * k, bg=f"bg{graph}")
        rows = encoder.pcm.tocsr()[:: encoder.z]
        assert [tuple(sorted(row.indices // encoder.z)) for row in rows] == list(CHECKS[graph])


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

    grid = np.arange(-3, 15, 0.1)
    point = grid[bisect(grid, False, key=lambda db: predicted(db) < 0.1)]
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
