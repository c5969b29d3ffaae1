"""What the command knows of a file reaches the answer: its drops, its band and its users."""

import json

import numpy as np
import pytest
from scipy.io import loadmat
from support.channels import covariance, multipath

DROPS = np.array([multipath(48, 4, 3, 200e-9, 10 + 2 * seed, seed) for seed in range(5)])
NOISE = covariance((5, 48), 4)
AXES = "--axes drop,subcarrier,rx,user"


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("drops.npy", DROPS)
    np.save("noise.npy", NOISE)
    np.save("one.npy", DROPS[0] * [3, 0.3, 1])
    np.save("slot.npy", DROPS[0, None].repeat(14, 0))
    return lambda line: cli(*line.split(), "--detector", "lmmse")


def test_each_drop_gets_what_it_would_alone(run, predictor, tmp_path):
    line = f"mcs drops.npy {AXES} --prbs 4 --covariance noise.npy --each-drop"
    own = zip(DROPS, NOISE, strict=True)
    alone = [predictor.select_mcs(h, 4, detector="lmmse", covariance=r) for h, r in own]
    _, out, errors = run(f"{line} --json --out o.mat --plot o.png")
    found, bits = json.loads(out), np.array([each.throughput for each in alone])
    assert (found["mcs"], errors) == ([each.mcs for each in alone], "")
    assert found["summary"]["throughput"]["median"] == pytest.approx(np.median(bits, axis=0))
    assert (tmp_path / "o.png").stat().st_size > 5000
    assert len(run(f"{line} --out o.csv")[1].splitlines()) == 3 + 4 + 1 + 6
    run(f"{line} --out o.npy")
    table = np.genfromtxt("o.csv", delimiter=",", names=True).reshape(5, 3)
    for saved in (loadmat("o.mat"), np.load("o.npy"), table):
        np.testing.assert_allclose(saved["throughput"], bits, rtol=1e-6)


def test_so_it_does_in_the_other_commands(run, predictor):
    def asked(line):
        return json.loads(run(f"{line} drops.npy {AXES} --each-drop --json")[1])

    bmdr = [predictor.predict(h, 4, "lmmse").bmdr for h in DROPS]
    np.testing.assert_allclose(asked("predict --modulation 16qam")["bmdr"], bmdr, atol=1e-6)
    np.testing.assert_allclose(asked("bler --prbs 4 --mcs 12")["bmdr"], bmdr, atol=1e-6)
    for h, mcs in zip(DROPS, asked("pair --prbs 4 --max-users 2")["mcs"], strict=True):
        group = predictor.choose_group(h, 4, max_users=2, detector="lmmse")
        assert mcs == [*map(dict(zip(group.users, group.links.mcs, strict=True)).get, range(3))]


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        (f"mcs drops.npy {AXES} --prbs 4", 2, "FILE has 5 drops"),
        (f"pair drops.npy {AXES} --prbs 4", 2, "--each-drop"),
        ("mcs slot.npy --axes symbol,sc,rx,user --prbs 2", 2, "FILE has 48 subcarriers"),
        ("mcs one.npy --prbs 4 --each-drop", 2, "no axis is known to count drops"),
        ("mcs one.npy --prbs 4 --out o.csv", 2, "--out: goes with --each-drop"),
        (f"mcs drops.npy {AXES} --prbs 4 --each-drop --out drops.npy", 2, "is an input file"),
        (f"pair drops.npy {AXES} --prbs 4 --each-drop --size 2", 2, "leave out --group"),
        ("mcs one.npy --prbs 2 --allocated-prbs 2-3", 2, "may be 48 PRBs or 4"),
    ],
)
def test_refusals(run, line, status, said):
    found, _, errors = run(line)
    assert found == status and said in errors


def test_prbs_are_counted_along_frequency_alone(run, predictor):
    line = "bler slot.npy --axes symbol,sc,rx,user --prbs 2 --mcs 5 --json --allocated-prbs"
    for more, res in (("2-3 --band-prbs 4", slice(24, 48)), ("30-31", slice(30, 32))):
        expected = predictor.predict(DROPS[0, res], 2, "lmmse").bmdr
        np.testing.assert_allclose(json.loads(run(f"{line} {more}")[1])["bmdr"], expected, 1e-5)


@pytest.mark.parametrize("users", [[1, 0], [0, 1], [2, 1], [1]])
def test_earlier_results_follow_their_users(run, predictor, tmp_path, users):
    h, asked = np.load("one.npy"), {"mcs": 20, "prbs": 4, "detector": "lmmse"}
    (tmp_path / "a.json").write_text(run("bler one.npy --prbs 4 --mcs 20 --users 0,1 --json")[1])
    first, listed = predictor.predict_bler(h[:, :, :2], **asked), ",".join(map(str, users))
    earlier = [[(first, user) if user < 2 else None for user in users]]
    expected = predictor.predict_bler(h[:, :, users], **asked, rv=2, earlier=earlier)
    line = "bler one.npy --prbs 4 --mcs 20 --rv 2 --earlier a.json --json --users"
    assert json.loads(run(f"{line} {listed}")[1])["sinr_db"] == pytest.approx(expected.sinr_db)
    assert "has none of these users" in run(f"{line} 2")[2]


def test_an_sinr_that_the_modulation_cannot_show_is_marked(run):
    np.save("awgn.npy", np.full((1, 1, 1), 10 ** (25 / 20) + 0j))
    assert run("bler awgn.npy --prbs 24 --mcs 5")[1].endswith("13.2 or more\n")
    found = json.loads(run("bler awgn.npy --prbs 24 --mcs 27 --table 2 --json")[1])
    assert (found["sinr_saturated"], round(found["sinr_db"][0])) == ([False], 25)
