"""``predict_bler`` with ``dmrs_error``, against Sionna's whole PUSCH chain.

Four UMa users share 4 PRBs on 16 antennas. Sionna's transmitter sends two DM-RS symbols, and its
receiver runs its least-squares estimator, its own detector and its decoder. The figure is the power
at which a tenth of the group's blocks fail.

Each channel is flat over the allocation, so the estimate's error is all noise. On a selective one
the estimator also errs by interpolating, which grows with the power and is not in its noise figure.
"""

import itertools
import os

os.environ["TORCHDYNAMO_DISABLE"] = "1"

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel import ApplyOFDMChannel
from sionna.phy.mimo import StreamManagement
from sionna.phy.nr import PUSCHConfig, PUSCHLSChannelEstimator, PUSCHReceiver, PUSCHTransmitter
from sionna.phy.ofdm import KBestDetector

from bmdr import Predictor
from bmdr.nr.mcs_tables import TABLES
from bmdr_training.decoding.scenarios import draw_amplitudes, draw_channel
from waterfall import predicted_point, simulated_point

SEED, PRBS, USERS, RX, DROPS = 20_260_004, 4, 4, 16, 3
config.seed = SEED
predictor, rng = Predictor(), np.random.default_rng(SEED)


def transmitter(mcs):
    settings = [PUSCHConfig() for _ in range(USERS)]
    for port, user in enumerate(settings):
        user.carrier.n_size_grid, user.carrier.subcarrier_spacing = PRBS, 30
        user.dmrs.additional_position, user.dmrs.dmrs_port_set = 1, [port]
        user.tb.mcs_index, user.n_rnti = mcs, port + 1
    return PUSCHTransmitter(settings)


def receiver(sender, detector, mcs):
    if detector == "lmmse":
        return PUSCHReceiver(sender)
    streams = StreamManagement(np.ones((1, USERS), int), 1)
    grid, bits = sender.resource_grid, TABLES[1][mcs].bits
    k_best = KBestDetector("bit", USERS, 32, grid, streams, "qam", bits)
    return PUSCHReceiver(sender, mimo_detector=k_best, stream_management=streams)


def estimators_error(sender):
    """The variance of the estimate of a channel that is 0, in noise of variance 1."""
    estimator = PUSCHLSChannelEstimator(sender.resource_grid, 1, 1, 2, interpolation_type="lin")
    noise = torch.randn(16, 1, RX, 14, 12 * PRBS, dtype=torch.complex64)
    return float(estimator(noise, torch.tensor(1.0))[0].abs().square().mean())


@torch.no_grad()
def miss_db(h, mcs, detector):
    sender = transmitter(mcs)
    decode, error = receiver(sender, detector, mcs), estimators_error(sender)
    channel = torch.tensor(h.transpose(1, 2, 0), dtype=torch.complex64)[
        None, None, :, :, None, None
    ]

    def simulated(db, slots=8):
        noise, failed = torch.tensor(10 ** (-db / 10), dtype=torch.float32), []
        for _ in range(3):
            x, sent = sender(slots)
            y = ApplyOFDMChannel()(x, channel.expand(slots, -1, -1, -1, -1, 14, -1), noise)
            failed.append((decode(y, noise) != sent).any(dim=-1))
        return float(torch.cat(failed).float().mean())

    def predicted(dmrs_error):
        given = {"detector": detector, "overhead": 24, "dmrs_error": dmrs_error}
        return predicted_point(
            lambda db: predictor.predict_bler(
                h, mcs, PRBS, 14, noise_var_db=-db, **given
            ).bler.mean()
        )

    truth = simulated_point(simulated, predicted(error), 0.4)
    return predicted(error) - truth, predicted(0) - truth, error


def draw():
    h = draw_channel("uma", np.zeros(12 * PRBS, int), RX, USERS, rng, SEED)
    amplitudes = draw_amplitudes(RX, USERS, rng)
    return h * np.sqrt(amplitudes / amplitudes.mean())


print("predicted less simulated dB, for each drop; and the mean without dmrs_error")
for detector, mcs in itertools.product(("lmmse", "kbest32"), (6, 13, 20)):
    misses, without, [error, *_] = np.array(
        [miss_db(draw(), mcs, detector) for _ in range(DROPS)]
    ).T
    print(
        f"{detector:8} MCS {mcs:2}, dmrs_error {error:.3f}: {np.round(misses, 2)}, mean size "
        f"{np.abs(misses).mean():.2f}; {without.mean():+.1f}",
        flush=True,
    )
