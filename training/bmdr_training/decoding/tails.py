"""Fits how much more slowly than a Gaussian each built-in decoder's waterfall ends.

Run ``python -m bmdr_training.decoding.tails`` after ``error_map``. It takes some minutes.
"""

import json
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special
from tqdm import tqdm

from bmdr.error_rates import error_map
from bmdr.error_rates.waterfalls import CodeShape, waterfall
from bmdr.kernels.error_rates.curves import TAIL_START
from bmdr.rates import awgn
from bmdr_training.decoding.awgn_waterfalls import draw_codes
from bmdr_training.decoding.ldpc import DECODERS, ldpc_code
from bmdr_training.decoding.simulation import Uplink
from bmdr_training.detectors.linear import Linear

SEED, CODES = 2, 120
_WIDTHS = (2.4, 3.2, 4.2, 6.0, 9.0)
"""How far beyond the waterfall's centre each code is tried, until it no longer fails."""
_ENOUGH_FAILURES, _MOST_BITS = 25, 2**24
_POOL, _BITS_AT_ONCE = 2**18, 2**18


def failures(
    code: CodeShape, decoder: str, snr_db: float, most_words: int, rng: np.random.Generator
) -> tuple[int, int]:
    """Those on AWGN, and the words sent. Symbols are drawn from a pool, to save demapping."""
    uplink = Uplink(np.full((1, 1, 1), 10 ** (snr_db / 20)), Linear())
    pool = uplink.signed_llrs((code.bits,), 1, _POOL, rng)[0].reshape(_POOL, code.bits)
    failed, words, size = 0, 0, 16 * max(1, _BITS_AT_ONCE // code.n // 16)
    while failed < _ENOUGH_FAILURES and words < most_words:
        signed = pool.take(rng.integers(_POOL, size=(size, code.n // code.bits)), axis=0)
        failed += int(ldpc_code(*code).fails(signed.reshape(size, -1), decoder).sum())
        words += size
    return failed, words


def trace(code: CodeShape, decoder: str, rng: np.random.Generator) -> Iterator[tuple[float, ...]]:
    """Rows of the widths beyond the centre, the failures and the words."""
    centre, width = waterfall(error_map.built_in()[decoder].waterfalls, code)
    for beyond in _WIDTHS:
        if (rate := special.expit(centre + beyond * width)) > 1 - 2e-5:
            return
        found = failures(code, decoder, awgn.snr_db(code.bits, rate), _MOST_BITS // code.n, rng)
        yield beyond, *found
        if not found[0]:
            return


def fit(traces: Mapping[CodeShape, Sequence[tuple[float, ...]]]) -> NDArray[np.float64]:
    """By Poisson likelihood. A point that ended early counts as much as if it had gone on."""
    rows = [
        (beyond, failed / words, _MOST_BITS / code.n, *code.tail_terms())
        for code, found in traces.items()
        for beyond, failed, words in [*found, *((w, 0, 1) for w in _WIDTHS[len(found) :])]
        if found
    ]
    beyond, rate, words, *terms = np.array(rows).T

    def cost(coefficients: NDArray[np.float64]) -> float:
        slowness = np.exp(coefficients @ terms)
        said = special.log_ndtr(
            -TAIL_START - np.arcsinh(slowness * (beyond - TAIL_START)) / slowness
        )
        return float(words @ (np.exp(said) - rate * said) + coefficients @ coefficients)

    return np.asarray(optimize.minimize(cost, np.zeros(len(terms))).x)


def main() -> None:
    rng, fitted = np.random.default_rng(SEED), {}
    usable = [code for code in draw_codes(4 * CODES, rng) if code.decodable and code.rate <= 0.95]
    codes = [usable[place] for place in rng.choice(len(usable), CODES, replace=False)]
    for decoder in DECODERS:
        traces = {
            code: list(trace(code, decoder, np.random.default_rng([SEED, number])))
            for number, code in enumerate(tqdm(codes, desc=decoder, unit=" codes"))
        }
        fitted[decoder] = fit(traces).round(3).tolist()
    error_map.TAILS_PATH.write_text(json.dumps(fitted) + "\n")


if __name__ == "__main__":
    main()
