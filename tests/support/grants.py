"""Whether a phone can send a grant. The rules are TS 38.212's and Sionna's, and none is bmdr's."""

from functools import cache

import numpy as np
import torch
from sionna.phy.nr import PUSCHConfig
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index

# By ports and rank: how many TPMIs are non-coherent, up to partial, and up to coherent.
TPMIS = {
    (1, 1): (1, 1, 1),
    (2, 1): (2, 2, 6),
    (2, 2): (1, 1, 3),
    (4, 1): (4, 12, 28),
    (4, 2): (6, 14, 22),
    (4, 3): (1, 3, 7),
    (4, 4): (1, 3, 5),
}
CODEBOOKS = ["non-coherent", "partial", "coherent"]
# Tables 7.3.1.1.2-8 to -23, by type, front-loaded symbols and CDM groups; ports in hexadecimal.
ANTENNA_PORTS = {
    (1, 1, 1): "0 1 01",
    (1, 1, 2): "0 1 2 3 01 23 02 012 0123",
    (1, 2, 2): "0 1 2 3 4 5 6 7 01 23 45 67 04 26 014 236 0145 2367 0246",
    (2, 1, 1): "0 1 01",
    (2, 1, 2): "0 1 2 3 01 23 02 012 0123",
    (2, 1, 3): "0 1 2 3 4 5 01 23 45 012 345 0123",
    (2, 2, 1): "0 1 6 7 01 67",
    (2, 2, 2): "01 23 67 89",
    (2, 2, 3): "0 1 2 3 4 5 6 7 8 9 a b 01 23 45 67 89 ab 016 238 45a 0167 2389 45ab",
}


@cache
def precoder(ports, rank, tpmi):
    if ports == 1:
        return np.ones((1, 1))
    config = PUSCHConfig(num_antenna_ports=ports, num_layers=rank, precoding="codebook", tpmi=tpmi)
    return np.array(config.precoding_matrix)


def layers_of(h, streams, user, rank, tpmi, power=None, full_power=True):
    """The channel of a user's layers."""
    first, ports = sum(streams[:user]), streams[user]
    matrix = precoder(ports, rank, tpmi)
    gain = (ports if power is None else power) * (ports / matrix.any(1).sum() if full_power else 1)
    return h[:, :, first : first + ports] @ matrix * np.sqrt(gain)


def tb_size(mcs, table, rank, prbs, symbols, dmrs_res, x_overhead=0):
    bits, rate = decode_mcs_index(
        torch.tensor(mcs), table, is_pusch=True, transform_precoding=False
    )
    sizes = {"num_prbs": prbs, "num_ofdm_symbols": symbols, "num_dmrs_per_prb": dmrs_res}
    return int(calculate_tb_size(bits, rate, num_layers=rank, num_ov=x_overhead, **sizes)[0])


def check(choice, prbs, cell, phones):
    """``cell`` has the DM-RS and the limits, and ``phones`` a list for each keyword."""
    assert len(choice.users) <= cell["max_users"] and sum(choice.rank) <= cell["max_streams"]
    assert choice.users == sorted(set(choice.users))
    used = [port for own in choice.dmrs_ports for port in own]
    assert len(used) == len(set(used)) == sum(choice.rank)
    assert not choice.users or choice.cdm_groups >= cell["min_cdm_groups"]
    pilots, kind = cell["dmrs_symbols"], cell["type"]
    length = 1 + (len(pilots) > 1 and pilots[1] == pilots[0] + 1)
    delivered = 0
    for place, user in enumerate(choice.users):
        own = {name: values[user] for name, values in phones.items()}
        rank, tpmi, links = choice.rank[place], choice.tpmi[place], choice.links
        assert rank <= own["max_rank"] and own["buffer_bits"] > 0
        assert tpmi < TPMIS[own["streams"], rank][CODEBOOKS.index(own["codebook"])]
        sending = np.flatnonzero(precoder(own["streams"], rank, tpmi).any(axis=1))
        assert choice.ports[place] == sending.tolist()
        named = "".join(f"{port:x}" for port in choice.dmrs_ports[place])
        assert (
            len(named) == rank and named in ANTENNA_PORTS[kind, length, choice.cdm_groups].split()
        )
        dmrs_res = len(pilots) * choice.cdm_groups * (6 if kind == 1 else 4)
        size = tb_size(links.mcs[place], own["table"], rank, prbs, cell["symbols"], dmrs_res)
        assert links.tb_size[place] == size
        data_res = (12 * cell["symbols"] - dmrs_res) * prbs - own["reserved_res"]
        assert links.coded_bits[place] == data_res * rank * links.modulation[place]
        assert (size + 16) / links.coded_bits[place] <= 0.95
        delivered += own["weights"] * min(size, own["buffer_bits"]) * (1 - links.bler[place])
    assert np.isclose(choice.weighted_throughput, delivered)
