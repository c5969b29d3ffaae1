"""Link adaptation against real LDPC decoding, on UMa drops that no model or fit has seen.

Four users share 6 PRBs and 12 symbols on 16 antennas, with MCS table 1 and perfect channel
knowledge. Half the drops are well conditioned (under 8 dB) and half badly (over 15 dB). Each
rival gets the one offset that gives it the most goodput on these very drops. Intervals are 95%,
from resampling the drops.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import torch
from sionna.sys import InnerLoopLinkAdaptation

from bmdr import Predictor
from bmdr.kernels.cpu import available_cores
from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import Allocation, transport_block
from bmdr_training import simulate_blocks
from bmdr_training.channels.banks import condition_db
from bmdr_training.channels.tr38901 import drop_users
from waterfall import predicted_point, simulated_point

PRBS, RIVALS = 6, ("LMMSE SINR", "Sionna SYS")
OFFSETS_DB = np.arange(-3, 1.1, 0.25).tolist()
SIZES = np.array([transport_block(Allocation(PRBS, 12, 0, 1), mcs, 1).size for mcs in TABLES[1]])
predictor = Predictor()


def draw_drops(count, seed):
    """Channels [72, 16, 4], each user at -6 to 14 dB on an antenna; well conditioned ones first."""
    rng = np.random.default_rng(seed)
    users = drop_users("uma", 1000, 16, np.arange(12 * PRBS) * 30e3, seed)
    kinds = ([], [])
    while min(map(len, kinds)) < count // 2:
        h = users[rng.choice(len(users), 4, replace=False)].transpose(1, 2, 0)
        condition = np.median(condition_db(h[::8]))
        if not 8 <= condition <= 15:
            power_db = rng.uniform(-3, 11) + rng.uniform(-3, 3, 4)
            kinds[int(condition > 15)].append(h * 10 ** (power_db / 20))
    return kinds[0][: count // 2] + kinds[1][: count // 2]


def error_rates(h, mcs, detector, blocks, seed):
    return simulate_blocks(h, mcs, PRBS, detector=detector, blocks=blocks, seed=seed).mean(axis=1)


def chosen(h, detector, offset_db=0):
    """The MCSs, and who is served. The others still transmit, at MCS 0."""
    mcs = predictor.select_mcs(h, PRBS, detector=detector, offset_db=offset_db).mcs
    return np.array([index or 0 for index in mcs]), np.array([index is not None for index in mcs])


def power_errors(h, mcs, detector):
    """Each user's predicted less simulated dB for 10% errors, as all powers move together."""

    @cache
    def at(quarters):
        return error_rates(h * 10 ** (quarters / 80), mcs, detector, 96, 1000 + quarters)

    def miss(user):
        predicted = predicted_point(
            lambda db: predictor.predict_bler(h, mcs, PRBS, 12, 1, detector, noise_var_db=-db).bler[
                user
            ]
        )
        start = round(4 * predicted) / 4
        return predicted - simulated_point(lambda db: at(round(4 * db))[user], start, 0.25)

    return np.array([miss(user) for user in range(4)])


def best_neighbours(h, mcs, detector, base):
    """Each user's best simulated goodput over its MCS and two either side, with no error target.

    Moves within a modulation leave the others' LLRs alone, so all users try them at once. A move
    to another modulation is tried alone, and is charged with what it costs the others.
    """
    best = base.copy()
    bits = np.array([entry.bits for entry in TABLES[1]])
    for move in (-2, -1, 1, 2):
        moved = (mcs + move).clip(0, len(SIZES) - 1)
        within = np.where(bits[moved] == bits[mcs], moved, mcs)
        goodput = SIZES[within] * (1 - error_rates(h, within, detector, 128, 10 + move))
        best = np.where(within != mcs, np.maximum(best, goodput), best)
        for user in np.flatnonzero(within != moved):
            alone = np.where(np.arange(4) == user, moved, mcs)
            goodput = SIZES[alone] * (1 - error_rates(h, alone, detector, 128, 20 + move))
            best[user] = max(best[user], base[user] + goodput.sum() - base.sum())
    return best


