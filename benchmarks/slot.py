"""Whether an answer fits a slot: ``kbest32`` on one thread, beside the paper's path.

That path is a QR decomposition and then the paper's CNN for each of four users, on the same REs.
In each of 40 turns, one side makes calls for 20 ms and then the other; a ratio is the median of the
turns' ratios of medians. Cold calls are each made between two of the paper's path.

To force AVX2 on any host, set NUMBA_CPU_NAME=x86-64-v3 and an empty NUMBA_CPU_FEATURES.
That leaves the paper's path as it is.
"""

from timing import side_by_side  # isort: skip

import itertools
import time
from functools import partial

import numpy as np

from bmdr import Predictor
from bmdr_cli.commands.demo import EXAMPLE
from bmdr_cli.workloads import sounded_question
from bmdr_training.decoding.scenarios import draw_channel
from paper_path import papers_path

BITS, TURNS = [4, 4, 6, 2], 40
predictor, rng = Predictor(), np.random.default_rng(0)


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def for_a_while(call):
    end, times = time.perf_counter() + 0.02, [seconds(call)]
    while time.perf_counter() < end or len(times) < 3:
        times.append(seconds(call))
    return times[1:]


def report(label, call, h, cold=False):
    rival, times, ratios = partial(papers_path, h), [], []
    call()
    for _ in range(TURNS):
        if cold:
            theirs, ours = np.array([(seconds(rival), seconds(call)) for _ in range(10)]).T
        else:
            theirs, ours = for_a_while(rival), for_a_while(call)
        times.extend(ours)
        ratios.append(np.median(theirs) / np.median(ours))
    p50, p99 = 1e6 * np.percentile(times, (50, 99))
    low, middle, high = np.percentile(ratios, (10, 50, 90))
    ratio = f"{middle:5.1f}x ({low:.1f}-{high:.1f})"
    print(f"{label:48} p50 {p50:6.0f} µs  p99 {p99:6.0f} µs  {ratio}", flush=True)


def report_groups(label, questions, h, **options):
    """Each question has a ratio of its own, since some take longer than others."""
    rival, each = partial(papers_path, h), []
    for question in questions:
        choose = partial(predictor.choose_group, **question, **options)
        each.append(side_by_side(choose, rival, rounds=5))
    (ours, theirs), name = np.transpose(each), f"choose_group, {label}"
    shares = f"{np.mean(ours / theirs):.2f} of the paper's time, {max(ours / theirs):.2f} at worst"
    print(f"{name:48} mean {1e3 * ours.mean():5.1f} ms  {shares}", flush=True)


def as_a_scheduler_asks(question):
    h = np.ascontiguousarray(question["h"], np.complex64)
    return {name: np.asarray(value).tolist() for name, value in question.items()} | {"h": h}


def in_turn(ask, channels, *arguments, **keywords):
    """A call that meets another channel each time."""
    each = itertools.cycle(channels)
    return lambda: ask(next(each), *arguments, **keywords)


def gaussian(*shape):
    return (rng.standard_normal((*shape, 2)) @ [1, 1j] / 2).astype(np.complex64)


for res in (273, 51):
    h = np.load(EXAMPLE)[:res].copy()
    eight = np.concatenate([h, np.roll(h[:, ::-1], res // 2, axis=0)], axis=2)
    powers = [h * 10 ** (rng.uniform(-6, 6, 4).astype("f4") / 20) for _ in range(16)]
    predict = partial(predictor.predict, h, BITS)
    paper = np.median(for_a_while(partial(papers_path, h)))
    print(f"{res} REs of 16x4 UMa; the paper's path takes {1e6 * paper:.0f} µs")
    report("predict", predict, h)
    report("predict, cold", predict, h, cold=True)
    report("select_mcs", partial(predictor.select_mcs, h, res), h)
    report("select_mcs, with changing powers", in_turn(predictor.select_mcs, powers, res), h)
    report("predict, 8 streams", partial(predictor.predict, eight, BITS * 2), h)
    report("predict, lmmse", partial(predict, "lmmse"), h)
    report("select_mcs, lmmse", partial(predictor.select_mcs, h, res, detector="lmmse"), h)

print("16 sounded candidates on 16 antennas and 51 PRBs, against the paper's path on 273 REs")
h = np.load(EXAMPLE)
cells = [as_a_scheduler_asks(sounded_question(rng, (51, 16, 16), True)) for _ in range(24)]
urban = [
    cell | {"h": draw_channel("uma", np.arange(6, 612, 12), 16, 16, rng, 0).astype(np.complex64)}
    for cell in cells
]
for detector in ("kbest32", "lmmse"):
    report_groups(f"{detector}, bmdr bench's cells", cells, h, detector=detector)
    report_groups(f"{detector}, UMa", urban, h, detector=detector)
    report_groups(
        f"{detector}, UMa, equal weights", [u | {"weights": 1} for u in urban], h, detector=detector
    )

print("273 REs of other kinds")
for name, (channel, keywords) in {
    "Rayleigh, 4 antennas": (4 * gaussian(273, 4, 4), {}),
    "Rayleigh, 64 antennas": (gaussian(273, 64, 4), {}),
    "nearly parallel users": (4 * h[:, :, :1] + gaussian(273, 16, 4) / 20, {}),
    "with a covariance": (h, {"covariance": np.eye(16) + 0.1}),
    "with dmrs_error": (h, {"dmrs_error": 0.2}),
}.items():
    report(f"predict, {name}", partial(predictor.predict, channel, BITS, **keywords), h)
    report(f"select_mcs, {name}", partial(predictor.select_mcs, channel, 273, **keywords), h)
report("select_mcs, table 2", partial(predictor.select_mcs, h, 273, table=2), h)
