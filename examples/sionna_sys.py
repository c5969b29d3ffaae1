"""A system simulation in which Sionna SYS draws the block errors, for a K-best receiver.

Sionna SYS works from an SINR, which K-best does not have. bmdr chooses each slot's group and gives
every member's effective SINR, and Sionna's PHYAbstraction takes it from there. It needs the
'train' extra.

    python examples/sionna_sys.py
"""

import numpy as np
import torch
from sionna.sys import PHYAbstraction

from bmdr import Predictor
from bmdr_training import MovingUsers

USERS, ANTENNAS, PRBS, SLOTS, SLOT_S = 8, 4, 6, 100, 2.5e-3
LOWEST_MCS = 3
"""Sionna's tables have no lower one."""


def main():
    predictor, abstraction = Predictor(), PHYAbstraction()
    users = MovingUsers(np.full(USERS, 3.0), ANTENNAS, SLOTS, SLOT_S)
    power, mean_bits = 10 ** (np.linspace(8, 18, USERS) / 10), np.full(USERS, 100.0)
    grants, predicted, decoded, failed = np.zeros((4, USERS))
    for slot in range(SLOTS):
        h = users.channel(slot, np.arange(12 * PRBS) * 30e3)
        group = predictor.choose_group(h, PRBS, power=power, weights=1 / mean_bits)
        links = group.links
        bits, ack, *_ = abstraction(
            torch.tensor(links.mcs, dtype=torch.int32).clamp(min=LOWEST_MCS),
            sinr_eff=torch.tensor(10 ** (links.sinr_db / 10), dtype=torch.float32),
            num_allocated_re=torch.tensor(links.coded_bits // links.modulation, dtype=torch.int32),
            mcs_table_index=1,
            mcs_category=1,  # Its PDSCH tables are those of CP-OFDM.
        )
        mean_bits *= 0.95
        mean_bits[group.users] += 0.05 * bits.numpy()
        grants[group.users] += 1
        predicted[group.users] += links.throughput
        decoded[group.users] += bits.numpy()
        failed[group.users] += ack.numpy() == 0

    print("user  share  bits/slot: bmdr  Sionna  failed")
    for name, who in (*((user, [user]) for user in range(USERS)), ("all", slice(None))):
        share, ours, theirs = (each[who].sum() / SLOTS for each in (grants, predicted, decoded))
        lost = failed[who].sum() / max(grants[who].sum(), 1)
        print(f"{name:<4}  {share:5.2f}  {ours:15.0f}  {theirs:6.0f}  {lost:6.3f}")


if __name__ == "__main__":
    main()
