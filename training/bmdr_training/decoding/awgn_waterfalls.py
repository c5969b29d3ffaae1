"""Traces a decoder's waterfall, its error rate against BMDR, on the AWGN channel."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bmdr.error_rates.waterfalls import CodeShape, logit
from bmdr.kernels.simd import LANES
from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import Allocation, transport_block
from bmdr.rates import awgn
from bmdr_training.decoding.ldpc import ldpc_code
from bmdr_training.decoding.simulation import Uplink
from bmdr_training.detectors.linear import Linear

_STEPS = [(0.5, 16)] * 5 + [(0.15, 32)] * 4 + [(0.03, 64)] * 4
"""The error rate that each batch aims for, and its number of words."""


def draw_codes(count: int, rng: np.random.Generator) -> list[CodeShape]:
    """The code blocks of random allocations, over every MCS of every table."""
    every = sorted({mcs for table in TABLES.values() for mcs in table})
    codes: list[CodeShape] = []
    for turn in range(10 * count):
        mcs = every[turn % len(every)]
        prbs = round(min(275, 100 / (mcs.bits * mcs.code_rate)) ** rng.random())
        block = transport_block(Allocation(prbs, int(rng.choice([3, 7, 12, 13])), 0, 1), mcs, 1)
        n = block.coded_bits // block.blocks // mcs.bits * mcs.bits
        if block.block_bits / n <= 0.98:
            codes.append(CodeShape(block.block_bits, n, mcs.bits, block.base_graph))
    # Base graph 1 below rate 2/3 needs long blocks, which the draw above seldom gives.
    extra = [
        CodeShape(k, int(k / mcs.code_rate) // mcs.bits * mcs.bits, mcs.bits, 1)
        for mcs in every
        if 0.25 < mcs.code_rate < 0.67
        for k in [8 * int(rng.integers(484, 1057))]
    ]
    # So do tiny blocks at high rates, which fare far worse than their length suggests.
    tiny = {
        CodeShape(block.block_bits, block.coded_bits, mcs.bits, block.base_graph)
        for mcs in every
        for symbols in range(1, 9)
        for block in [transport_block(Allocation(1, symbols, 0, 1), mcs, 1)]
        if 0.7 < block.block_bits / block.coded_bits < 0.97
    }
    return codes[: count - len(extra)] + extra + sorted(c for c in tiny if c.decodable)


def trace(shape: CodeShape, decoder: str, rng: np.random.Generator) -> NDArray[np.float64]:
    """[batches, 3]: logit(BMDR), failures and words, steered onto the steep part of the curve."""
    width = 2.5 * shape.natural_width
    centre, rows = logit(shape.rate) + 1.5 + width, []
    for span in (3 + 4 * width, 0.4 + 3 * width):
        places = centre + span * np.linspace(-0.5, 0.5, LANES)
        centre += span * (_fails(shape, decoder, places, rng).mean() - 0.5)
    for step, (aim, words) in enumerate(_STEPS):
        place = centre - width * special.ndtri(aim)
        failures = int(_fails(shape, decoder, np.full(words, place), rng).sum())
        rows.append((place, failures, words))
        surprise = special.ndtri((failures + 0.5) / (words + 1)) - special.ndtri(aim)
        centre += width * surprise * (0.7 if step < 3 else 0.5)
    return np.array(rows)


def _fails(
    shape: CodeShape, decoder: str, places: NDArray[np.float64], rng: np.random.Generator
) -> NDArray[np.bool_]:
    """Send one word over each of the channels with these values of logit(BMDR)."""
    grid = np.arange(-15, 13, 0.02)
    snr = 2 ** np.interp(special.expit(places), awgn.look_up(shape.bits, 2**grid), grid)
    uplink = Uplink(np.sqrt(snr)[:, None, None], Linear())
    [[signed]] = uplink.signed_llrs((shape.bits,), 1, shape.n // shape.bits, rng)
    return ldpc_code(*shape).fails(signed.swapaxes(0, 1).reshape(len(places), -1), decoder)
