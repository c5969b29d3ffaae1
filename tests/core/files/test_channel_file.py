import contextlib
import pickle
import shutil
import subprocess
import zipfile

import h5py
import numpy as np
import pytest
from numpy.lib import format as npy
from scipy.io import savemat
from support.channel_files import PAIR, read
from support.channels import gaussian

from bmdr import InvalidArgumentError
from bmdr_cli import open_channels

H = gaussian((30, 8, 3)).round(3)
MATLAB = H.transpose(1, 2, 0)


def save_npy(array):
    def write(path):
        with path.open("wb") as file:
            np.save(file, array)

    return write


def save_npz(compress=False, **arrays):
    def write(path):
        with path.open("wb") as file:
            (np.savez_compressed if compress else np.savez)(file, **arrays)

    return write


def save_mat(**variables):
    return lambda path: savemat(path, variables, appendmat=False, do_compression=True)


def save_hdf5(**datasets):
    def write(path):
        with h5py.File(path, "w") as file:
            file.update(datasets)

    return write


def save_v73(path):
    """As MathWorks documents it: a 512-byte header, reversed axes and a real/imag compound."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file["sim/H"] = np.ascontiguousarray(MATLAB.T).view(PAIR)
        file["sim/H"].attrs["MATLAB_class"] = np.bytes_("double")
        file["sim/title"] = np.ones((5, 2), np.uint16)
        file["sim/title"].attrs["MATLAB_class"] = np.bytes_("char")
        file["#refs#/a"] = np.ones((2, 2))
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (save_npy(H), {}),
        (save_npy(np.asfortranarray(H.astype(">c16"))), {}),
        (save_npy(H.reshape(5, 6, 8, 3)), {}),
        (save_npy(H.view(PAIR)), {}),
        (save_npy(np.stack([H.real, H.imag], -1)), {}),
        (save_npy(np.stack([H.real, H.imag])), {"axes": "iq,re,rx,stream"}),
        (save_npy(H.transpose(2, 0, 1)), {"axes": "Users, realisations, RX"}),
        (save_npy(H.reshape(30, 2, 4, 3)), {"axes": ["re", "rx", "rx", "tx"]}),
        (save_npz(H=H, snr=3, frequencies=np.arange(30), note=np.array({}, object)), {}),
        (save_npz(True, a=2 * H, b=H), {"var": "b"}),
        (save_npz(H_real=H.real, H_imag=H.imag), {}),
        (save_npz(I=H.real, Q=H.imag), {}),
        (save_npz(x=H.real, y=H.imag), {"var": "x,y"}),
        (save_npz(hRe=H.real, hIm=H.imag), {}),
        (save_mat(H=MATLAB, label="text"), {}),
        (save_mat(sim={"inner": {"H": MATLAB}, "fc": 3.5e9}), {}),
        (save_mat(sim={"H": MATLAB, "G": 2 * MATLAB}), {"var": "sim.H"}),
        (save_mat(H={"re": MATLAB.real, "im": MATLAB.imag}, G=MATLAB), {"var": "H"}),
        (save_v73, {}),
        (save_v73, {"var": "sim.H", "axes": "rx,stream,re"}),
        (save_hdf5(**{"a/h": H, "b/h": 2 * H}), {"var": "/a/h"}),
        (save_hdf5(h=H.view(PAIR)), {}),
    ],
)
def test_each_form_gives_the_clean_array_whatever_the_files_name(tmp_path, write, options):
    write(tmp_path / "channel.csv")
    np.testing.assert_array_equal(read(tmp_path / "channel.csv", **options), H)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
@pytest.mark.parametrize("form", ["-v6", "-v7", "-hdf5"])
def test_files_that_octave_writes(tmp_path, form):
    script = (
        "H = reshape(1:720, 8, 3, 30) * (1 + 2i); s.name = 'x'; s.H = H;"
        f"save {form} plain.mat H; save {form} struct.mat s; dlmwrite('one.csv', H(:, :, 1))"
    )
    subprocess.run(["octave-cli", "--norc", "--eval", script], cwd=tmp_path, check=True)
    expected = (np.arange(1, 721) * (1 + 2j)).reshape(30, 3, 8).swapaxes(1, 2)
    np.testing.assert_array_equal(read(tmp_path / "plain.mat"), expected)
    np.testing.assert_array_equal(read(tmp_path / "struct.mat", var="s.H"), expected)
    np.testing.assert_array_equal(read(tmp_path / "one.csv"), expected[:1])


def test_integer_iq(tmp_path):
    samples = np.rint(np.stack([H.real, H.imag], -1) * 1000).astype(">i2")
    save_npy(samples)(tmp_path / "f")
    np.testing.assert_allclose(read(tmp_path / "f"), 1000 * H, atol=1e-6)


def test_sionnas_layout_gives_users_and_their_streams(tmp_path):
    h_freq = gaussian((2, 3, 8, 4, 2, 5, 6))
    save_npy(h_freq)(tmp_path / "f")
    with open_channels(tmp_path / "f", axes="sionna", receiver=1, users=[3, 0]) as file:
        assert (file.shape, file.streams) == ((60, 8, 4), (2, 2))
        assert "60 REs, 8 antennas, 2 users of 4 with 2 streams each" in file.description
        h = file.read()[file.places().argsort()].reshape(2, 5, 6, 8, 4)
        for res in (1, 4, 7, 31, 100):
            np.testing.assert_array_equal(np.concatenate(list(file.chunks(res))), file.read())
            assert max(map(len, file.chunks(res))) <= res
    np.testing.assert_array_equal(
        h[1, 2, 3], h_freq[1, 1, :, [3, 0], :, 2, 3].swapaxes(0, 1).reshape(8, 4)
    )


def test_the_5g_toolboxs_layout(tmp_path):
    grid = gaussian((72, 14, 4, 2))
    save_mat(hest=grid, single=grid[..., 0])(tmp_path / "f")
    np.testing.assert_array_equal(read(tmp_path / "f", var="hest"), grid.reshape(-1, 4, 2))
    one = read(tmp_path / "f", var="single", axes="5g-toolbox")
    np.testing.assert_array_equal(one, grid[..., 0].reshape(-1, 4, 1))


def test_some_of_a_hundred_users(tmp_path):
    h = gaussian((32, 100))
    save_mat(H=h)(tmp_path / "f")
    np.testing.assert_array_equal(read(tmp_path / "f", users=[99, 4])[0], h[:, [99, 4]])


def huge_npy(path):
    with path.open("wb") as file:
        npy.write_array_header_1_0(
            file, {"descr": "<c8", "fortran_order": False, "shape": (10**12, 8, 4)}
        )


def hollow_hdf5(res):
    def write(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("h", (res, 8, 4), "c8", chunks=(1, 8, 4))

    return write


def cut_short(write):
    def cut(path):
        write(path)
        path.write_bytes(path.read_bytes()[:-700])

    return cut


def other_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("archive/data.pkl", b"")


@pytest.mark.parametrize(
    ("write", "options", "message"),
    [
        (save_npz(a=H, b=H), {}, r"several arrays: 'a' \(30x8x3 complex128\), 'b'.*--var"),
        (save_npz(a=H), {"var": "c"}, "no numeric array 'c'; it holds 'a'"),
        (save_mat(H=gaussian((16, 16, 100))), {}, "--axes rx,stream,re .* or --axes stream,rx,re"),
        (save_mat(H=gaussian((100, 16, 4))), {}, "in doubt.*--axes re,rx,stream"),
        (save_mat(H=gaussian((72, 14, 16))), {}, "--axes subcarrier,re,rx"),
        (save_npy(gaussian((16, 4, 100))), {}, r"--axes rx,stream,re \(16 antennas, 4 streams"),
        (save_npy(gaussian((32, 100))), {}, "32 antennas and 100 streams.*--users"),
        (save_npy(gaussian((100, 32))), {"users": [0]}, "--axes stream,rx"),
        (save_npy(np.ones((8, 3, 2))), {}, "in doubt.*--axes rx,stream,iq"),
        (save_npy(np.ones((5, 8, 3, 2), "u1")), {}, "unsigned"),
        (save_npy(gaussian((1, 2, 8, 4, 1, 1, 6))), {}, "--receiver"),
        (save_npy(H), {"axes": "re,rx"}, "names 2 axes"),
        (save_npy(H), {"axes": "re,rx,layer"}, "'layer' is not one of"),
        (save_npy(H), {"users": [3]}, "--users: .*0 to 2"),
        (save_npy(H[:0]), {}, "is empty"),
        (save_npy(np.array([{}], object)), {}, "pickled"),
        (lambda path: path.write_bytes(pickle.dumps(H)), {}, "pickle"),
        (other_zip, {}, "torch.save"),
        (huge_npy, {}, "declares a 1000000000000x8x4 array"),
        (hollow_hdf5(10**12), {}, "GiB.*--max-gib"),
        (hollow_hdf5(10), {}, "never written"),
        (save_mat(s={"H": MATLAB}), {"max_gib": 1e-6}, "--max-gib"),
        (cut_short(save_npy(H)), {}, "cut short"),
        (cut_short(save_npz(h=H)), {}, "cut short"),
        (cut_short(save_mat(H=MATLAB)), {}, "cut short"),
        (cut_short(save_hdf5(h=H)), {}, "cut short"),
        (lambda path: path.write_bytes(bytes(range(256))), {}, "it is no .npy"),
        (lambda path: path.touch(), {}, "it is empty"),
        (lambda path: path.mkdir(), {}, "Is a directory"),
        (contextlib.nullcontext, {}, "No such file"),
    ],
)
def test_doubt_or_damage_gets_a_message_that_settles_it(tmp_path, write, options, message):
    write(tmp_path / "f")
    with pytest.raises(InvalidArgumentError, match=message):
        read(tmp_path / "f", **options)


@pytest.mark.parametrize(
    ("arrays", "var"),
    [
        ({"H_abs": np.abs(H), "H_angle": np.angle(H)}, None),
        ({"phase_deg": np.angle(H, deg=True), "mag_dB": 20 * np.log10(np.abs(H))}, None),
        ({"amp": np.abs(H), "phase": np.angle(H), "other": H}, "phase,amp"),
    ],
)
def test_variables_named_amplitude_and_phase(tmp_path, arrays, var):
    save_npz(**arrays)(tmp_path / "f")
    np.testing.assert_allclose(read(tmp_path / "f", var=var), H)


def test_python_users_are_warned(tmp_path):
    save_npy(H.real)(tmp_path / "f")
    with pytest.warns(UserWarning, match="^real_values: ") as caught:
        file = open_channels(tmp_path / "f")
    file.close()
    assert file.warnings == (str(caught[0].message),)
    assert caught[0].filename == __file__