def sionna_choice(h, offset_db):
    """Sionna SYS's inner loop on LMMSE SINR. Its PDSCH table 1 is the table of CP-OFDM PUSCH."""
    error = np.linalg.inv(h.conj().swapaxes(1, 2) @ h + np.eye(4))
    sinr = torch.tensor(1 / np.einsum("rii->ri", error).real - 1, dtype=torch.float32)
    sinr = sinr[None, :, :, None].expand(12, -1, -1, -1)
    return inner_loop(sinr=sinr * 10 ** (offset_db / 10), mcs_table_index=1, mcs_category=1).numpy()


def outcome(h, mcs, served, detector):
    bler = error_rates(h, mcs, detector, 128, 0)
    return SIZES[mcs] * (1 - bler) * served, (bler * served).sum(), served.sum()


def run_drop(detector, h, by_sionna):
    @cache
    def result(mcs, served):
        return outcome(h, np.array(mcs), np.array(served), detector)

    mcs, served = chosen(h, detector)
    goodput, failed, sent = result(tuple(mcs), tuple(served))
    errors = power_errors(h, mcs, detector)[served]
    row = {
        "goodput": goodput.sum(),
        "failed": failed,
        "sent": sent,
        "best": best_neighbours(h, mcs, detector, goodput).sum(),
        "close": (np.abs(errors) <= 0.5).sum(),
        "power error": errors.sum(),
    }
    for offset, sionnas in zip(OFFSETS_DB, by_sionna, strict=True):
        choices = (chosen(h, "lmmse", offset), (sionnas, np.ones(4, bool)))
        for rival, choice in zip(RIVALS, choices, strict=True):
            theirs, failed, sent = result(*map(tuple, choice))
            found = {"goodput": theirs.sum(), "failed": failed, "sent": sent}
            row |= {(rival, offset, key): value for key, value in found.items()}
    return row | {"drops": 1}


def ratio(rows, top, bottom, form="{:.1%}"):
    a, b = (np.array([row[key] for row in rows], float) for key in (top, bottom))
    picks = np.random.default_rng(0).integers(len(rows), size=(2000, len(rows)))
    ends = np.percentile(a[picks].sum(axis=1) / b[picks].sum(axis=1), (2.5, 97.5))
    return "{} ({} to {})".format(*map(form.format, (a.sum() / b.sum(), *ends)))


def report(detector, kind, rows):
    print(f"{detector}, {kind}")
    print("  10% point within 0.5 dB:", ratio(rows, "close", "sent"))
    print("  mean power error (dB):  ", ratio(rows, "power error", "sent", "{:+.2f}"))
    print("  blocks that fail:       ", ratio(rows, "failed", "sent"))
    print("  goodput of the best:    ", ratio(rows, "goodput", "best"))
    print("  goodput (bits/slot):    ", ratio(rows, "goodput", "drops", "{:.0f}"))
    for rival in RIVALS:
        offset = max(OFFSETS_DB, key=lambda o: sum(row[rival, o, "goodput"] for row in rows))
        goodput, failed, sent = ((rival, offset, key) for key in ("goodput", "failed", "sent"))
        wins = sum(row[goodput] > 1.01 * row["goodput"] for row in rows)
        print(
            f"  against {rival} at {offset:+} dB: {ratio(rows, 'goodput', goodput, '{:.3f}')}, "
            f"its failures {ratio(rows, failed, sent)}, it wins {wins} of {len(rows)} drops",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=40)
    parser.add_argument("--seed", type=int, default=20_260_002)
    parser.add_argument("detectors", nargs="*", default=["lmmse", "kbest32", "kbest32-clip5"])
    arguments = parser.parse_args()
    drops, inner_loop = draw_drops(arguments.drops, arguments.seed), InnerLoopLinkAdaptation()
    by_sionna = [[sionna_choice(h, offset) for offset in OFFSETS_DB] for h in drops]
    half = len(drops) // 2
    for name in arguments.detectors:
        with ThreadPoolExecutor(available_cores()) as pool:
            results = list(pool.map(partial(run_drop, name), drops, by_sionna))
        report(name, "well conditioned", results[:half])
        report(name, "badly conditioned", results[half:])
        report(name, "all", results)
