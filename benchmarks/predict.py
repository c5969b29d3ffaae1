"""The speed of ``Predictor`` on one thread, each figure beside its baseline."""

from timing import compare, side_by_side  # isort: skip

import itertools
import random
import re
from functools import partial
from pathlib import Path

import numpy as np

from bmdr import Predictor
from bmdr.rates import awgn
from bmdr_cli.commands.demo import EXAMPLE

BITS = [4, 4, 6, 2]
h, predictor = np.load(EXAMPLE), Predictor()
grid = np.arange(-20, 40, 0.25)
curves = [awgn.awgn_bmdr(bits, 10 ** (grid / 10)) for bits in BITS]


def numpy_lmmse():
    error = np.linalg.inv(h.conj().swapaxes(1, 2) @ h + np.eye(4, dtype=h.dtype))
    sinr_db = 10 * np.log10(1 / np.einsum("rii->ir", error).real - 1)
    return [np.interp(row, grid, curve).mean() for row, curve in zip(sinr_db, curves, strict=True)]


def memory_kib(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


predict = partial(predictor.predict, h, BITS)
compare("lmmse, against NumPy", *side_by_side(partial(predict, "lmmse"), numpy_lmmse))

for detector in ("kbest32", "lmmse"):
    wide = [np.tile(h, (copies, 1, 1)) for copies in (12, 120)]
    calls = [partial(predictor.predict, each, BITS, detector, per_re=True) for each in wide]
    calls[0]()
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before = memory_kib("VmRSS")
    calls[1]()
    growth = (memory_kib("VmHWM") - before) * 1024 / wide[1].nbytes
    few, many = side_by_side(*calls)
    compare(f"{detector}, for each RE of 32,760, against 3,276", many / 32760, few / 3276)
    print(f"  peak memory grew by {growth:.2f} times the input")

for detector, prbs in itertools.product(("kbest32", "lmmse"), (6, 24)):
    for name, ask in (
        ("select_mcs", predictor.select_mcs),
        ("predict_bler", predictor.predict_bler),
    ):
        given = {"prbs": prbs, "detector": detector} | ({"mcs": 12} if "bler" in name else {})
        plain = partial(ask, h[:51], allocated=slice(prbs), **given)
        compare(
            f"{detector}, {name}, {prbs} of 51 PRBs: plain against a sounding",
            *side_by_side(plain, partial(plain, sounding_error=0.1, correlation=0.8)),
        )

rng = np.random.default_rng(0)
candidates = (rng.standard_normal((51, 64, 12, 2)) @ [1, 1j] / 2).astype(np.complex64)
groups = random.Random(0).sample(list(itertools.combinations(range(12), 4)), 64)
apart = [np.ascontiguousarray(candidates[:, :, group]) for group in groups]
for detector, bits in itertools.product(("kbest32", "lmmse"), ([4] * 12, [2, 4, 6] * 4)):
    own_bits = [[bits[user] for user in group] for group in groups]
    jobs = [
        partial(predictor.predict, *pair, detector) for pair in zip(apart, own_bits, strict=True)
    ]
    compare(
        f"{detector}, 64 groups of {len(set(bits))} modulation(s), against 64 calls",
        *side_by_side(
            partial(predictor.predict_groups, candidates, groups, bits, detector),
            lambda jobs=jobs: [job() for job in jobs],
        ),
    )
