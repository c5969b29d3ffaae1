import numpy as np
import pytest
import torch
from sionna.phy import config
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Demapper, Mapper
from sionna.phy.nr import TBDecoder, TBEncoder

from bmdr.nr.mcs_tables import TABLES
from bmdr_training import simulate_blocks
from bmdr_training.decoding.ldpc import DECODERS, ldpc_code


def through_awgn(coded, bits, snr_db):
    noise = 10 ** (-snr_db / 10)
    return Demapper("app", "qam", bits)(AWGN()(Mapper("qam", bits)(coded), noise), noise)


def snr_for(predictor, bler, *arguments, **options):
    low, high = -30.0, 40.0
    for _ in range(20):
        middle = (low + high) / 2
        found = predictor.predict_bler(
            [[1]], *arguments, "lmmse", noise_var_db=-middle, **options
        ).bler[0]
        low, high = (middle, high) if found > bler else (low, middle)
    return low


@pytest.mark.parametrize(
    ("k", "n", "bits", "graph", "snr_db"),
    [(1200, 1800, 2, 2, 2.9), (100, 480, 4, 2, 1.0), (1500, 1800, 6, 1, 17.0)],
)
def test_the_decoder_fails_on_the_words_that_sionnas_does(k, n, bits, graph, snr_db):
    config.seed = 1
    encoder = LDPC5GEncoder(k, n, bits)
    message = torch.randint(2, (64, k), generator=torch.Generator().manual_seed(0)).float()
    coded = encoder(message)
    llr = through_awgn(coded, bits, snr_db)
    expected = (LDPC5GDecoder(encoder)(llr) != message).any(dim=1).numpy()
    found = ldpc_code(k, n, bits, graph).fails((llr * (2 * coded - 1)).numpy(), "sum-product-20")
    assert 4 < expected.sum() < 60
    assert (found != expected).sum() <= 1


@pytest.mark.parametrize(("table", "mcs", "prbs"), [(1, 4, 3), (1, 14, 2), (1, 24, 2), (2, 22, 3)])
def test_the_map_brackets_sionnas_transport_block_chain(predictor, table, mcs, prbs):
    config.seed = 2
    bits, rate = TABLES[table][mcs]
    size = predictor.predict_bler([[1]], mcs, prbs, 12, table, "lmmse").tb_size[0]
    encoder = TBEncoder(int(size), prbs * 144 * bits, rate, bits)
    assert encoder.tb_size == size
    message = torch.randint(2, (32, size), generator=torch.Generator().manual_seed(0)).float()
    middle, coded = snr_for(predictor, 0.5, mcs, prbs, 12, table), encoder(message)
    worse, better = (
        (TBDecoder(encoder)(through_awgn(coded, bits, middle + shift))[0] != message)
        .any(dim=1)
        .sum()
        for shift in (-0.3, 0.3)
    )
    assert worse > 16 > better


@pytest.mark.parametrize(
    ("table", "mcs", "prbs"),
    [
        (3, 0, 20),
        (3, 4, 4),
        (1, 0, 6),
        (1, 3, 70),
        (1, 4, 50),
        (1, 28, 2),
        (2, 27, 25),
        (1, 18, 60),
    ],
)
@pytest.mark.parametrize("decoder", DECODERS)
def test_each_map_holds_at_the_ends_of_the_tables_and_over_many_code_blocks(
    predictor, table, mcs, prbs, decoder
):
    snr_db = snr_for(predictor, 0.1, mcs, prbs, 12, table, decoder=decoder)

    def bler(shift):
        h = np.full((12 * prbs, 1, 1), 10 ** ((snr_db + shift) / 20))
        return simulate_blocks(h, mcs, prbs, 12, table, "lmmse", decoder=decoder, blocks=96).mean()

    assert bler(-0.25) > 0.1 > bler(0.25)
