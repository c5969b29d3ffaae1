import itertools
import re

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from support.channel_files import read, read_with_warnings
from support.channels import gaussian

from bmdr import InvalidArgumentError
from bmdr.files.axes import matrix_size, parse_axes
from bmdr.files.axes_rule import infer_axes
from bmdr.files.variable import Variable
from bmdr_cli import open_channels

H = gaussian((12, 16, 4))


def guess(shape, matlab=False, dims=(), dtype="c8", candidates=False):
    variable = Variable("H", shape, np.dtype(dtype), None, matlab, dims=dims)
    return infer_axes(variable, candidates)


@pytest.mark.parametrize(
    ("layout", "stored"),
    [
        ("deepmimo", H.T.reshape(2, 2, 16, 12)),
        ("sionna-rt", H.reshape(3, 4, 1, 16, 2, 2).transpose(2, 3, 4, 5, 1, 0)),
    ],
)
def test_a_layout_is_offered_and_then_read(tmp_path, layout, stored):
    np.save(tmp_path / "f.npy", stored)
    with pytest.raises(InvalidArgumentError, match=rf"--axes {layout} \(16 antennas, 4 streams"):
        read(tmp_path / "f.npy")
    with open_channels(tmp_path / "f.npy", axes=layout) as file:
        np.testing.assert_array_equal(file.read(), H)
        assert (file.streams, file.warnings) == ((2, 2), ())


def test_a_ray_traced_downlink_is_offered_as_an_uplink():
    with pytest.raises(InvalidArgumentError, match=r"user,stream,receiver,rx,re,subcarrier \(64"):
        guess((4, 1, 1, 64, 1, 72))


def test_a_cnns_input_is_offered_its_parts():
    with pytest.raises(InvalidArgumentError, match=r"re,iq,rx,stream \(16 antennas"):
        guess((50, 2, 16, 4), dtype="f4")


@pytest.mark.parametrize(
    "shape", [(32, 20, 8), (32, 100, 10), (512, 16, 4), (16, 4, 64, 32), (100, 200, 16)]
)
@pytest.mark.parametrize("candidates", [False, True])
def test_our_limits_do_not_settle_a_matlab_array(shape, candidates):
    with pytest.raises(InvalidArgumentError, match=rf"rx,stream,[re,]+ \({shape[0]} antennas"):
        guess(shape, matlab=True, candidates=candidates)


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((16, 4, 100), "rx,stream,re"),
        ((16, 4, 273, 14), "rx,stream,re,re"),
        ((624, 14, 4, 2), "subcarrier,re,rx,stream"),
        ((273, 16, 4), "re,rx,stream"),
        ((10, 16, 4), "re,rx,stream"),
        ((72, 16, 20), "rx,stream,re"),
    ],
)
def test_a_matlab_array_with_one_believable_reading(shape, axes):
    assert ",".join(guess(shape, matlab=True)) == axes


@pytest.mark.parametrize(
    "shape", [(8, 2), (72, 16, 4), (14, 72, 8, 1), (3, 2, 8, 2), (10, 14, 72, 64, 16), (1, 1, 1, 1)]
)
def test_any_other_array_has_its_matrix_last(shape):
    assert guess(shape) == (*["re"] * (len(shape) - 2), "rx", "stream")


def test_the_answer_to_the_question_reads_the_file(tmp_path):
    h = gaussian((32, 20, 8))
    savemat(tmp_path / "f.mat", {"H": h})
    found = read(tmp_path / "f.mat", axes="rx,stream,re", users=[19, 2])
    np.testing.assert_array_equal(found, h[:, [19, 2]].transpose(2, 0, 1))


def test_every_suggestion_fits_the_files_own_shape():
    rng, offers = np.random.default_rng(0), 0
    for count, matlab, dtype, _ in itertools.product(range(1, 9), (0, 1), ("c8", "f4"), range(40)):
        shape = tuple(rng.choice([1, 2, 4, 14, 16, 32, 72, 100, 1000], count).tolist())
        variable = Variable("H", shape, np.dtype(dtype), None, matlab)
        try:
            rx, streams = matrix_size(infer_axes(variable, False), shape)
            assert streams <= rx
            continue
        except InvalidArgumentError as error:
            advice = str(error)
        for axes, rx, streams in re.findall(r"--axes (\S+) \((\d+) antennas, (\d+) str", advice):
            assert matrix_size(parse_axes(axes, variable), shape) == (int(rx), int(streams))
            offers += 1
    assert offers > 500


@pytest.mark.parametrize(
    ("dims", "shape", "axes"),
    [
        ("user antenna frequency", (4, 16, 8), "user,rx,subcarrier"),
        (
            "num_rx num_rx_ant num_tx num_tx_ant time freq",
            (1, 8, 2, 2, 1, 9),
            "receiver,rx,user,stream,re,subcarrier",
        ),
        ("UE ueAntenna gNBAntenna PRB", (4, 2, 16, 8), "user,stream,rx,subcarrier"),
        ("antenna polarization port snapshots", (4, 2, 2, 50), "rx,rx,stream,re"),
        ("snapshot antenna", (50, 16), "re,rx"),
        ("dim_0 dim_1 dim_2", (8, 16, 4), "re,rx,stream"),
        ("time a b", (8, 16, 4), "re,rx,stream"),
    ],
)
def test_names_of_dimensions_decide(dims, shape, axes):
    assert guess(shape, dims=tuple(dims.split())) == tuple(axes.split(","))


@pytest.mark.parametrize(
    ("dims", "shape", "message"),
    [
        (
            "antenna a b",
            (16, 8, 4),
            r"unknown meaning.*--axes rx,stream,re .* or --axes rx,re,stream",
        ),
        ("user rx_ant tx_ant freq", (4, 1, 32, 8), r"--axes deepmimo \(32 antennas"),
        ("position antenna", (500, 8), "--users"),
        ("rx tx delay", (8, 2, 20), "impulse response"),
    ],
)
def test_names_that_leave_doubt(dims, shape, message):
    with pytest.raises(InvalidArgumentError, match=message):
        guess(shape, dims=tuple(dims.split()))


def test_an_unknown_real_axis_of_two_may_be_users_or_parts():
    with pytest.raises(InvalidArgumentError, match=r"rx,subcarrier,stream .* rx,subcarrier,iq "):
        guess((16, 72, 2), dims=("antenna", "subcarrier", "part"), dtype="f4")


@pytest.mark.parametrize("how", ["labels", "scales", "attribute"])
def test_hdf5_names_its_dimensions(tmp_path, how):
    names = ("user", "antenna", "subcarrier", "re_im")
    with h5py.File(tmp_path / "f", "w") as file:
        dataset = file.create_dataset("h", data=np.stack([H.T.real, H.T.imag], -1))
        for dim, name, size in zip(dataset.dims, names, dataset.shape, strict=True):
            if how == "labels":
                dim.label = name
            elif how == "scales":
                file.create_dataset(name, (size,), "f4").make_scale()
                dim.attach_scale(file[name])
            else:
                dataset.attrs["dims"] = ", ".join(names)
    h, warnings = read_with_warnings(tmp_path / "f")
    np.testing.assert_array_equal(h, H)
    assert warnings == ()
