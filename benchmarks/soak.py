"""100,000 mixed requests to a loopback server, a tenth of them bad, with 20 reloads;
and then each of the faults of faults.py."""

import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

import faults
from bmdr import BmdrError
from bmdr.registry.manifest import read_manifest
from bmdr.registry.network import BUNDLED
from bmdr.registry.publishing import NewNetwork, publish, set_active
from bmdr_cli.commands.demo import EXAMPLE
from bmdr_cli.local_server import SERVE, local_server
from bmdr_client import Batch, Client, ServerError

RELOADS, THREADS, EACH = 20, 4, 1250
h = np.load(EXAMPLE)
WIDE, BROKEN = np.tile(h, (40, 1, 1)), h * np.where(np.arange(273) == 7, np.nan, 1)[:, None, None]
EIGHT = np.concatenate([h[:24], h[100:124, ::-1]], axis=2)
# Each with its share of the requests. The server itself must refuse the bad ones.
GOOD = [
    (
        40,
        lambda c, r: c.predict(
            h[: r.randint(1, 273)], r.choices([2, 4, 6, 8], k=4), r.choice(["kbest32", "kbest64"])
        ),
    ),
    (30, lambda c, r: c.predict(h, 4, "lmmse", covariance=np.eye(16), per_re=True)),
    (10, lambda c, r: c.select_mcs(h[:51], r.randint(1, 273))),
    (10, lambda c, r: c.predict_bler(h[:51], r.randint(0, 28), 51, detector="kbest32-clip5")),
    (5, lambda c, r: c.predict(EIGHT, 4, streams=2)),
    (4, lambda c, r: c.predict_groups(EIGHT, [r.sample(range(8), 3) for _ in range(8)], 4)),
    (0.9, lambda c, r: c.predict(h[:16], 4, family="cnn")),
    (0.1, lambda c, r: c.predict(WIDE, 6)),
]
BAD = [
    lambda c, r: c.predict(BROKEN, 4),
    lambda c, r: c.predict(h[:9], 4, f"detector-{r.random()}"),
    lambda c, r: c.predict(h[:9], 4, covariance=np.ones((16, 16))),
]


def send(client, seed):
    rng, outcomes = random.Random(seed), Counter()
    with client.stream() as stream:
        for number in range(EACH):
            bad = number % 10 == 0
            ask = rng.choice(BAD) if bad else rng.choices(GOOD, [share for share, _ in GOOD])[0][1]
            asker = rng.choice([client, stream, Batch()])
            try:
                result = ask(asker, rng)
                result = client.send(asker)[0] if isinstance(asker, Batch) else result
            except (BmdrError, ServerError) as error:
                result = error
            outcomes[
                "bad" if bad else "valid",
                type(result).__name__ if isinstance(result, Exception) else "answered",
            ] += 1
    return outcomes


def publish_again(folder, turn):
    """A new version of the default model, as retraining would give: all its checksums differ."""
    *_, entry = (m for m in read_manifest(BUNDLED).models if m.name == "kbest32-compact")
    comment = b"\x32\x01" + bytes([65 + turn])  # ONNX's doc_string field.
    networks = [
        NewNetwork(Path(n.file).stem, data, n.configurations, layout=n.layout, dmrs=n.dmrs)
        for n in entry.networks
        for data in [(BUNDLED / n.file).read_bytes() + comment]
    ]
    version = publish(folder, entry.model_dump(exclude={"version", "networks"}), networks).version
    if version > 2:  # An operator keeps one version to fall back on, and clears out the rest.
        set_active(folder, f"{entry.name}@{version - 2}", False)
        shutil.rmtree(folder / entry.name / str(version - 2))
    return f"{entry.name}@{version}"


with tempfile.TemporaryDirectory() as scratch:
    folder, outcomes, memory, start = Path(scratch), Counter(), [], time.perf_counter()
    publish_again(folder, 0)
    with (
        local_server((*SERVE, "--models", scratch, "--reload-seconds", "0.2")) as address,
        Client(address, retries=0) as client,
        ThreadPoolExecutor(THREADS) as pool,
    ):
        [server] = psutil.Process().children()
        for turn in range(1, RELOADS + 1):
            runs = [pool.submit(send, client, turn * THREADS + i) for i in range(THREADS)]
            newest = publish_again(folder, turn)
            outcomes += sum((run.result() for run in runs), Counter())
            if client.list_models()[0].id != newest:
                sys.exit(f"the server did not load {newest}")
            memory.append(server.memory_info().rss / 1e6)
print(f"{outcomes.total()} requests and {RELOADS} reloads in {time.perf_counter() - start:.0f} s")
for (kind, outcome), count in sorted(outcomes.items()):
    print(f"  {kind}: {count} {outcome}")
print("resident MB after each reload:", " ".join(f"{value:.0f}" for value in memory))
faults.main()
