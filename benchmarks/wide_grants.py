"""``select_mcs`` from a sounding on grants so wide that a code block meets only part of the band.

Three moving UMa users on 8 antennas fill the band, and are sounded once in each PRB. In half the
scenarios a twentieth of it has 20 dB more noise. The target is 10%. Outcomes are those that
``predict_bler`` gives on the true later channel; ``--decode`` also sends real blocks.
"""

import timing  # noqa: F401  isort: skip

import argparse
import itertools

import numpy as np

from bmdr import Predictor, correlation_from_speed
from bmdr_training import MovingUsers, simulate_blocks
from bmdr_training.monte_carlo.observation import complex_normal

USERS, POPULATION, CARRIER_HZ, RES_OF_A_PRB = 3, 60, 3.5e9, 4
STEP_S = 0.1 * 299_792_458 / CARRIER_HZ
SOUNDINGS = ((0, 1e-6), (0, 0.1), (1, 0.03), (2, 0.1))
"""Tenths of a wavelength moved, and ``sounding_error``."""
predictor = Predictor()


def drop(channels, detector, prbs, step, error, interferer, rng, decode):
    """Blocks sent; said to fail; that fail; that fail when decoded; goodput; that of a genie."""
    who, noise_var = rng.choice(POPULATION, USERS, replace=False), np.ones(prbs)
    noise_var[(first := rng.integers(prbs - prbs // 20)) : first + prbs // 20] += 99 * interferer
    power = 10 ** ((rng.uniform(-3, 12) + rng.uniform(-3, 3, USERS)) / 10)
    then, now = (channels[at][: RES_OF_A_PRB * prbs][:, :, who] for at in (0, step))
    sounding = then[2::RES_OF_A_PRB] + error**0.5 * complex_normal(rng, (prbs, 8, USERS))
    choice = predictor.select_mcs(
        sounding,
        prbs,
        detector=detector,
        power=power,
        noise_var=noise_var,
        sounding_error=error,
        correlation=correlation_from_speed(1, CARRIER_HZ, step * STEP_S),
    )
    true = now * np.sqrt(power / noise_var.repeat(RES_OF_A_PRB)[:, None, None])
    served, mcs = np.array([m is not None for m in choice.mcs]), [m or 0 for m in choice.mcs]
    links, decoded = predictor.predict_bler(true, mcs, prbs, detector=detector), np.zeros(USERS)
    if decode:
        every = true.repeat(12 // RES_OF_A_PRB, axis=0)
        decoded = simulate_blocks(every, mcs, prbs, 12, 1, detector, blocks=2).mean(axis=1)
    genie = predictor.select_mcs(true, prbs, detector=detector).throughput.sum()
    return [*np.array([served, choice.bler, links.bler, decoded, links.throughput]) @ served, genie]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=60)
    parser.add_argument("--decode", type=int, default=0, metavar="DROPS")
    parser.add_argument("--seed", type=int, default=20_261_223)
    arguments = parser.parse_args()
    users = MovingUsers([1.0] * POPULATION, 8, 3, STEP_S, arguments.seed)
    frequencies = (np.arange(RES_OF_A_PRB * 273) - 2) * 360e3 / RES_OF_A_PRB
    channels = np.array([users.channel(step, frequencies) for step in range(3)])
    channels /= np.sqrt((np.abs(channels[0]) ** 2).mean(axis=(0, 1)))
    for detector, prbs in itertools.product(("lmmse", "kbest32"), (51, 106, 273)):
        rng, found = np.random.default_rng(arguments.seed), []
        for (step, error), interferer in itertools.product(SOUNDINGS, (False, True)):
            scenario = channels, detector, prbs, step, error, interferer, rng
            found.append([drop(*scenario, i < arguments.decode) for i in range(arguments.drops)])
        sent, said, failed, _, goodput, genie = np.sum(found, axis=1).T
        line = f"{detector:8} {prbs:3} PRBs: said {said.sum() / sent.sum():.1%}, "
        line += f"failed {failed.sum() / sent.sum():.1%} ({(failed / sent).max():.1%} at worst), "
        line += f"goodput {goodput.sum() / genie.sum():.1%} of a known channel's"
        if arguments.decode:
            sent, _, failed, decoded, _, _ = np.array(found)[:, : arguments.decode].sum(axis=(0, 1))
            line += f"; decoded {decoded / sent:.1%} against {failed / sent:.1%}"
        print(line, flush=True)
