import json

import numpy as np
import pytest
from support.channels import rayleigh

from bmdr import InvalidArgumentError
from bmdr.nr.transport_blocks import circular_buffer
from bmdr_training import HarqReceiver

FIRST, SECOND = (rayleigh(12, 4, 2, [9, 10], seed) for seed in (0, 1))


def bler(backend, snr_db, mcs=5, **options):
    return backend.predict_bler([[1]], mcs, 6, detector="lmmse", noise_var_db=-snr_db, **options)


def test_the_buffer_is_that_of_ts_38212():
    assert circular_buffer(8448, 1)[:2] == (66 * 384, [0, 17 * 384, 33 * 384, 56 * 384])
    # With Z = 104, 40 fillers lie before every start but the first.
    assert circular_buffer(1000, 2)[:2] == (5200 - 40, [0, 1352 - 40, 2600 - 40, 4472 - 40])


def test_a_repeat_of_qpsk_is_worth_3_db(backend):
    once, half = bler(backend, -0.8).bler[0], -0.8 - 10 * np.log10(2)
    assert 0.02 < once < 0.98
    worse, better = (
        bler(backend, db, earlier=[bler(backend, db)]) for db in (half - 0.3, half + 0.3)
    )
    assert worse.bler[0] > once > better.bler[0]


def test_new_parity_beats_a_repeat_at_a_high_rate(backend):
    first = bler(backend, 13, 26)
    assert bler(backend, 13, 26, rv=2, earlier=[first]).bler[0] < 0.01
    assert bler(backend, 13, 26, rv=0, earlier=[first]).bler[0] > 0.5
    assert bler(backend, 40, 26, rv=2).bler[0] == 1  # No systematic bit is sent.
    assert bler(backend, 40, 26, rv=3).bler[0] < 0.01


def test_a_missed_first_transmission_is_as_none(backend):
    missed = bler(backend, -30, 16)
    for rv in (1, 2):
        assert bler(backend, 20, 16, rv=rv, earlier=[missed]).bler[0] == pytest.approx(1)
    alone = bler(backend, 8.7, 16)
    assert 0.02 < alone.bler[0] < 0.98
    assert bler(backend, 8.7, 16, earlier=[missed]).bler == pytest.approx(alone.bler, abs=0.05)


def test_sixteen_transmissions_are_combined_and_the_sinr_counts_them(backend):
    earlier = []
    for _ in range(16):
        earlier = [*earlier, bler(backend, -12, earlier=earlier)]
    sinr_db = [links.sinr_db[0] for links in earlier]
    np.testing.assert_allclose(sinr_db, -12 + 10 * np.log10(np.arange(1, 17)), atol=0.2)
    assert earlier[7].bler[0] > 0.99 > 0.05 > earlier[15].bler[0]


@pytest.mark.parametrize(
    ("prbs", "options"),
    [
        (106, {"noise_var": np.where(np.arange(106) < 8, 30.0, 1.0)}),
        (106, {"correlation": 0.9}),
        (6, {"correlation": 0.8, "allocated": slice(20, 26)}),
    ],
    ids=["interferer", "wide sounding", "narrow sounding"],
)
def test_a_transmission_that_adds_nothing_gives_no_hope(predictor, prbs, options):
    h = np.repeat(rayleigh(2, 2, 1, 22), 53, axis=0)
    given = {"prbs": prbs, "table": 2, "detector": "lmmse", **options}
    chosen = predictor.select_mcs(h, **given).mcs[0]
    for mcs in (chosen - 2, chosen, chosen + 1):
        alone, missed = (predictor.predict_bler(h, mcs, power=p, **given) for p in (1, 1e-7))
        after = predictor.predict_bler(h, mcs, earlier=[missed], **given)
        before = predictor.predict_bler(h, mcs, power=1e-7, rv=2, earlier=[alone], **given)
        assert min(after.bler[0], before.bler[0]) > 0.8 * alone.bler[0] - 2e-3


def test_both_error_rates_are_given(backend):
    first = bler(backend, -0.8)
    assert first.conditional_bler == first.bler
    second = bler(backend, -13, rv=2, earlier=[first])
    assert 0 < second.bler[0] < first.bler[0]
    np.testing.assert_allclose(second.conditional_bler, second.bler / first.bler)
    np.testing.assert_allclose(second.throughput, second.tb_size * (1 - second.conditional_bler))
    surprise = bler(backend, 30, rv=2, earlier=[bler(backend, 30)])
    assert 0 <= surprise.conditional_bler[0] <= 1


