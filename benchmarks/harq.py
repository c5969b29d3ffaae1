"""Combining, predicted and simulated.

``sionna``: the SNR for 10% errors on AWGN, by Sionna's own chain, HarqReceiver and the prediction.
``orders``: every order of up to three redundancy versions on AWGN, with random MCSs, sizes and
decoders, and with transmissions that were missed.
``fading``: the power for 10% errors where each transmission of two users meets its own UMa or
Rayleigh channel. The MCSs are drawn at random.
"""

import argparse
import itertools
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np

from bmdr import Predictor
from bmdr.nr.mcs_tables import TABLES
from bmdr_training import HarqReceiver
from bmdr_training.decoding.ldpc import DECODERS
from bmdr_training.decoding.scenarios import draw_channel
from waterfall import predicted_point, simulated_point

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.sionna_harq import sionna_link

SEQUENCES = [(0, 0), (0, 2), (0, 3), (0, 0, 0, 0), (0, 2, 3, 1)]
predictor = Predictor()


def predict(channels, mcs, prbs, table, detector, versions, db):
    earlier = []
    for h, rv in zip(channels, versions, strict=True):
        given = {"noise_var_db": -db, "rv": rv, "earlier": earlier}
        earlier = [*earlier, predictor.predict_bler(h, mcs, prbs, 12, table, detector, **given)]
    return earlier[-1].bler


def misses(detector, versions, rng, site):
    """Each user's predicted less simulated dB."""
    table, prbs, rx = int(rng.integers(1, 3)), int(rng.choice([2, 4, 6, 12])), rng.choice([4, 8])
    middle, kind = rng.integers(2, len(TABLES[table]) - 2), rng.choice(["uma", "rayleigh"])
    mcs = (middle + rng.integers(-2, 3, 2)).tolist()
    channels = [
        draw_channel(kind, np.arange(12 * prbs), rx, 2, rng, site) * 10 ** (rng.uniform(-2, 2) / 20)
        for _ in versions
    ]

    @cache
    def simulated(quarters):
        receiver = HarqReceiver(detector, blocks=48, seed=1000 + quarters)
        for turn, (h, rv) in enumerate(zip(channels, versions, strict=True)):
            failed = receiver.receive(
                h * 10 ** (quarters / 80), mcs, prbs, table=table, rv=rv, again=turn > 0
            )
        return failed.mean(axis=1)

    def miss(user):
        case = (channels, mcs, prbs, table, detector, versions)
        predicted = predicted_point(lambda db: predict(*case, db)[user])
        start = round(4 * predicted) / 4
        return predicted - simulated_point(lambda db: simulated(round(4 * db))[user], start, 0.25)

    return [miss(0), miss(1)]


def fading(drops, rng):
    for detector, versions in itertools.product(("lmmse", "kbest32"), SEQUENCES):
        found = np.ravel([misses(detector, versions, rng, 2) for _ in range(drops)])
        print(
            f"{detector:8} rv {versions!s:13} {np.mean(np.abs(found) <= 0.5):4.0%} within 0.5 dB; "
            f"mean {found.mean():+.2f}, worst {max(found, key=abs):+.2f}",
            flush=True,
        )


def awgn_predicted(mcs, prbs, versions, snrs_db, table=1, decoder="sum-product-20"):
    earlier = []
    for rv, db in zip(versions, snrs_db, strict=True):
        given = {"noise_var_db": -db, "rv": rv, "earlier": earlier, "decoder": decoder}
        earlier = [*earlier, predictor.predict_bler([[1]], mcs, prbs, 12, table, "lmmse", **given)]
    return earlier[-1].bler[0]


def awgn_decoded(mcs, prbs, versions, snrs_db, blocks, rng, table=1, decoder="sum-product-20"):
    """The share of the blocks that never decode."""
    receiver = HarqReceiver("lmmse", decoder=decoder, blocks=blocks, seed=int(rng.integers(2**32)))
    failed = True
    for turn, (rv, db) in enumerate(zip(versions, snrs_db, strict=True)):
        h = np.full((12 * prbs, 1, 1), 10 ** (db / 20))
        failed &= receiver.receive(h, mcs, prbs, table=table, rv=rv, again=turn > 0)
    return failed.mean()


def against_sionna(mcs, versions, prbs, rng):
    count = len(versions)
    ours = predicted_point(lambda db: awgn_predicted(mcs, prbs, versions, [db] * count))
    links = (
        partial(sionna_link(mcs, prbs), versions, blocks=64),
        lambda db: awgn_decoded(mcs, prbs, versions, [db] * count, 128, rng),
    )
    true, simulated = (simulated_point(link, ours, 0.15) for link in links)
    print(
        f"MCS {mcs:2} rv {versions!s:13} Sionna {true:5.2f} dB; simulated {simulated - true:+.2f}, "
        f"predicted {ours - true:+.2f}",
        flush=True,
    )


def sionna(_, rng):
    for mcs, copies in itertools.product((16, 22, 26), (2, 4)):
        against_sionna(mcs, (0,) * copies, 10, rng)
    # Its decoder is slow on the whole buffer.
    for mcs, versions in ((16, (0, 2)), (22, (0, 3)), (22, (3, 2)), (26, (0, 2, 3, 1))):
        against_sionna(mcs, versions, 4, rng)


def orders(drops, rng):
    rows = []
    for count, _ in itertools.product((1, 2, 3), range(drops)):
        for versions in itertools.product(range(4), repeat=count):
            table, decoder = int(rng.integers(1, 4)), str(rng.choice(list(DECODERS)))
            mcs, prbs = int(rng.integers(len(TABLES[table]))), int(rng.choice([1, 2, 4, 8, 20]))
            # Half the cases are strong, and half are near what one transmission needs.
            bits, rate = TABLES[table][mcs]
            near_db = 10 * np.log10(2 ** (bits * rate) - 1) + rng.uniform(-4, 6, count)
            snrs_db = near_db if rng.random() < 0.5 else rng.uniform(24, 34, count)
            missed = rng.random(count) < 0.35 * (count > 1)
            case = mcs, prbs, versions, np.where(missed, rng.uniform(-40, -12, count), snrs_db)
            said = awgn_predicted(*case, table, decoder)
            rows.append((said, awgn_decoded(*case, 16, rng, table, decoder)))
            if said < 0.1 and rows[-1][1] >= 0.5:
                print(f"  {decoder}, table {table}, {case}: said {said:.2f}, lost {rows[-1][1]}")
    said, lost = np.transpose(rows)
    for name, own in (("under 10%", said < 0.1), ("over 90%", said > 0.9)):
        print(
            f"predicted {name}: {own.sum()} of {len(own)} cases, losing {lost[own].mean():.2%}; "
            f"{np.sum(lost[own] == 1)} lose every block, and {np.sum(lost[own] == 0)} none"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fading, sionna, orders)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, default="fading")
    parser.add_argument("--drops", type=int, default=10, help="for each order of versions")
    parser.add_argument("--seed", type=int, default=20_260_008)
    arguments = parser.parse_args()
    parts[arguments.part](arguments.drops, np.random.default_rng(arguments.seed))
