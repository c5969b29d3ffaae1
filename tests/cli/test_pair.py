import json

import numpy as np
import pytest
from support.channels import rayleigh

H = rayleigh(6, 8, 100, 8)
H[:, :, [7, 50, 51, 99]] *= 4


@pytest.fixture
def pair(cli, tmp_path):
    np.save(tmp_path / "h.npy", H)
    return lambda flags: cli("pair", tmp_path / "h.npy", "--axes", "re,rx,stream", *flags.split())


@pytest.mark.parametrize("flags", ["--max-streams 4", "--size 4"])
def test_a_hundred_users(pair, predictor, flags):
    status, out, _ = pair(f"--prbs 6 --json {flags}")
    found, choice = json.loads(out), predictor.choose_group(H, 6, max_streams=4)
    assert (status, found["groups"], found["mcs"]) == (0, [[7, 50, 51, 99]], [choice.links.mcs])
    assert found["sum_throughput"] == pytest.approx([choice.weighted_throughput])


def test_a_hundred_users_at_one_modulation(pair):
    status, out, err = pair("--size 4 --modulation 256qam --detector lmmse")
    assert (status, out.splitlines()[4].split()[:4]) == (0, ["7", "50", "51", "99"])
    assert "too many to list" in err


def test_weights_and_fixed_users_go_by_the_files_numbers(pair, server):
    flags = "--prbs 6 --users 3,7,20,50 --weights 1,0,1,1 --fixed 20:2 --max-streams 2"
    local, remote = (pair(flags + more)[1] for more in ("", f" --server {server.address}"))
    assert local == remote
    assert local.splitlines()[4].split()[:5] == ["20", "50", "0", "0", "2"]


def test_ports_and_nobody(pair):
    found = json.loads(pair("--prbs 6 --streams 4 --fixed 1:3:1,3 --max-streams 2 --json")[1])
    assert (found["groups"], found["ports"]) == ([[1]], [[[1, 3]]])
    assert (
        pair("--prbs 6 --weights 0")[1].splitlines()[4].split()
        == ["none"] * 4 + ["0"] + ["none"] * 3
    )
    found = json.loads(pair("--prbs 6 --streams 4 --fixed 1:3:2:14 --max-users 1 --json")[1])
    assert (found["rank"], found["tpmi"], found["dmrs_ports"]) == ([[2]], [[14]], [[[0, 1]]])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--modulation 4", "needs --group or --size"),
        ("--prbs 6 --size 2 --weights 2", "--max-streams"),
        ("--prbs 6 --fixed 3", "USER:MCS"),
        ("--prbs 6 --fixed 100:3", "not among the candidates"),
        ("--prbs 6 --fixed 1:3 --fixed 1:4", "twice"),
    ],
)
def test_refusals(pair, flags, cause):
    status, _, err = pair(flags)
    assert status == 2 and cause in err
