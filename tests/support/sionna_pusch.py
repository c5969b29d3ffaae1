"""Sionna's whole PUSCH chain, for single-layer users on DM-RS ports 0, 1, ..."""

import os

os.environ["TORCHDYNAMO_DISABLE"] = "1"

import numpy as np
import torch
from sionna.phy.channel import ApplyOFDMChannel
from sionna.phy.mimo import StreamManagement
from sionna.phy.nr import PUSCHConfig, PUSCHReceiver, PUSCHTransmitter
from sionna.phy.ofdm import KBestDetector

from bmdr.nr.mcs_tables import TABLES


class PuschChain:
    """``h`` is [subcarriers, rx, users]. ``dmrs_symbols`` is [2] or [2, 11]."""

    def __init__(self, h, mcs, detector, dmrs_symbols):
        users = h.shape[2]
        settings = [PUSCHConfig() for _ in range(users)]
        for port, user in enumerate(settings):
            user.carrier.n_size_grid, user.carrier.subcarrier_spacing = len(h) // 12, 30
            user.dmrs.additional_position, user.dmrs.dmrs_port_set = len(dmrs_symbols) - 1, [port]
            user.tb.mcs_index, user.n_rnti = mcs, port + 1
        self._sender, given = PUSCHTransmitter(settings), {}
        if detector == "kbest32":
            given["stream_management"] = streams = StreamManagement(np.ones((1, users), int), 1)
            grid, bits = self._sender.resource_grid, TABLES[1][mcs].bits
            k = min(32, 2 ** (bits * users))
            given["mimo_detector"] = KBestDetector("bit", users, k, grid, streams, "qam", bits)
        self._receiver = PUSCHReceiver(self._sender, **given)
        own = torch.tensor(h.transpose(1, 2, 0), dtype=torch.complex64)
        self._channel = own[None, None, :, :, None, None]

    def bler(self, db, slots=8):
        """Of all the users' blocks, with so much gain on the channel."""
        # K-best holds every path of every RE at once, which is gigabytes for a few slots.
        return float(np.mean([self._one_slot(db) for _ in range(slots)]))

    @torch.no_grad()
    def _one_slot(self, db):
        noise, (x, sent) = torch.tensor(10 ** (-db / 10), dtype=torch.float32), self._sender(1)
        y = ApplyOFDMChannel()(x, self._channel.expand(-1, -1, -1, -1, -1, 14, -1), noise)
        return float((self._receiver(y, noise) != sent).any(dim=-1).float().mean())
