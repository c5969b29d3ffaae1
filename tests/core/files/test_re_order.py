"""The order of a file's axes changes nothing."""

import itertools
import json

import h5py
import numpy as np
import pytest
from support.channels import covariance, gaussian, multipath

from bmdr_cli import open_channels

NAMES = ("drop", "subcarrier", "symbol", "rx", "user", "stream")
VALUES = gaussian((3, 5, 7, 4, 2, 2))
LAYOUTS = {
    "sionna": "drop - rx user stream symbol subcarrier",
    "sionna-rt": "- rx user stream symbol subcarrier",
    "deepmimo": "user stream rx subcarrier",
    "5g-toolbox": "subcarrier symbol rx user",
}


def laid_out(values, names):
    """Those of its axes that are not named are cut to their first entry; ``-`` is a new one."""
    kept = values[tuple(slice(None) if name in names else slice(1) for name in NAMES)]
    order = [NAMES.index(name) for name in names if name != "-"]
    shape = [1 if name == "-" else kept.shape[NAMES.index(name)] for name in names]
    return kept, kept.transpose(order + sorted({*range(6)} - {*order})).reshape(shape)


def check(file, expected, stored):
    flat = expected.reshape(-1, *file.shape[1:])
    np.testing.assert_array_equal(file.read(), flat)
    np.testing.assert_array_equal(np.concatenate([*file.chunks(4)]), flat)
    assert file.drops == len(expected)
    np.testing.assert_array_equal(file.read(file.drops - 1).ravel(), expected[-1].ravel())
    assert file.subcarriers().tolist() == [sc for _, sc, _ in np.ndindex(expected.shape[:3])]
    re = len(flat) // 3
    assert stored[tuple(json.loads(file.locate(re, 2, 1).partition(" (")[0]))] == flat[re, 2, 1]


def test_every_order_of_named_axes(tmp_path):
    for names in itertools.permutations(NAMES):
        np.save(tmp_path / "h.npy", stored := laid_out(VALUES, names)[1])
        with open_channels(tmp_path / "h.npy", axes=names) as file:
            check(file, VALUES, stored)
            first = stored[tuple(slice(None) if n in NAMES[:3] else 0 for n in names)]
            np.testing.assert_array_equal(first.ravel()[file.places()], file.read()[:, 0, 0])


def test_a_files_own_names(tmp_path):
    spelled = ("batch", "num_subcarriers", "OFDM symbol", "rx_ant", "ue", "layer")
    for seed in range(20):
        order = np.random.default_rng(seed).permutation(6)
        with h5py.File(tmp_path / "h.h5", "w") as out:
            out["h"] = stored = VALUES.transpose(order)
            for axis, place in zip(out["h"].dims, order, strict=True):
                axis.label = spelled[place]
        with open_channels(tmp_path / "h.h5") as file:
            check(file, VALUES, stored)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout(tmp_path, layout):
    expected, stored = laid_out(VALUES, LAYOUTS[layout].split())
    np.save(tmp_path / "h.npy", stored)
    with open_channels(tmp_path / "h.npy", axes=layout) as file:
        check(file, expected, stored)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("more", [{}, {"profile": "ocudu"}])
def test_a_wide_grant_is_rated_on_its_own_code_blocks(cli, predictor, tmp_path, layout, more):
    h = multipath(12 * 100, 2, 1, 30e-9, 22, seed=2)
    np.save(
        tmp_path / "h.npy",
        laid_out(h[None, :, None, :, :, None].repeat(14, 2), LAYOUTS[layout].split())[1],
    )
    expected = predictor.predict_bler(h, 24, 100, detector="lmmse", **more)
    flags = [word for name, value in more.items() for word in (f"--{name}", value)]
    flags += ["--axes", layout, "--prbs", 100, "--mcs", 24, "--detector", "lmmse", "--json"]
    _, out, errors = cli("bler", tmp_path / "h.npy", *flags)
    assert json.loads(out)["sinr_db"] == pytest.approx(expected.sinr_db, abs=0.05)
    assert not errors


def test_covariances_and_results_for_each_re_lie_as_the_file_does(cli, predictor, tmp_path):
    h, noise = gaussian((3, 8, 4, 2)), covariance((3, 8), 4)
    np.savez(tmp_path / "h.npz", h=h, R=noise)
    flags = ["--var=h", "--covariance=R", "--axes=symbol,subcarrier,rx,user", "--modulation=qpsk"]
    assert cli("predict", tmp_path / "h.npz", *flags, "--out", tmp_path / "out.npy")[0] == 0
    expected = predictor.predict(h, 2, covariance=noise, per_re=True).per_re
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), expected, atol=1e-4)
