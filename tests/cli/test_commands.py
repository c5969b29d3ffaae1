import json

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from support.channels import covariance, rayleigh
from support.servers import Server, free_address

from bmdr.files import channel_file
from bmdr_server.settings import load_settings

H = rayleigh(30, 8, 4, [10, 14, 18, 22])


@pytest.fixture
def file(tmp_path):
    np.save(tmp_path / "h.npy", H)
    return tmp_path / "h.npy"


@pytest.fixture
def answer(cli):
    def run(*words):
        status, out, errors = cli(*words, "--json")
        assert status == 0, errors
        return json.loads(out)

    return run


def test_the_table_shows_the_sizes_assumed(cli, file, predictor):
    status, out, _ = cli("predict", file, "--modulation", "16qam", "--users", "3,1")
    assert status == 0
    assert "30x8x4 as re,rx,stream: 30 REs, 8 antennas, 2 users of 4" in out
    expected = predictor.predict(H[:, :, [3, 1]], 4).bmdr[1]
    assert out.splitlines()[-1].split() == ["1", "1", "16qam", f"{expected:.4f}"]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--noise-var 0.5 --detector lmmse", {"noise_var": 0.5, "detector": "lmmse"}),
        ("--noise-var-db -3e0 --family cnn", {"noise_var_db": -3, "family": "cnn"}),
        ("--streams 2 --power 1,4", {"streams": [2, 2], "power": [1, 4]}),
        ("--target-snr-db -3,0,3,6 --noise-var 4", {"target_snr_db": [-3, 0, 3, 6]}),
    ],
)
@pytest.mark.parametrize("remote", [False, True])
def test_flags_mean_what_the_arguments_do(answer, file, predictor, server, flags, options, remote):
    found = answer(
        "predict", file, "--modulation", 4, *flags.split(), *["--server", server.address] * remote
    )
    np.testing.assert_allclose(found["bmdr"], predictor.predict(H, 4, **options).bmdr, atol=1e-5)


def test_chunks_add_up_to_the_whole(answer, cli, tmp_path, predictor, monkeypatch):
    h, noise = H.copy(), covariance((30,), 8)
    h[7:14], h[20, 3, 1] = 0, np.nan
    savemat(tmp_path / "f.mat", {"H": h.transpose(1, 2, 0), "K": noise.transpose(1, 2, 0)})
    monkeypatch.setattr(channel_file, "_CHUNK_VALUES", 7 * 32)
    words = ["predict", tmp_path / "f.mat", "--modulation", 4, "--var", "H", "--covariance", "K"]
    assert "[3, 1, 20] (counting from 0, or (4, 2, 21) in MATLAB)" in cli(*words)[2]
    found = answer(
        *words, "--skip-invalid", "--skip-empty", "--target-snr-db", 5, "--out", tmp_path / "o.npy"
    )
    expected = predictor.predict(
        h, 4, covariance=noise, skip_invalid=True, skip_empty=True, target_snr_db=5, per_re=True
    )
    np.testing.assert_allclose(found["bmdr"], expected.bmdr, atol=1e-6)
    np.testing.assert_allclose(np.load(tmp_path / "o.npy"), expected.per_re, atol=1e-6)
    assert found["skipped"] == 8
    assert found["warnings"] == ["skipped_res: left out 8 of 30 REs"]


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("o.npy", np.load),
        ("o.mat", lambda path: loadmat(path)["bmdr"]),
        ("o.csv", lambda path: np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]),
    ],
)
def test_per_re_files_and_the_plot(answer, file, predictor, name, load):
    answer(
        "predict",
        file,
        "--modulation",
        6,
        "--out",
        file.parent / name,
        "--plot",
        file.parent / "p.svg",
    )
    expected = predictor.predict(H, 6, per_re=True).per_re
    np.testing.assert_allclose(load(file.parent / name), expected, atol=1e-6)
    assert "user 3" in (file.parent / "p.svg").read_text()


def test_link_commands(answer, cli, file, predictor):
    assert (
        answer("mcs", file, "--prbs", 6, "--table", 2)["mcs"]
        == predictor.select_mcs(H, 6, table=2).mcs
    )
    found = answer("bler", file, "--prbs", 6, "--mcs", "5,12,20,28")
    assert found["bler"] == predictor.predict_bler(H, [5, 12, 20, 28], 6).bler.tolist()
    found = answer("pair", file, "--users", "1-3", "--group", "3,1", "--modulation", "qpsk")
    np.testing.assert_allclose(found["bmdr"][0], predictor.predict(H[:, :, [3, 1]], 2).bmdr)
    assert cli("pair", file, "--size", 2, "--prbs", 6)[1].splitlines()[4].startswith("2 3")
    assert (
        cli("mcs", file, "--prbs", 6, "--power", "0,1,1,1")[1].splitlines()[4].split()[1] == "none"
    )


