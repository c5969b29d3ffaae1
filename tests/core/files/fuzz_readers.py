"""Feeds the file readers seeded mutations of valid files, under a memory cap.

    python tests/core/files/fuzz_readers.py FOLDER ROUNDS [SEED]

Anything but an array or a one-line refusal ends it with a traceback.
"""

import json
import random
import resource
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

sys.path.insert(0, str(Path(__file__).parents[2]))
from support import channel_files as files
from support.channels import gaussian

from bmdr import InvalidArgumentError, sounding_from_srs

H = gaussian((3, 4, 2))
TOKENS = [b"\xff\xff\xff\x7f", b"\xff" * 4, b"\0" * 4, b"\x08", b"\x0e", b"\x11", b"1e999", b"nan"]
TOKENS += [b"\n", b",", b";", b'"', b" ", b"#", b"-", b"_db", b"re", b"ue1", b"\xb0", b"1i"]
LONG = "".join(f"{i // 4},a{i // 2 % 2},{i % 2},{i}.5,-1,ok\n" for i in range(8))
TABLES = {
    "long": "sc,rx,ue,re,im,note\n" + LONG,
    "polar": "title\n;ue0;;ue1;\nrx;amp;deg;dB;rad\n0;1,5;90;-3;1\n1;2;-45;0;2\n",
}


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        start, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        new = rng.choice([rng.randbytes(1), rng.choice(TOKENS), data[other : other + 8]])
        data[start : start + rng.choice([len(new)] * 6 + [0, 9])] = new
    return bytes(data)


def valid_files(path):
    users = {"ue": files.struct_array(H=[files.cell([h]) for h in H.T], name=["a", "b"])}
    for compress in (False, True):
        files.save_workspace(path, users, compress)
        yield f"matlab {compress}", {"axes": "user,rx,re"}
    parts = {"re": H.real, "im": (9 * H.imag).astype("i2")}
    files.save_netcdf(path, ("t", "rx", "ue"), parts, 2, True, {"im": {"scale_factor": 0.1}})
    yield "netcdf", {}
    H.astype("c8").tofile(path)
    yield "raw", {"shape": (-1, 4, 2)}
    path.write_bytes(files.fapi_report(H[:1, :, :1], 8) + files.fapi_report(H[:1, :, :1], 16, ">"))
    yield "fapi", {}
    path.write_bytes(files.fapi_report(H[:1]))
    yield "report", None
    for name, text in TABLES.items():
        path.write_text(text)
        yield name, {}


def attempt(path, options):
    try:
        if options is None:
            assert np.isfinite(
                sounding_from_srs([path.read_bytes()], 2, "aerial", snr_db=0)["h"]
            ).all()
        else:
            assert files.read(path, **options).ndim == 3
    except InvalidArgumentError as error:
        assert str(error).isprintable(), error
        # These parsers leave nothing to the net that catches other libraries' errors.
        if not path.read_bytes().startswith(b"CDF") and b"IM" not in path.read_bytes():
            assert error.__cause__ is None or isinstance(error.__cause__, InvalidArgumentError)
        return "refused"
    return "read"


def main(folder, rounds, seed="0"):
    path, rng, outcomes = Path(folder) / "f", random.Random(seed), {}
    cap = psutil.Process().memory_info().vms + 2**28
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    warnings.simplefilter("error")
    for name, options in valid_files(path):
        valid, outcomes[name] = path.read_bytes(), Counter()
        assert attempt(path, options) == "read", name
        for _ in range(int(rounds)):
            path.write_bytes(mutate(valid, rng))
            outcomes[name][attempt(path, options)] += 1
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
