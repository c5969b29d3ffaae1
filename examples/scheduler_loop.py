"""A scheduler that chooses MCSs over the stream RPC, slot by slot, with and without an outer loop.

The scheduler's channel estimates are 2 dB too optimistic and one slot old. The blocks are really
sent, through K-best and the 5G LDPC decoder, which needs the 'train' extra.

    bmdr serve &
    python examples/scheduler_loop.py
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

from bmdr_client import Client, OuterLoop
from bmdr_training import simulate_blocks

USERS, ANTENNAS, PRBS, SLOT_SECONDS, WINDOW = 4, 6, 4, 0.5e-3, 100

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--server", default="127.0.0.1:50051")
parser.add_argument("--slots", type=int, default=1500)
arguments = parser.parse_args()


def run(stream, loop):
    """For each slot, the bits delivered and the share of blocks that failed."""
    rng = np.random.default_rng(0)

    def fading():
        return rng.standard_normal((PRBS, ANTENNAS, USERS, 2)) @ [1, 1j] * [1.2, 1.6, 2.0, 2.4]

    h, history = fading(), []
    for slot in range(arguments.slots):
        offsets = loop.offsets(range(USERS)) if loop else None
        choice = stream.select_mcs(h, PRBS, noise_var_db=-2, offset_db=offsets)
        h = 0.999 * h + np.sqrt(1 - 0.999**2) * fading()
        mcs = [index or 0 for index in choice.mcs]  # Where none meets the target, try the lowest.
        failed = simulate_blocks(h.repeat(12, axis=0), mcs, PRBS, blocks=1, seed=slot)[:, 0]
        for user in range(USERS) if loop else ():
            loop.update(user, mcs[user], ack=not failed[user])
        history.append((choice.tb_size @ ~failed, failed.mean()))
    return np.array(history).T


figure = Figure(figsize=(8, 5), layout="constrained")
top, bottom = figure.subplots(2, sharex=True)
with Client(arguments.server) as client, client.stream() as stream:
    for name, loop in (("no outer loop", None), ("outer loop", OuterLoop(target_bler=0.1))):
        bits, errors = run(stream, loop)
        mbps = bits / SLOT_SECONDS / 1e6
        print(f"{name}: {errors.mean():.1%} of blocks fail, {mbps.mean():.1f} Mbit/s")
        for axes, values in ((top, mbps), (bottom, errors)):
            axes.plot(np.convolve(values, np.ones(WINDOW) / WINDOW, "valid"), label=name)
bottom.axhline(0.1, color="grey", linestyle="--", label="target")
top.set(ylabel="goodput (Mbit/s)", ylim=0)
bottom.set(xlabel=f"slot (mean of the next {WINDOW})", ylabel="block error rate", ylim=(0, 1))
bottom.legend()
figure.savefig("scheduler_loop.png", dpi=110)
print("wrote scheduler_loop.png")
