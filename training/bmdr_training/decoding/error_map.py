"""Fits the shipped error maps of the built-in decoders.

Run ``python -m bmdr_training.decoding.error_map`` to rebuild core/bmdr/error_rates/error_map.json.
"""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from bmdr.error_rates import error_map
from bmdr.error_rates.waterfalls import CodeShape
from bmdr.kernels.cpu import available_cores
from bmdr_training.decoding import awgn_waterfalls, detector_waterfalls
from bmdr_training.decoding.correction_fit import fit_correction
from bmdr_training.decoding.ldpc import DECODERS
from bmdr_training.decoding.waterfall_fit import fit_waterfalls

SEED = 1
CODES = 480
CASES = 2000


def _trace(decoder: str, code: CodeShape, number: int) -> NDArray[np.float64]:
    return awgn_waterfalls.trace(code, decoder, np.random.default_rng([SEED, number]))


def main() -> None:
    codes = awgn_waterfalls.draw_codes(CODES, np.random.default_rng(SEED))
    generators = [np.random.default_rng([SEED, number]) for number in range(CASES)]
    cases = [detector_waterfalls.draw_case(rng) for rng in generators]
    with ThreadPoolExecutor(available_cores()) as pool:
        traces = {
            decoder: list(tqdm(runs, desc=decoder, total=len(codes), unit=" codes"))
            for decoder in DECODERS
            for runs in [pool.map(partial(_trace, decoder), codes, range(len(codes)))]
        }
        climbs = pool.map(detector_waterfalls.climb, cases, generators)
        ladders = [one for some in tqdm(climbs, desc="detectors", total=CASES) for one in some]
    maps = {}
    for decoder, found in traces.items():
        waterfalls = fit_waterfalls(codes, found).round(5)
        correction = fit_correction(ladders, decoder, waterfalls, SEED).round(5)
        maps[decoder] = {"waterfalls": waterfalls.tolist(), "correction": correction.tolist()}
    text = json.dumps({"seed": SEED, "decoders": maps})
    error_map.PATH.write_text(text.replace("], ", "],\n").replace("}, ", "},\n") + "\n")


if __name__ == "__main__":
    main()
