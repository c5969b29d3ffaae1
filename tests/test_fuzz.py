import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.messages import H, predict_request
from support.registries import publish_constant

from bmdr.v1 import bmdr_pb2 as pb


def request_file(folder):
    noise = {"data": np.eye(2, dtype="<c8").tobytes()}
    one = predict_request(H[:1, :2, :2], {"covariance": noise, "power": [1, 2]}, per_re=True)
    other = predict_request(
        H[:2, :2, :2], {"error_covariance": noise, "noise_var_db": [1, 2], "target_snr_db": [9]}
    )
    link = {"channel": other.channel, "allocation": {"prbs": 6, "symbols": 9, "table": 2}}
    items = [
        {"id": "a", "predict": one},
        {"predict_bler": {**link, "mcs": [3, 4], "model": {"detector": "lmmse"}}},
        {
            "select_mcs_groups": {
                **link,
                "groups": [{"users": [1, 0]}],
                "offset_db": [1],
                "target_bler": 0.2,
            }
        },
        {
            "choose_group": {
                **link,
                "model": {"detector": "zf"},
                "weights": [1, 2],
                "max_streams": 2,
                "fixed": [{"user": 1, "mcs": 3, "ports": [0]}],
            }
        },
        {
            "choose_grants": {
                **link,
                "model": {"detector": "zf"},
                "allocations": [{"first": 1, "prbs": 2}, {"prbs": 6}],
                "codebook": ["coherent"],
                "buffer_bits": [90],
                "headroom_prbs": [2],
                "reserved_res": [9],
                "unseen_fading": [True, False],
            }
        },
    ]
    (folder / "f").write_bytes(pb.BatchRequest(items=items).SerializeToString())
    return folder / "f"


def manifest_file(folder):
    publish_constant(folder)
    return folder / "manifest.json"


def csv_file(folder):
    (folder / "f").write_text('title\n;a;b\n0;1,5+2i;"-3e-2j"\n1;(4-i);5\n')
    return folder / "f"


@pytest.mark.parametrize(
    ("kind", "make"), [("request", request_file), ("manifest", manifest_file), ("csv", csv_file)]
)
def test_mutated_input_is_read_or_refused(tmp_path, kind, make):
    script = Path(__file__).parent / "support/fuzzer.py"
    run = subprocess.run(
        [sys.executable, "-P", script, kind, make(tmp_path), "1000"], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr[-3000:]
    assert min(json.loads(run.stdout)[outcome] for outcome in ("read", "refused")) > 20
