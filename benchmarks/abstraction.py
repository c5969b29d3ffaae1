"""``predict_bler`` against simulating 100 blocks of four users on 6 PRBs, on one thread."""

from timing import compare, side_by_side  # isort: skip

from functools import partial

import numpy as np
import torch
from sionna.phy.channel import AWGN
from sionna.phy.mapping import Mapper
from sionna.phy.mimo import KBestDetector
from sionna.phy.nr import TBDecoder, TBEncoder

from bmdr import Predictor
from bmdr_cli.commands.demo import EXAMPLE
from bmdr_training import simulate_blocks

MCS, PRBS = 12, 6
h = np.load(EXAMPLE)[:PRBS].repeat(12, axis=0)
predict = partial(Predictor().predict_bler, h, MCS, PRBS)
link = predict()
encoder = TBEncoder(int(link.tb_size[0]), PRBS * 144 * 4, float(link.code_rate[0]), 4)
decoder, detector = TBDecoder(encoder), KBestDetector("bit", 4, 32, "qam", 4)
r = torch.tensor(np.tile(np.linalg.qr(h, mode="r"), (12, 1, 1)))
noise = torch.eye(4, dtype=r.dtype).expand_as(r)


@torch.no_grad()
def one_block_in_sionna():
    symbols = Mapper("qam", 4)(encoder(torch.randint(2, (4, encoder.k)).float()))
    llr = detector(AWGN()((r @ symbols.T[:, :, None])[:, :, 0], 1.0), r, noise)
    return decoder(llr.transpose(0, 1).flatten(1))


ours, simulated, sionna = side_by_side(
    predict, partial(simulate_blocks, h, MCS, PRBS), one_block_in_sionna, rounds=5
)
compare("against simulate_blocks", ours, simulated)
compare("against Sionna's chain (100 times one block)", ours, 100 * sionna)
