"""HARQ on AWGN by Sionna's own encoder, mapper, demapper and decoder."""

import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Demapper, Mapper

from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import Allocation, transport_block


def sionna_link(mcs, prbs):
    """For an MCS of table 1 with one code block: the error rate, by (versions, dB, blocks)."""
    bits = TABLES[1][mcs].bits
    block = transport_block(Allocation(prbs, 12, 0, 1), TABLES[1][mcs], 1)
    assert block.blocks == 1
    sizes, graph = (block.block_bits, block.coded_bits), f"bg{block.base_graph}"
    encoder = LDPC5GEncoder(*sizes, num_bits_per_symbol=bits, bg=graph)
    combining, plain = LDPC5GDecoder(encoder, harq_mode=True), LDPC5GDecoder(encoder)
    mapper, demapper = Mapper("qam", bits), Demapper("app", "qam", bits)
    generator = torch.Generator().manual_seed(mcs)

    def bler(versions, snr_db, blocks):
        def random_bits(*shape):
            return torch.randint(2, shape, generator=generator).float()

        data, scrambling = random_bits(blocks, block.block_bits), random_bits(block.coded_bits)
        x = mapper((encoder(data, rv=list(versions)) + scrambling) % 2)
        variance = 10 ** (-float(snr_db) / 10)
        y = x + variance**0.5 * torch.randn(x.shape, dtype=x.dtype, generator=generator)
        llr = demapper(y, torch.tensor(variance)) * (1 - 2 * scrambling)
        # Without the parity that was never sent, it is several times as quick.
        decoded = combining(llr, rv=list(versions)) if any(versions) else plain(llr.sum(dim=1))
        return (decoded != data).any(dim=1).float().mean().item()

    return bler
