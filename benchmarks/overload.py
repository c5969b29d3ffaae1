"""A server at 1.5, 3 and 10 times its capacity, and the cells of one C client beside a heavy one.

python benchmarks/overload.py [load] [cells]    # default: both
"""

from timing import side_by_side  # isort: skip

import itertools
import json
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

from bmdr_cli.commands.demo import EXAMPLE
from bmdr_cli.local_server import SERVE, local_server
from bmdr_client import Client

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.cpp import FRESH, CppClient

BENCH = [sys.executable, "-m", "bmdr_cli", "bench", "--json", "--method", "choose_group"]
BENCH += ["--deadline-answers", "4", "--seconds", "4"]
CELLS, PERIOD_S, PERIODS = 3, 0.04, 250


def load():
    for threads in (1, 2):
        with local_server((*SERVE, "--threads", str(threads))) as address:
            cases = itertools.product(("kbest32", "lmmse"), ([], ["--stream"]), (1.5, 3, 10))
            for detector, stream, times in cases:
                flags = ["--server", address, "--detector", detector, "--load", str(times), *stream]
                r = json.loads(subprocess.run([*BENCH, *flags], capture_output=True).stdout)["bmdr"]
                refusals = [(r[f"refusal_p{p}_ms"] or 0) / r["deadline_ms"] for p in (50, 99)]
                print(
                    f"{threads} thread(s), {detector}, {'a stream' if stream else 'calls'}, "
                    f"{times}x {r['capacity']:.0f}/s: "
                    f"{r['throughput'] / r['capacity']:.0%} in time, "
                    f"{r['errors'].get('DEADLINE_EXCEEDED', 0) / r['sent']:.1%} late; refusals "
                    f"after {refusals[0]:.1%} of the deadline (p99: {refusals[1]:.1%}); an answer "
                    f"took {r['before_ms']:.1f} ms before, {r['after_ms']:.1f} after",
                    flush=True,
                )


def cells():
    """Each cell asks in every period, and an answer is fresh for two."""
    h = np.load(EXAMPLE)[:51].astype(np.complex64)
    many = np.concatenate([np.roll(h, shift, axis=1) for shift in (0, 3, 7, 11)], axis=2)
    sounded = {"sounding_error": 0.05, "correlation": 0.9, "dmrs_error": 0.2}
    light = "select_mcs", h[:12, :, :3], {"prbs": 12, **sounded}
    heavy = "choose_group", many, {"prbs": 51, "max_streams": 8}
    with local_server((*SERVE, "--threads", "2")) as address, Client(address) as plain:
        calls = (partial(getattr(plain, kind), own, **given) for kind, own, given in (light, heavy))
        print("a light and a heavy answer take", np.round(side_by_side(*calls, rounds=5), 4), "s")
        for most, kinds in ((8, []), (8, [heavy]), (1, [heavy])):
            with CppClient(address, timeout_s=0.5, max_in_flight=most) as client:
                each, fresh = [light] * CELLS + kinds, []
                for key, (kind, own, options) in enumerate(each):
                    client.ask(kind, own, key, **options)
                start = time.perf_counter()
                for period, key in itertools.product(range(PERIODS), range(len(each))):
                    time.sleep(max(start + (period + key / 4) * PERIOD_S - time.perf_counter(), 0))
                    if key < CELLS:
                        fresh.append(client.look_up(key, 2 * PERIOD_S).freshness == FRESH)
                    client.submit(*each[key][:2], key, **each[key][2])
                counts = client.counts()
            print(
                f"max_in_flight {most}, {len(kinds)} heavy cell: {np.mean(fresh):.1%} of the "
                f"others' look-ups are fresh; submitted, superseded, answered, failed: {counts}",
                flush=True,
            )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["load", "cells"]:
        {"load": load, "cells": cells}[part]()
