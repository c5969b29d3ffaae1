"""Real decoding on a known channel, at the very power for which a low error rate is predicted.

That is harder than a choice of MCS, which mostly leaves some margin. No fit has seen these cases.
"""

import timing  # noqa: F401  isort: skip

import argparse

import numpy as np
from scipy import optimize

from bmdr import Predictor
from bmdr.error_rates.waterfalls import CodeShape
from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import Allocation, transport_block
from bmdr_training import simulate_blocks
from bmdr_training.decoding.ldpc import DECODERS
from bmdr_training.decoding.scenarios import draw_channel
from bmdr_training.decoding.tails import failures

predictor = Predictor()


def draw(rng):
    table = int(rng.integers(1, 4))
    given = {"mcs": int(rng.integers(len(TABLES[table]))), "prbs": int(rng.choice([1, 1, 2, 3]))}
    return given | {"table": table, "decoder": str(rng.choice(list(DECODERS)))}


def gain_db(h, target, **given):
    """At which the first user has this error rate; None if it never has."""

    def excess(db):
        return predictor.predict_bler(h, **given, noise_var_db=-db).bler[0] - target

    return optimize.brentq(excess, -30, 45) if excess(45) < 0 else None


def on_awgn(target, rng):
    given = draw(rng)
    if (db := gain_db([[1]], target, **given, detector="lmmse")) is None:
        return 0, 0
    mcs = TABLES[given["table"]][given["mcs"]]
    block = transport_block(Allocation(given["prbs"], 12, 0, given["table"]), mcs, 1)
    return failures(CodeShape.of(block, mcs.bits), given["decoder"], db, min(10 / target, 3e4), rng)


def on_fading(target, rng):
    given, users = draw(rng) | {"prbs": 1}, int(rng.integers(2, 5))
    given["detector"] = str(rng.choice(["kbest32", "lmmse"]))
    h = draw_channel(rng.choice(["uma", "rayleigh"]), np.arange(12), 4, users, rng, 3)
    if (db := gain_db(h, target, **given)) is None:
        return 0, 0
    failed = simulate_blocks(h * 10 ** (db / 20), **given, blocks=round(2 / target))[0]
    return failed.sum(), len(failed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=40)
    parser.add_argument("--seed", type=int, default=20_261_224)
    arguments = parser.parse_args()
    for case, targets in ((on_awgn, (1e-2, 1e-3, 1e-4, 1e-5)), (on_fading, (1e-2, 1e-3, 1e-4))):
        for target in targets:
            rng = np.random.default_rng(arguments.seed)
            found = [case(target, own) for own in rng.spawn(arguments.cases)]
            rates = [failed / sent for failed, sent in found if sent]
            print(
                f"{case.__name__:9} {target:g}: {np.mean(rates):.1e} fail, {max(rates):.1e} at "
                f"worst, in {len(rates)} cases of {sum(sent for _, sent in found)} blocks",
                flush=True,
            )
