"""No command loses a file, or changes what kind of file it is."""

import io
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from support.channels import rayleigh

from bmdr.registry.atomic import replacing

H = rayleigh(12, 4, 2)
CURVE = "mcs,prbs,snr_db,bler\n9,24,3.0,0.82\n9,24,3.2,0.31\n9,24,3.4,0.04\n"
MAP = "models/decoders/x.json"
WRITERS = {
    "out.csv": "predict h.npy --modulation 4 --out out.csv",
    "out.npy": "predict h.npy --modulation 4 --out out.npy",
    "out.mat": "mcs drops.npy --axes drop,re,rx,user --prbs 1 --each-drop --out out.mat",
    "out.svg": "predict h.npy --modulation 4 --plot out.svg",
    MAP: "fit-decoder curves.csv --name x --out models",
}
every_writer = pytest.mark.parametrize("name", WRITERS)


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", H)
    np.save("drops.npy", [H, H])
    Path("curves.csv").write_text(CURVE)
    Path(MAP).parent.mkdir(parents=True)
    return lambda line: cli(*line.split())


@every_writer
def test_a_result_is_written_again_through_a_link_with_its_mode(run, name):
    Path(name).symlink_to(real := Path("real").absolute())
    assert run(WRITERS[name])[0] == 0
    real.chmod(0o646)
    assert run(WRITERS[name])[0] == 0
    assert Path(name).is_symlink() and real.stat().st_size and real.stat().st_mode & 0o777 == 0o646


@every_writer
def test_a_read_only_file_stays(run, name):
    run(WRITERS[name])
    Path(name).chmod(0o444)
    before = Path(name).stat()
    status, _, errors = run(WRITERS[name] + " --overwrite")
    assert (status, "read-only" in errors, Path(name).stat().st_ino) == (2, True, before.st_ino)


def test_a_named_pipe_gets_the_bytes(run):
    os.mkfifo("out.npy")
    with ThreadPoolExecutor(1) as pool:
        read = pool.submit(Path("out.npy").read_bytes)
        assert run(WRITERS["out.npy"])[0] == 0
    assert Path("out.npy").is_fifo() and np.load(io.BytesIO(read.result())).shape == (12, 2)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("out.npy", lambda: np.save("out.npy", abs(H[:, 0]).clip(0, 1))),
        ("out.csv", lambda: Path("out.csv").write_text("1+2i,3\n4,5i\n")),
        ("out.mat", lambda: scipy.io.savemat("out.mat", {"H": H})),
        ("out.svg", lambda: Path("out.svg").write_text("<svg/>")),
    ],
)
def test_another_file_is_replaced_only_on_request(run, name, save):
    save()
    before = Path(name).read_bytes()
    status, _, errors = run(WRITERS[name])
    assert (status, "--overwrite" in errors, Path(name).read_bytes()) == (2, True, before)
    assert run(WRITERS[name] + " --overwrite")[0] == 0 and Path(name).read_bytes() != before


def test_so_is_a_decoders_map(run):
    run(WRITERS[MAP])
    before = Path(MAP).read_bytes()
    Path("curves.csv").write_text(CURVE.replace(",3.", ",4."))
    status, _, errors = run(WRITERS[MAP])
    assert (status, "--overwrite" in errors, Path(MAP).read_bytes()) == (2, True, before)
    assert run(WRITERS[MAP] + " --overwrite")[0] == 0 and Path(MAP).read_bytes() != before


def test_an_input_is_never_replaced(run):
    os.link("h.npy", "other.npy")
    assert run("predict h.npy --modulation 4 --out other.npy --overwrite")[0] == 2
    np.testing.assert_array_equal(np.load("other.npy"), H)


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "f").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    program = (
        "import pathlib, signal, sys; from bmdr.registry.atomic import replacing\n"
        "with replacing(pathlib.Path(sys.argv[1])): signal.raise_signal(signal.SIGTERM)"
    )
    assert subprocess.run([sys.executable, "-c", program, path]).returncode == -signal.SIGTERM
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_a_lack_of_memory_is_not_blamed_on_the_file(run, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr("bmdr.files.channel_file.ChannelFile.__init__", exhausted)
    status, _, errors = run("predict h.npy --modulation 4")
    assert status == 2 and "not enough memory" in errors
