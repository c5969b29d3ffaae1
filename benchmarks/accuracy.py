"""The bundled compact models on wide held-out sets, against 32,768-sample Monte Carlo.

A third of the channels each are new UMa drops, Rayleigh and clustered, with up to 32 antennas.
Modulations are random. Four rows in five have each stream within 9 dB of its modulation's
waterfall; the rest have SNRs anywhere from -15 to 42 dB.
"""

import numpy as np

from bmdr import Predictor
from bmdr_training import measure_bmdr
from bmdr_training.channels import synthetic
from bmdr_training.channels.tr38901 import drop_users

SEED = 20_260_000
CASES = [
    (d, n, 240 if n == 4 else 90)
    for d in ("kbest32", "kbest32-clip5", "kbest64")
    for n in (1, 2, 3, 4)
]
CASES += [("kbest32", n, 120) for n in (5, 6, 7, 8)]

predictor, rng = Predictor(), np.random.default_rng(SEED)
users = {rx: drop_users("uma", 600, rx, np.zeros(1), SEED + rx)[:, 0] for rx in (4, 8, 16, 32)}
print("detector       streams  rows  MAE     99th percentile")
for detector, streams, rows in CASES:
    errors = []
    for row in range(rows):
        rx = int(rng.choice([count for count in users if count >= streams]))
        if row % 3:
            h = (synthetic.rayleigh, synthetic.clustered)[row % 3 - 1](rng, 1, rx, streams)[0]
        else:
            h = rng.choice(users[rx], streams, replace=False).T
        bits = rng.choice([2, 4, 6, 8], streams)
        snr_db = (
            3.1 * bits + 1 + rng.uniform(-9, 9, streams)
            if row % 5
            else rng.uniform(-15, 42, streams)
        )
        h = h / np.linalg.norm(h, axis=0) * 10 ** (snr_db / 20)
        truth = measure_bmdr(h, bits, detector, 32768, seed=row)[0]
        errors.append(np.abs(predictor.predict(h, bits, detector, family="compact").bmdr - truth))
    mae, p99 = np.mean(errors), np.percentile(errors, 99)
    print(f"{detector:14} {streams:7} {rows:5}  {mae:.4f}  {p99:.3f}", flush=True)