def test_a_retransmission_keeps_its_block_on_any_allocation_and_modulation(backend):
    first = backend.predict_bler(FIRST, 20, 6)
    second = backend.predict_bler(SECOND, [29, 30], 11, rv=2, earlier=[first])
    assert (second.mcs, second.modulation.tolist()) == ([29, 30], [2, 4])
    assert second.coded_bits.tolist() == [11 * 144 * 2, 11 * 144 * 4]
    np.testing.assert_array_equal(second.tb_size, first.tb_size)
    assert (second.bler < first.bler).all()


def test_users_may_be_at_different_stages_and_change_places(backend):
    first, given = backend.predict_bler(FIRST, 18, 6, detector="lmmse"), {"detector": "lmmse"}
    both = backend.predict_bler(SECOND, 18, 6, rv=2, earlier=[first], **given)
    mixed = backend.predict_bler(
        SECOND[..., ::-1], 18, 6, rv=[2, 0], earlier=[[(first, 1), None]], **given
    )
    new = backend.predict_bler(SECOND, 18, 6, **given)
    np.testing.assert_allclose(mixed.bler, [both.bler[1], new.bler[0]], rtol=1e-3)


def test_what_is_no_history_of_one_block_is_refused(backend):
    first = bler(backend, 0)
    for options, message in [
        ({"earlier": [first] * 16}, "at most 16"),
        ({"earlier": [first, bler(backend, 0, 6)]}, "not one block"),
        ({"earlier": [backend.predict_bler(FIRST, 3, 6)]}, "has 2 users"),
        ({"earlier": [[(first, 1)]]}, "earlier: user"),
        ({"earlier": [vars(first) | {"spread_db": [np.nan]}]}, "spread_db"),
        ({"rv": 4}, "rv"),
        ({"mcs": 29}, "give earlier"),
    ]:
        with pytest.raises(InvalidArgumentError, match=message):
            bler(backend, 0, **options)
    with pytest.raises(InvalidArgumentError, match="users of 2 and 3 streams"):
        backend.predict_bler(np.eye(5), 3, 6, streams=5, rv=2)


def test_the_command_takes_its_own_output_as_earlier(cli, predictor, tmp_path):
    np.save(tmp_path / "h.npy", FIRST)
    words = ("bler", tmp_path / "h.npy", "--prbs", 6, "--mcs", 19, "--json")
    (tmp_path / "first.json").write_text(cli(*words)[1], "utf-16")
    found = json.loads(cli(*words, "--rv", 2, "--earlier", tmp_path / "first.json")[1])
    first = predictor.predict_bler(FIRST, 19, 6)
    assert (
        found["bler"] == predictor.predict_bler(FIRST, 19, 6, rv=2, earlier=[first]).bler.tolist()
    )
    words = ("pair", tmp_path / "h.npy", "--prbs", 6, "--fixed", "1:30", "--rv", 2, "--json")
    earlier = ["--earlier", tmp_path / "first.json"]
    for name in ("second.json", "third.json"):
        (tmp_path / name).write_text(out := cli(*words, *earlier, "--retransmissions", 3)[1])
        found, earlier = json.loads(out), [*earlier, "--earlier", tmp_path / name]
        assert (found["mcs"][0][-1], found["tb_size"][0][-1]) == (30, first.tb_size[1])
    words = ("bler", tmp_path / "h.npy", "--prbs", 6, "--mcs", 19)
    assert "is not the output" in cli(*words, "--earlier", tmp_path / "h.npy")[2]


def test_an_interferer_that_repeats_itself_does_not_average_out(predictor):
    """Two close users both send their blocks four times, on one channel."""
    h = np.broadcast_to(10 * np.array([[1, 0.999], [0, 0.045]]), (48, 2, 2))
    receiver, earlier = HarqReceiver("lmmse", blocks=16), []
    for turn in range(4):
        failed = receiver.receive(h, 9, 4, rv=0, again=turn > 0).mean()
        earlier.append(predictor.predict_bler(h, 9, 4, detector="lmmse", earlier=earlier or None))
        assert earlier[-1].bler.mean() > failed - 0.3
    assert failed > 0.9
