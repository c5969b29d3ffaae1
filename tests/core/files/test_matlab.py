import shutil
import subprocess

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.sparse import csc_array
from support.channel_files import (
    cell,
    read,
    read_with_warnings,
    save_v73,
    save_workspace,
    struct_array,
)
from support.channels import gaussian

from bmdr import InvalidArgumentError
from bmdr.files import matlab
from bmdr.files.channel_file import read_array, variable_names
from bmdr_cli import open_channels

H = gaussian((24, 16, 4))
USERS = list(H.T)
PLACES = [np.ones((1, 3))] * 4


@pytest.mark.parametrize("compress", [False, True])
def test_a_workspace_with_objects(tmp_path, compress):
    save_workspace(tmp_path / "f", {"H": H[0]}, compress)
    np.testing.assert_array_equal(loadmat(tmp_path / "f", variable_names="H")["H"], H[0])
    np.testing.assert_array_equal(read(tmp_path / "f"), H[:1])
    assert variable_names(tmp_path / "f", 1) == ["H", "config.snr"]


@pytest.mark.parametrize("compress", [False, True])
def test_each_class_of_array_keeps_its_values(tmp_path, compress):
    kinds = ["f8", "f4", "c16", "c8", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"]
    arrays = {
        kind: (np.abs(H[:3]) * 20 * (1 + 2j if "c" in kind else 1)).astype(kind) for kind in kinds
    }
    others = {"text": "é", "none": "", "flags": H.real > 0, "sparse": csc_array(H[0]), "empty": {}}
    savemat(tmp_path / "f.mat", {"s": others | arrays}, do_compression=compress)
    for kind, array in arrays.items():
        found, _ = read_array(tmp_path / "f.mat", f"s.{kind}", 1)
        np.testing.assert_array_equal(found, array, strict=True)


def test_a_large_variable_is_read_in_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(matlab, "_IN_MEMORY", 100)
    savemat(tmp_path / "f.mat", {"H": H.transpose(1, 2, 0)}, do_compression=True)
    with open_channels(tmp_path / "f.mat") as file:
        np.testing.assert_array_equal(list(file.chunks(6)), H.reshape(4, 6, 16, 4))


def deepmimo(entries, pack=cell):
    users = pack(
        [{"channel": h, "loc": np.ones((1, 3)), "paths": np.ones((2, 5))} for h in entries]
    )
    return {"DeepMIMO_dataset": pack([{"user": users, "basestation": pack([{"channel": H[0]}])}])}


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        (deepmimo([h[None] for h in USERS]), {}),
        (deepmimo(USERS), {}),
        (deepmimo([H.T[:2], H.T[2:]]), {"axes": "deepmimo"}),
        ({"H_freq_cell": cell(USERS, (4, 1))}, {}),
        ({"H": cell(USERS), "G": H}, {"var": "H", "axes": "user,rx,subcarrier"}),
        ({"ue": struct_array(H=[h[:, None] for h in USERS], pos=PLACES)}, {}),
        ({"ue": struct_array(re=[h.real for h in USERS], im=[h.imag for h in USERS])}, {}),
        ({"ue": struct_array(H=USERS, G=USERS[::-1])}, {"var": "ue(:).H"}),
        ({"H_users": cell([H[:, :, u : u + 2].transpose(1, 2, 0) for u in (0, 2)])}, {}),
        ({"subcarriers": cell(list(H))}, {}),
        ({"H": H.transpose(1, 2, 0), "weights": cell([h[:, :1] for h in USERS])}, {}),
    ],
)
def test_an_entry_for_each_user_is_stacked(tmp_path, variables, options):
    savemat(tmp_path / "f.mat", variables)
    h, warnings = read_with_warnings(tmp_path / "f.mat", **options)
    np.testing.assert_array_equal(h, H)
    assert not warnings


@pytest.mark.parametrize(
    "variables",
    [
        deepmimo([h[None] for h in USERS], list),
        {"ue": tuple({"H": h, "pos": PLACES[0]} for h in USERS), "map": np.ones((4, 3))},
        {"H": H.transpose(1, 2, 0), "old": USERS},
    ],
)
def test_version_7_3_is_stacked_too(tmp_path, variables):
    save_v73(tmp_path / "f", variables)
    np.testing.assert_array_equal(read(tmp_path / "f"), H)


def test_thousands_of_users_and_one_entry_alone(tmp_path):
    h = gaussian((4200, 4, 1))
    savemat(tmp_path / "f.mat", {"ue": cell([h[0].real, *h[1:]])})
    np.testing.assert_array_equal(
        read(tmp_path / "f.mat", users=[4199, 0])[0].T, [h[-1, :, 0], h[0, :, 0].real]
    )
    np.testing.assert_array_equal(read(tmp_path / "f.mat", var="ue{2}")[0], h[1])


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (cell(list(H[:4, :, :2])), "--axes user,rx,stream .* or --axes re,rx,stream"),
        (cell([*USERS, USERS[0][:, :5]]), "stacked only if all have one shape"),
        (
            cell([np.ones((64, 4, 2), complex)] * 2),
            "user,rx,stream,re .* or --axes user,re,rx,stream",
        ),
        (cell([*USERS, np.zeros((0, 0))]), "stacked only if all have one shape"),
        (cell(USERS, (2, 2)), r"several arrays: 'H\{1\}'"),
    ],
)
def test_entries_that_may_not_be_users(tmp_path, entries, message):
    savemat(tmp_path / "f.mat", {"H": entries})
    with pytest.raises(InvalidArgumentError, match=message):
        read(tmp_path / "f.mat")


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_struct_arrays_that_octave_writes(tmp_path):
    script = (
        "for k = 1:3; ue(k).name = 'Zoë'; ue(k).on = true; ue(k).S = speye(2); ue(k).e = {};"
        "ue(k).h = (1:8)' + k * i; end; save -v6 6.mat ue; save -v7 7.mat ue"
    )
    subprocess.run(["octave-cli", "--norc", "--eval", script], cwd=tmp_path, check=True)
    for name in ("6.mat", "7.mat"):
        expected = np.arange(1, 9)[:, None] + 1j * np.arange(1, 4)
        np.testing.assert_array_equal(read(tmp_path / name), [expected])


@pytest.mark.parametrize(
    ("shape", "offer"),
    [
        ((1, 8, 4, 2), "re,rx,stream,re"),
        ((16, 1, 4, 100), "rx,re,stream,re"),
        ((1, 1, 8, 4, 3), "re,re,rx,stream,re"),
    ],
)
def test_an_axis_of_one_hides_no_reading(tmp_path, shape, offer):
    savemat(tmp_path / "f.mat", {"h": gaussian(shape)})
    with pytest.raises(InvalidArgumentError, match=f"--axes {offer} "):
        read(tmp_path / "f.mat")
