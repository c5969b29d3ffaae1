"""Feeds one reader seeded mutations of a valid input, under a memory cap.

Anything but an answer or a refusal that names a cause ends it with a traceback.
"""

import json
import random
import resource
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

from bmdr import BmdrError
from bmdr_server.status import RefusalError

TOKENS = [
    b"\xff\xff\xff\xff\x0f",
    b"9" * 30,
    b"-",
    b"nan",
    b"1e999",
    b"[" * 2000,
    b'"',
    b"\0",
    b"\n",
    b",",
    b";",
    b"../",
    b"null",
]


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(data) + 1)
        other = rng.randrange(len(data) + 1)
        new = rng.choice(
            [rng.randbytes(1), rng.randbytes(1), rng.choice(TOKENS), data[other : other + 9], b""]
        )
        data[start : start + rng.choice([0, len(new), len(new), 3])] = new
    return bytes(data)


def answer_batch(data):
    parsing._PLAIN_BYTES = len(data) % 2 * 10**6  # Half of them take the path of large messages.
    job = handlers.BatchJob(data, SETTINGS)
    job.read(ENGINE)
    job.cost(ENGINE)
    job.run(ENGINE)
    for task in job.tasks:
        assert task.code.name in ("OK", "INVALID_ARGUMENT", "NOT_FOUND", "UNIMPLEMENTED"), data
    assert ": nan" not in str([t.response for t in job.tasks if t.seconds]), data


def load_registry(_):
    for model in read_manifest(PATH.parent).models:
        for network in model.networks:
            load_network(PATH.parent, network)


KIND, PATH = sys.argv[1], Path(sys.argv[2])
# Each kind imports only its own reader, and does so before the cap.
if KIND == "request":
    from bmdr.engine import Engine
    from bmdr_server import handlers, parsing
    from bmdr_server.settings import Settings

    ENGINE, SETTINGS = Engine(None), Settings()
    ENGINE.warm_up()
elif KIND == "manifest":
    from bmdr.registry.manifest import read_manifest
    from bmdr.registry.network import load_network
else:
    from bmdr.files.channel_table import read_csv
TARGET = {"request": answer_batch, "manifest": load_registry, "csv": lambda _: read_csv(PATH)}[KIND]
cap = psutil.Process().memory_info().vms + 2**28
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
np.seterr(all="ignore")
valid, rng, outcomes = PATH.read_bytes(), random.Random(0), Counter()
for _ in range(int(sys.argv[3])):
    PATH.write_bytes(mutated := mutate(valid, rng))
    try:
        TARGET(mutated)
        outcomes["read"] += 1
    except (BmdrError, RefusalError):
        outcomes["refused"] += 1
print(json.dumps(outcomes))
