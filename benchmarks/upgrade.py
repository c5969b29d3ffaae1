"""The last part of the soak: a rolling upgrade from release 0.3.0, and then waves of overload.

Meanwhile clients ask old and new questions of two replicas, and every answer is checked.
"""

import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from bmdr import Predictor
from bmdr_client import Client, ServerError
from faults import Replica, h
from releases import released

OLD = {"h": h[:51], "prbs": 6, "max_mcs": 15, "dmrs_error": 0.2}
NEW = OLD | {"evm": 0.3}
BENCH = "-m bmdr_cli bench --method choose_group --load 10 --deadline-answers 4 --seconds 8"


def main():
    replicas, outcomes, stop = [Replica(released()) for _ in range(2)], [], threading.Event()
    with replicas[0].client() as client:
        right = {"old": [client.select_mcs(**OLD).mcs, Predictor().select_mcs(**OLD).mcs]}
    right["new"] = [Predictor().select_mcs(**NEW).mcs]
    assert right["new"][0] not in right["old"]

    def traffic(streamed):
        with Client([replica.address for replica in replicas], timeout=3) as client:
            asker = client.stream() if streamed else client
            while not stop.wait(0.02):
                for kind, given in (("old", OLD), ("new", NEW)):
                    try:
                        outcome = (
                            "right" if asker.select_mcs(**given).mcs in right[kind] else "WRONG"
                        )
                    except ServerError as error:
                        outcome = error.code.name
                    outcomes.append(f"{kind} {outcome}")

    def report(stage):
        time.sleep(2)
        print(f"{stage}: {dict(Counter(outcomes))}", flush=True)
        outcomes.clear()

    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(traffic, streamed) for streamed in (False, True)]
        try:
            report("two old replicas")
            for number, replica in enumerate(replicas):
                replica.process.terminate()
                replica.process.wait()
                replica.start()
                report(f"while replica {number} is replaced")
            for wave in range(6):
                flags = ["--server", replicas[0].address, *["--stream"] * (wave % 2)]
                subprocess.run(
                    [sys.executable, *BENCH.split(), *flags], capture_output=True, check=True
                )
                report(f"overload, then {replicas[0].process.memory_info().rss / 1e6:.0f} MB")
        finally:
            stop.set()
            for run in runs:
                run.result()
            for replica in replicas:
                replica.process.kill()


if __name__ == "__main__":
    main()