def test_evaluate_writes_json_and_a_figure(cli, tmp_path, predictor):
    noise = np.linspace(0.5, 2, 30)[:, None, None]
    truth = np.random.default_rng(0).random((30, 4))
    arrays = {"h": H, "modulation": np.full((30, 4), 4), "covariance": noise * np.eye(8)}
    np.savez(tmp_path / "truth.npz", **arrays, kbest32=truth, sphere=truth)
    status, out, _ = cli("evaluate", tmp_path / "truth.npz", "--out", tmp_path / "report")
    report = json.loads((tmp_path / "report/results.json").read_text())
    error = np.abs(predictor.predict(H, 4, noise_var=noise.ravel(), per_re=True).per_re - truth)
    assert status == 0
    assert report["bmdr"]["kbest32"]["mae"] == pytest.approx(error.mean(), abs=1e-5)
    assert "not evaluated: detector: no model for 'sphere'" in out
    assert (tmp_path / "report/errors.png").read_bytes().startswith(b"\x89PNG")


def test_models_lists_the_bundled_ones(cli, answer, server):
    assert "bundled/kbest32-compact@3" in cli("models")[1]
    assert answer("models") == answer("models", "--server", server.address)


def test_models_shows_the_back_end(cli, answer):
    rows = {line.split()[0]: line.split()[-1] for line in cli("models")[1].splitlines()}
    names = ("kbest32-compact@3", "kbest32-cnn@1", "lmmse-table@1")
    assert [rows[f"bundled/{name}"] for name in names] == ["fused", "onnxruntime", "table"]
    unfused = answer("models", "--fuse", "off")["models"]
    assert {model["backend"] for model in unfused} == {"onnxruntime", "table"}


@pytest.mark.parametrize(
    ("words", "message"),
    [(["off", "--server", "unix:absent"], "'bmdr serve --fuse off'"), (["maybe"], "on or off")],
)
def test_a_fuse_flag_that_cannot_be_followed_is_refused(cli, words, message):
    status, _, errors = cli("models", "--fuse", *words)
    assert (status, message in errors) == (2, True)


def test_the_server_reads_fuse_from_its_flag_or_its_variable():
    assert load_settings({}, {}).fuse
    assert not load_settings({}, {"BMDR_FUSE": "off"}).fuse
    assert not load_settings({"fuse": "off"}, {"BMDR_FUSE": "on"}).fuse


def test_a_server_can_turn_fusion_off(answer):
    with Server("--fuse", "off") as server:
        assert answer("models", "--server", server.address) == answer("models", "--fuse", "off")


@pytest.mark.parametrize("mode", [["--baseline"], ["--stream", "--iq16"]])
def test_bench_sends_what_it_says(answer, server, mode):
    before = server.metric("bmdr_requests_total", code="OK")
    found = answer("bench", "--server", server.address, "--rate", 50, "--seconds", 0.4, *mode)
    assert list(found) == ["bmdr", "empty"][: 1 + ("--baseline" in mode)]
    assert (found["bmdr"]["sent"], found["bmdr"]["errors"]) == (20, {})
    assert 0 < found["bmdr"]["p50_ms"] <= found["bmdr"]["p99_ms"]
    assert server.metric("bmdr_requests_total", code="OK") >= before + 20


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("predict FILE", "--modulation"),
        ("predict FILE --modulation 16", "16-QAM pass 4"),
        ("predict FILE --modulation 4 --noise-var 0", "noise_var: must be positive"),
        ("predict FILE --modulation 4 --detector \x1b[2J", r"'\x1b[2j'"),
        ("predict FILE --modulation 4 --out FILE", "is an input file"),
        ("predict FILE --modulation 4 --out o.xlsx", "must end in .npy"),
        ("predict FILE --modulation 4 --covariance K", "'K' is no variable"),
        ("predict FILE --modulation 4 --users 3-1", "backwards"),
        ("predict absent --modulation 4", "'absent': No such file"),
        ("bler FILE --prbs 6 --mcs 30", "reserved"),
        ("pair FILE --size 9 --prbs 6", "--size"),
        ("evaluate FILE", "no array 'modulation'"),
        ("models --models absent", "is not a folder"),
        ("bench --res 0", "--res"),
        ("frobnicate", "invalid choice"),
    ],
)
def test_mistakes_exit_2_with_one_line(cli, file, words, message):
    status, out, errors = cli(*(file if word == "FILE" else word for word in words.split()))
    assert (status, out) == (2, "")
    assert message in errors
    assert errors.count("\n") == 1
    np.testing.assert_array_equal(np.load(file), H)


def test_no_server_exits_1(cli):
    for command in ("health", "models"):
        status, _, errors = cli(command, "--server", free_address(), "--timeout", 1)
        assert status == 1
        assert "UNAVAILABLE" in errors


@pytest.mark.parametrize("mode", [[], ["--stream"]])
def test_bench_overloads_a_server_with_real_choices(answer, server, monkeypatch, mode):
    monkeypatch.setattr("bmdr_cli.commands.bench._TRIAL_SECONDS", 0.1)
    load = ["--method", "choose_group", "--detector", "lmmse", "--load", 4, "--deadline-answers", 8]
    before = server.metric("bmdr_requests_total", method="ChooseGroup", code="OK")
    found = answer("bench", "--server", server.address, *load, "--seconds", 0.6, *mode)["bmdr"]
    in_time = found["sent"] - sum(found["errors"].values())
    assert set(found["errors"]) <= {"RESOURCE_EXHAUSTED", "DEADLINE_EXCEEDED"}
    assert (
        0 < in_time < server.metric("bmdr_requests_total", method="ChooseGroup", code="OK") - before
    )
    assert found["deadline_ms"] == pytest.approx(8 * found["before_ms"])
